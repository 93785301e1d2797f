//! Text boxes and notes that people draw instead of guards and names.

use serde_json::{Value as Json, json};

use super::{assert_warns, tasks, uml::*};
use crate::support::*;

/// A start above a decision, with an action to its left and one below it, whose edge bends.
const SHAPES: [(&str, [i32; 4]); 4] = [
    ("s", [300, 0, 20, 20]),
    ("d", [300, 200, 20, 20]),
    ("a", [0, 190, 80, 40]),
    ("b", [600, 500, 80, 40]),
];
const EDGES: [(&str, &str, &str); 3] = [
    ("s", "d", "310:20;310:200"),
    ("d", "a", "300:210;80:210"),
    ("d", "b", "320:210;640:210;640:500"),
];

/// A text with its left and top.
type Text<'a> = (&'a str, i32, i32);

/// The question of the model's choice, and the answers for `a` and `b`.
fn choice(source: &str) -> String {
    let tasks = model(source).default_activity().unwrap().tasks();
    let choice = tasks.iter().find(|task| task.question().is_some()).unwrap();
    format!("{} {}", choice.question().unwrap(), choice.options().join("|"))
}

fn project(texts: &[Text], change: impl FnOnce(&mut Json)) -> String {
    let link = |id: &str| json!({ "$ref": id });
    let mut views = Vec::new();
    for (id, [left, top, width, height]) in SHAPES {
        views.push(json!({ "_type": "UMLView", "_id": format!("view {id}"), "model": link(id), "left": left, "top": top, "width": width, "height": height }));
    }
    let mut edges = Vec::new();
    for (from, to, points) in EDGES {
        let id = format!("{from}{to}");
        views.push(json!({ "_type": "UMLView", "_id": format!("view {id}"), "model": link(&id), "points": points }));
        edges.push(json!({ "_type": "UMLControlFlow", "_id": id, "source": link(from), "target": link(to) }));
    }
    for (text, left, top) in texts {
        views.push(json!({ "_type": "UMLTextView", "_id": text, "text": text, "left": left, "top": top, "width": 200, "height": 40 }));
    }
    let nodes = [
        ("InitialNode", "s", ""),
        ("DecisionNode", "d", "DecisionNode1"),
        ("Action", "a", "a"),
        ("Action", "b", "b"),
    ]
    .map(|(kind, id, name)| json!({ "_type": format!("UML{kind}"), "_id": id, "name": name }));
    let diagram = json!({ "_type": "UMLActivityDiagram", "ownedViews": views });
    let mut activity = json!({ "_type": "UMLActivity", "name": "Main", "nodes": nodes, "edges": edges, "ownedElements": [diagram] });
    change(&mut activity);
    json!({ "_type": "Project", "ownedElements": [activity] }).to_string()
}

#[test]
fn a_text_labels_what_it_stands_beside() {
    let layouts: [(&[Text], &str); 10] = [
        (&[("Paid?", 325, 165), ("Yes", 200, 185), ("No", 400, 215)], "Paid? Yes|No"),
        (&[("No", 275, 180), ("Yes", 315, 180)], "No or Yes? No|Yes"),
        (&[("small", 150, 215), ("large", 645, 400)], "small or large? small|large"),
        (
            &[("Paid in full", 322, 180), ("Ja", 100, 185), ("Nein", 560, 185)],
            "Paid in full Ja|Nein",
        ),
        (&[("Yes", 645, 400)], "no or Yes? no|Yes"),
        (&[("[else]", 150, 215)], "b? else|b"),
        (&[("Paid?", 325, 165)], "Paid? a|b"),
        (&[("Ask Kim", 150, 215)], "a or b? a|b"),
        (&[("Draft", 315, 60), ("small", 150, 215)], "a or b? a|b"),
        (&[("Why?", 900, 0), ("Yes", 150, 400), ("No", 450, 350)], "a or b? a|b"),
    ];
    for (texts, expected) in layouts {
        let source = project(texts, |_| {});
        assert_eq!(choice(&source), expected, "{texts:?}");
        assert_eq!(tasks(&source), ["Main.DecisionNode1", "a", "b"]);
    }
}

