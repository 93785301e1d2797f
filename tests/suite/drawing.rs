//! `advm draw`.

use std::{collections::BTreeMap, fs};

use advm_runtime::{Drawing, Model};
use quick_xml::{Reader, escape::unescape, events::Event};

use crate::support::*;

pub const MARKUP: &str = r#"<img src=x onerror="alert(1)"> & </text></svg><script>"#;

/// An element, with the attributes of the group around it among its own.
#[derive(Debug)]
struct Element {
    name: String,
    attributes: BTreeMap<String, String>,
    text: String,
}

impl Element {
    fn get(&self, attribute: &str) -> &str {
        self.attributes.get(attribute).map_or("", String::as_str)
    }

    /// Left, top, right and bottom.
    fn sides(&self) -> [f64; 4] {
        let [x, y, width, height] =
            ["x", "y", "width", "height"].map(|it| self.get(it).parse::<f64>().unwrap());
        [x, y, x + width, y + height]
    }
}

/// Fails unless the picture is well-formed XML.
fn elements(svg: &str) -> Vec<Element> {
    let mut reader = Reader::from_str(svg);
    let (mut all, mut group) = (Vec::new(), BTreeMap::new());
    loop {
        let (tag, has_content) = match reader.read_event().unwrap() {
            Event::Start(tag) => (tag, true),
            Event::Empty(tag) => (tag, false),
            Event::End(_) => {
                group.clear();
                continue;
            }
            Event::Eof => return all,
            _ => continue,
        };
        let name = tag.name().as_ref().to_owned();
        let mut attributes = group.clone();
        for attribute in tag.attributes().map(Result::unwrap) {
            attributes.insert(
                attribute.key.as_ref().to_owned(),
                unescape(&attribute.value).unwrap().into(),
            );
        }
        let mut text = String::new();
        match &*name {
            "g" => group = attributes.clone(),
            "text" | "title" if has_content => {
                text = unescape(&reader.read_text(tag.name()).unwrap()).unwrap().into()
            }
            _ => {}
        }
        all.push(Element { name, attributes, text });
    }
}

fn drawn(source: &str, drawing: Drawing) -> Vec<Element> {
    elements(&drawing.svg(&model(source).default_activity().unwrap()).unwrap())
}

fn outline(picture: &[Element], node: &str) -> [f64; 4] {
    picture
        .iter()
        .find(|it| it.get("data-node") == node && it.get("class") == "outline")
        .unwrap()
        .sides()
}

fn overlap(a: [f64; 4], b: [f64; 4]) -> bool {
    a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3]
}

/// No boxes overlap, and no edge runs through one.
pub fn assert_clean(svg: &str, context: &str) {
    assert!(!svg.contains("NaN") && !svg.contains("inf "), "{context}");
    let picture = elements(svg);
    let boxes: Vec<_> =
        picture.iter().filter(|it| it.name == "rect" && it.get("class") == "outline").collect();
    for (at, one) in boxes.iter().enumerate() {
        assert!(
            boxes[..at].iter().all(|other| !overlap(one.sides(), other.sides())),
            "{context}: {one:?}"
        );
    }
    for edge in picture.iter().filter(|it| it.name == "path" && it.get("class") == "edge") {
        let numbers: Vec<f64> =
            edge.get("d").split(['M', 'L', 'Q', ' ']).flat_map(str::parse).collect();
        for line in numbers.windows(4).step_by(2) {
            let span = [
                line[0].min(line[2]),
                line[1].min(line[3]),
                line[0].max(line[2]),
                line[1].max(line[3]),
            ];
            let inside = |[left, top, right, bottom]: [f64; 4]| {
                [left + 1.0, top + 1.0, right - 1.0, bottom - 1.0]
            };
            let crossed = boxes.iter().find(|it| overlap(span, inside(it.sides())));
            assert!(crossed.is_none(), "{context}: {edge:?} crosses {crossed:?}");
        }
    }
}

#[test]
fn every_example_is_drawn_cleanly_and_the_same_each_time() {
    let folders = ["examples", "examples/patterns", "tests/conformance"];
    let files = folders.into_iter().flat_map(|folder| fs::read_dir(project_path(folder)).unwrap());
    let mut count = 0;
    for path in files.map(|entry| entry.unwrap().path()) {
        for activity in Model::load(&path).iter().flat_map(Model::activities) {
            let svg = Drawing::default().svg(&activity).unwrap();
            assert_clean(&svg, &format!("{path:?}"));
            assert_eq!(Drawing::default().svg(&activity).unwrap(), svg);
            count += 1;
        }
    }
    assert!(count > 60, "{count}");
}

#[test]
fn lanes_stand_side_by_side_and_hold_their_nodes() {
    let picture = drawn(
        &fs::read_to_string(project_path("examples/claim.yaml")).unwrap(),
        Drawing::default(),
    );
    let lane = |name: &str| {
        let head = &picture[picture.iter().position(|it| it.text == name).unwrap() - 1];
        assert_eq!(head.get("class"), "lane");
        head.sides()
    };
    for (node, name) in [
        ("register", "Front desk"),
        ("decline", "Front desk"),
        ("assess", "Assessors"),
        ("pay", "Finance"),
    ] {
        let (node, lane) = (outline(&picture, node), lane(name));
        assert!(lane[0] < node[0] && node[2] < lane[2] && lane[3] < node[1], "{name}");
    }
    assert!(
        !overlap(lane("Finance"), lane("Assessors"))
            && !overlap(lane("Front desk"), lane("Assessors"))
    );
    for words in ["[else]", "[yes]", "estimate", "claim: Claim", "Pay the claim?"] {
        assert!(picture.iter().any(|it| it.name == "text" && it.text == words), "{words}");
    }
    assert_eq!(picture.iter().filter(|it| it.get("class") == "pin").count(), 2);
}

#[test]
fn a_region_surrounds_its_members_alone() {
    let source = main_activity(
        "regions: { outer: [a, b, c], inner: [b] }",
        "s: initial, f: fork, a: noop, b: noop, c: noop, beside: noop, after: noop, out: noop",
        "s -> f; f -> a; f -> beside; a -> b; b -> c; c -> after; b.error -> out !inner",
    );
    let picture = drawn(&source, Drawing::default());
    let regions: Vec<_> = picture.iter().filter(|it| it.get("class") == "region").collect();
    let members = |region: &&Element| {
        let nodes = ["a", "b", "c", "beside", "after", "out"].into_iter();
        nodes.filter(|node| overlap(region.sides(), outline(&picture, node))).collect::<String>()
    };
    assert_eq!(regions.iter().map(members).collect::<Vec<_>>(), ["abc", "b"]);
    assert_eq!(picture.iter().filter(|it| it.get("class") == "interrupts").count(), 1);
}

#[test]
fn push_and_pull_paths_have_their_colours() {
    let source = main_activity(
        "inputs: [x]",
        "d: decision, a: noop, b: noop, j: join, c: noop",
        "x -> d; d -> a [token]; d -> j [else]; b -> j; j -> c",
    );
    let colours = |drawing| {
        let mut colours = BTreeMap::<_, Vec<_>>::new();
        for line in drawn(&source, drawing)
            .iter()
            .filter(|it| it.name == "path" && it.get("class") == "edge")
        {
            let known =
                colours.entry(line.get("data-from").to_owned() + line.get("data-to")).or_default();
            known.extend(
                Some(line.get("stroke").to_owned()).filter(|colour| !known.contains(colour)),
            );
        }
        colours
    };
    let coloured = colours(Drawing::default().paths(true));
    let (push, pull) = (&coloured["da"], &coloured["dj"]);
    assert!(push.len() == 1 && pull.len() == 1 && push != pull, "{coloured:?}");
    assert_eq!([&coloured["bj"], &coloured["jc"]], [pull; 2]);
    assert_eq!(coloured["xd"], [&push[..], pull].concat());
    let plain = colours(Drawing::default());
    assert!(plain.values().all(|colours| *colours == plain["xd"]), "{plain:?}");
}

#[test]
fn markup_and_control_characters_stay_text() {
    let text = serde_json::json!(format!("{MARKUP}\u{1b}\u{0}"));
    let source = main_activity(
        &format!("label: {text}"),
        &format!("a: {{ choice: {text}, lane: {text} }}, b: {{ noop: null, label: {text} }}"),
        "b -> a; a -> b [<b>&]",
    );
    let printed = advm_on("draw", source, &[]);
    assert!(!printed.stdout.contains(['\u{1b}', '\u{0}']));
    let picture = elements(&printed.stdout);
    let allowed = ["svg", "g", "title", "text", "rect", "path", "polygon"];
    assert!(picture.iter().all(|it| allowed.contains(&&*it.name) && it.get("onerror").is_empty()));
    assert_eq!(
        picture.iter().filter(|it| it.name == "title" && it.text.starts_with(MARKUP)).count(),
        2
    );
    assert!(picture.iter().any(|it| it.text == "[<b>&]"));
}

#[test]
fn the_command_writes_a_file_and_refuses_what_it_cannot_do() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    let source = file(main_activity("", "a: noop", "a -> a"));
    assert_eq!(advm("draw", source.path(), &["-o", &path("a.svg")]).code, 0);
    assert_clean(&fs::read_to_string(path("a.svg")).unwrap(), "a loop of one node");
    for (target, cause) in
        [(path("a.png"), "is SVG"), (source.path().display().to_string(), "was read")]
    {
        let printed = advm("draw", source.path(), &["-o", &target]);
        assert!(printed.code == 2 && printed.stderr.contains(cause), "{printed:?}");
    }
    let many: String = (0..5001).map(|index| format!("n{index}: noop, ")).collect();
    let printed = advm_on("draw", main_activity("", &many, ""), &[]);
    assert!(printed.code == 2 && printed.stderr.contains("more than 5000"), "{printed:?}");
    assert_clean(&advm_on("draw", main_activity("", "", ""), &[]).stdout, "nothing");
}

#[test]
fn tangles_of_lanes_regions_and_loops_are_drawn_cleanly() {
    for seed in 0..60 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let count = rng.usize(1..12);
        let node = |index| {
            let (label, lane) = ("word ".repeat(rng.usize(1..9)), rng.usize(..=seed as usize % 4));
            format!("n{index}: {{ task: t, label: {label}, lane: L{lane} }}")
        };
        let nodes: Vec<_> = (0..count).map(node).collect();
        let edge = |index| {
            let [from, to] = [rng.usize(..count), rng.usize(..count)];
            match rng.u8(..3) {
                0 => format!("n{from}.out{index} -> n{to}.in{} [token > {index}]", index % 2),
                _ => format!("n{from} -> n{to}"),
            }
        };
        let edges: Vec<_> = (0..count * 3 / 2).map(edge).collect();
        let mut members = || {
            (0..count).filter(|_| rng.u8(..3) == 0).map(|it| format!("n{it}, ")).collect::<String>()
        };
        let regions = format!("regions: {{ a: [{} n0], b: [{} n0] }}", members(), members());
        let source = main_activity(&regions, &nodes.join(", "), &edges.join("; "));
        let svg = Drawing::default().svg(&model(&source).default_activity().unwrap());
        assert_clean(&svg.unwrap(), &source);
    }
}