#[test]
fn a_wide_text_belongs_to_the_edge_at_its_side_and_not_to_one_that_passes_below() {
    let source = project(&[("small", 150, 215), ("a very large one", 645, 300)], |activity| {
        let views = &mut activity["ownedElements"][0]["ownedViews"];
        views[SHAPES.len()]["points"] = "310:20;900:20;900:340;660:340;310:200".into();
    });
    assert_eq!(choice(&source), "small or a very large one? small|a very large one");
}

#[test]
fn each_use_is_a_guess_and_the_rest_is_left_out() {
    let source = project(&[("Yes", 200, 185), ("No", 400, 215), ("Version 2", 900, 0)], |_| {});
    let model = model(&source);
    let said: Vec<_> = model.warnings().iter().map(|it| (it.code, it.message.as_str())).collect();
    let guess = "the loose text `No` is read as the answer that leads to the action `b`";
    assert!(said.contains(&("guessed", guess)), "{said:?}");
    assert!(said.contains(&("left_out", "this note is left out")), "{said:?}");
}

#[test]
fn a_guard_or_a_name_prevails() {
    let texts = [("Paid?", 325, 165), ("Yes", 200, 185), ("[late]", 400, 215)];
    let source = project(&texts, |activity| {
        activity["edges"][1]["guard"] = "early".into();
        activity["nodes"][1]["name"] = "When?".into();
    });
    assert_eq!(choice(&source), "When? early|late");
}

#[test]
fn a_note_labels_what_it_is_tied_to_however_far_away() {
    let source = project(&[("Which?", 900, 0), ("[heavy]", 150, 215)], |activity| {
        let views = activity["ownedElements"][0]["ownedViews"].as_array_mut().unwrap();
        for (tail, head) in [("Which?", "view d"), ("view db", "[heavy]")] {
            views.push(json!({ "_type": "UMLNoteLinkView", "_id": tail.to_owned() + head, "tail": { "$ref": tail }, "head": { "$ref": head } }));
        }
    });
    assert_eq!(choice(&source), "Which? a|heavy");
}

#[test]
fn yes_and_no_beside_an_actions_edges_make_a_choice_and_a_text_on_it_its_title() {
    let as_action = |activity: &mut Json| {
        activity["nodes"][1]["_type"] = "UMLAction".into();
        activity["nodes"][3]["name"] = "".into();
    };
    let source = project(&[("Yes", 200, 185), ("No", 400, 215), ("Ship", 610, 505)], as_action);
    assert_eq!(choice(&source), "Yes or No? Yes|No");
    assert_eq!(tasks(&source).last().unwrap(), "Ship");
    let remarks = project(&[("by post", 200, 185), ("by mail", 400, 215)], as_action);
    assert!(!model(&remarks).to_yaml().contains("choice"));
}

#[test]
fn loose_answers_do_not_swap_two_tasks() {
    let rename = |activity: &mut Json| {
        activity["nodes"][2]["name"] = "Stock + 1".into();
        activity["nodes"][3]["name"] = "Stock - 1".into();
    };
    let labelled = project(&[("Yes", 200, 185), ("No", 400, 215)], rename);
    assert_eq!(tasks(&labelled), tasks(&project(&[], rename)));
}

fn xmi(exporter: &str, comments: &str, extension: &str) -> String {
    let flows = EDGES.map(|(from, to, _)| {
        control(from, to).replace("source", &format!(r#"xmi:id="{from}{to}" source"#))
    });
    let nodes = node("InitialNode", "s") + &titled("DecisionNode", "d", "", "") + &actions("a b");
    exported_by(exporter, &main(&[nodes, flows.concat(), comments.into()]), extension)
}

#[test]
fn a_comment_in_xmi_labels_the_element_that_it_is_about() {
    let comment = |about: &str, text: &str| {
        format!(r#"<ownedComment annotatedElement="{about}"><body>{text}</body></ownedComment>"#)
    };
    let comments = [("d", "Paid?"), ("da", "no"), ("db", "yes"), ("a", "Slow?")];
    let source = xmi("Papyrus", &comments.map(|(about, text)| comment(about, text)).concat(), "");
    assert_eq!(choice(&source), "Paid? no|yes");
    let model = model(&source);
    assert!(model.warnings().iter().any(|it| it.message == "this comment is left out"));
    let remark = comment("da", &"This takes a long time. ".repeat(4));
    assert_eq!(choice(&xmi("Papyrus", &remark, "")), "a or b? a|b");
    assert_eq!(choice(&xmi("Papyrus", &comment("db", "TODO ask Bob"), "")), "a or b? a|b");
    let both = comment("da", "light") + &comment("db", "heavy");
    assert_eq!(choice(&xmi("Papyrus", &both, "")), "light or heavy? light|heavy");
}

#[test]
fn enterprise_architects_texts_and_notes_are_found_by_their_places() {
    let place = |id: &str, [left, top, width, height]: [i32; 4]| {
        let [right, bottom] = [left + width, top + height];
        format!(
            r#"<element subject="{id}" geometry="Left={left};Top={top};Right={right};Bottom={bottom};"/>"#
        )
    };
    let texts = [("t", [200, 185, 40, 20]), ("n", [645, 400, 90, 40]), ("far", [900, 0, 9, 9])];
    let shapes: String = SHAPES.into_iter().chain(texts).map(|(id, at)| place(id, at)).collect();
    let extension = format!(
        r#"<xmi:Extension><elements>
<element xmi:idref="t" xmi:type="uml:Text"><properties documentation="&lt;b>gr&amp;#252;n&lt;/b>"/></element>
<element xmi:idref="far" xmi:type="uml:Text"><properties documentation="Draft"/></element>
</elements><diagrams><diagram><properties name="Main" type="Activity"/><elements>{shapes}
<element subject="da" geometry="SX=0;SY=0;Path=;"/><element subject="db" geometry="SX=0;Path=640:-210$;"/>
</elements></diagram></diagrams></xmi:Extension>"#
    );
    let note = r#"<ownedComment xmi:id="n" body="a&lt;b and c>d &amp;amp; e"/>"#;
    let source = xmi("Enterprise Architect", note, &extension);
    assert_eq!(choice(&source), "grün or a<b and c>d & e? grün|a<b and c>d & e");
    assert_warns(&source, "this comment is left out");
}

#[test]
fn visual_paradigms_and_magicdraws_are_too() {
    let notes = [("yes", [200, 185, 40, 20]), ("no", [645, 400, 90, 40])];
    let boxes = SHAPES.into_iter().chain(notes);
    let boxes = boxes.map(|(id, at)| (id.to_owned(), at.map(|it| it.to_string()).join(", ")));
    let lines = EDGES.map(|(from, to, at)| (format!("{from}{to}"), at.replace(':', ",") + ";"));
    let views: Vec<_> = boxes.chain(lines).collect();
    let comments =
        r#"<ownedComment xmi:id="yes" body="yes"/><ownedComment xmi:id="no" body="no"/>"#;

    let view =
        |(id, at): &(_, _)| format!(r#"<uml:DiagramElement subject="{id}" geometry="{at}"/>"#);
    let diagram = format!(
        r#"<uml:Diagram diagramType="ActivityDiagram">{}</uml:Diagram>"#,
        views.iter().map(view).collect::<String>()
    );
    assert_eq!(choice(&xmi("Visual Paradigm", comments, &diagram)), "yes or no? yes|no");

    let view = |(id, at): &(_, _)| {
        format!(r##"<mdElement><elementID href="#{id}"/><geometry>{at}</geometry></mdElement>"##)
    };
    let diagram = format!(
        r#"<xmi:Extension><mdOwnedViews>{}<mdElement elementClass="TextBox">
<geometry>325, 165, 50, 20</geometry><text>&lt;html>&lt;b>Paid?</text></mdElement></mdOwnedViews></xmi:Extension>"#,
        views.iter().map(view).collect::<String>()
    );
    assert_eq!(choice(&xmi("MagicDraw UML", comments, &diagram)), "Paid? yes|no");
}
