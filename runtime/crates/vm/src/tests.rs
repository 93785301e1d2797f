//! The machine without actors, so that a test can choose the order of its messages.

use std::collections::{BTreeMap, VecDeque};

use advm_model::plan::compile_text;
use advm_protocol::{EventKind, Values, codec};
use fastrand::Rng;
use serde_json::{Value as Json, json};

use crate::{
    activity::Activity,
    element::Element,
    execution::Completion,
    message::Message,
    migrate::migration::migrate,
    node::Node,
    pull::engine::PullEngine,
    push::PushEngine,
    resting::resting_tokens,
    restore::{Restored, restore},
    rounds::Progress,
    turn_context::TurnContext,
};

/// What is done to an instance between its turns.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Between {
    Nothing,
    /// Only a snapshot lasts.
    Restore,
    /// Before each outside event it moves to a twin whose nodes have other numbers, or back.
    Migrate,
}

/// Runs an activity whose waits end in the order in which they began. Messages arrive in an order
/// drawn from `seeded RNG`.
fn run(source: &Json, rng: &mut Rng, between: Between, steps: u64) -> (Vec<EventKind>, String) {
    let parse = |source: &Json| compile_text(&source.to_string()).unwrap();
    let model = parse(source);
    let mut versions = [model.clone(), model];
    if between == Between::Migrate {
        let mut twin = source.clone();
        twin["activities"]["Main"]["inputs"] = json!({ "unused": { "optional": true } });
        versions[1] = parse(&twin);
    }
    let [mut plan, mut other] = versions.each_ref().map(|model| &model[0]);
    let mut turn = TurnContext::new(None, true);
    let mut activity = Activity::new(plan, Values::default(), 0, &mut turn);
    let mut nodes = BTreeMap::new();
    let mut push_engines = BTreeMap::new();
    let mut pull_engines = BTreeMap::new();
    let mut events = Vec::new();
    let mut waits = VecDeque::new();
    let mut steps_left = steps;
    loop {
        match activity.advance(plan, &mut turn, &mut steps_left) {
            Progress::Working => {}
            Progress::Idle => match waits.pop_front() {
                Some(execution) => {
                    if between == Between::Migrate && !activity.status().has_ended() {
                        let snapshot = activity
                            .snapshot(&turn, nodes.values().filter_map(Node::save).collect());
                        let [old, new] = [plan, other].map(|plan| (std::slice::from_ref(plan), 0));
                        let migrated =
                            migrate(old, new, &BTreeMap::new(), &Values::default(), snapshot)
                                .unwrap();
                        std::mem::swap(&mut plan, &mut other);
                        turn = TurnContext::new(None, true);

                        Restored { activity, nodes, pull_engines } =
                            restore(plan, migrated.snapshot, Values::default(), &mut turn).unwrap();
                    }
                    activity.receive(execution, Completion::Done(Values::default()));
                }
                None => break,
            },
            Progress::TurnOver => {
                events.extend(turn.take_events());
                let (effects, abandoned) = turn.take_effects();
                waits.extend(effects.iter().map(|effect| effect.execution));
                waits.retain(|execution| !abandoned.contains_key(execution));
                if between == Between::Restore {
                    let snapshot =
                        activity.snapshot(&turn, nodes.values().filter_map(Node::save).collect());
                    let snapshot = codec::decode(&codec::encode(&snapshot).unwrap()).unwrap();
                    turn = TurnContext::new(None, true);
                    Restored { activity, nodes, pull_engines } =
                        restore(plan, snapshot, Values::default(), &mut turn).unwrap();
                }
            }
        }
        while !turn.messages.is_empty() {
            match turn.messages.swap_remove(rng.usize(..turn.messages.len())) {
                Message::Node(id, message) => nodes
                    .entry(id)
                    .or_insert_with(|| Node::new(plan, id))
                    .handle(plan, message, &mut turn),
                Message::Push(id, token) => push_engines
                    .entry(id)
                    .or_insert_with(|| PushEngine::new(plan, id))
                    .handle(plan, token, &mut turn),
                Message::Pull(id, message) => pull_engines
                    .entry(id)
                    .or_insert_with(|| PullEngine::new(plan, id))
                    .handle(plan, message, &mut turn),
            }
        }
    }
    let resting = resting_tokens(
        plan,
        &Vec::from_iter(nodes.values()),
        &turn,
        &pull_engines.iter().map(|(id, engine)| (*id, engine)).collect(),
    );
    (
        events,
        format!("{:?}", (activity.status(), activity.fault(), activity.outputs(plan), resting)),
    )
}

/// Any graph that compiles: forks and joins on one path, cycles, and racing tokens.
fn tangle(rng: &mut Rng) -> Json {
    let mut nodes = serde_json::Map::new();
    let mut edges = Vec::new();
    let mut open: Vec<(String, &str)> = Vec::new();
    for source in 0..3 {
        nodes.insert(
            format!("s{source}"),
            json!({ "eval": { "a": source, "b": source + 10, "c": source + 20 } }),
        );
        open.extend(["a", "b", "c"].map(|pin| (format!("s{source}.{pin}"), "")));
    }
    let mut pins = vec!["got".to_owned()];
    for index in 0..rng.usize(4..16) {
        let name = format!("n{index}");
        let even = "[type(token) == int ? token % 2 == 0 : size(token) == 2]";
        let (kind, entering, leaving): (Json, usize, &[&str]) = match rng.u8(..9) {
            0 | 1 => (json!("fork"), 1, &["", "", ""]),
            2 => (json!("merge"), 3, &[""]),
            3 | 4 => (json!("join"), 2, &[""]),
            6 | 7 => (json!({ "wait": "1s", "concurrency": rng.usize(1..=2) }), 1, &[""]),
            5 => (json!("decision"), 2, &[even, "[else]"]),
            _ => (
                json!({ "eval": { "x": "type(x) == int ? x + 1 : size(x)" }, "concurrency": rng.usize(1..=2) }),
                1,
                &[""],
            ),
        };
        let end = if kind.is_object() { format!("{name}.x") } else { name.clone() };
        pins.extend(kind.is_object().then(|| end.clone()));
        nodes.insert(name, kind);
        for _ in 0..entering.min(open.len()) {
            let (from, guard) = open.swap_remove(rng.usize(..open.len()));
            edges.push(format!("{from} -> {end} {guard}"));
        }
        open.extend(leaving.iter().map(|guard| (end.clone(), *guard)));
    }
    edges.extend(
        open.iter()
            .map(|(from, guard)| format!("{from} -> {} {guard}", rng.choice(&pins).unwrap())),
    );
    json!({ "activities": { "Main": { "outputs": { "got": { "many": true } }, "nodes": nodes, "edges": edges } } })
}

/// Makes some of a tangle's actions other kinds, and adds variables, handlers and regions.
fn with_constructs(mut source: Json, rng: &mut Rng) -> Json {
    let main = &mut source["activities"]["Main"];
    let mut edges = Vec::new();
    for edge in main["edges"].as_array().unwrap() {
        let (from, rest) = edge.as_str().unwrap().split_once(" -> ").unwrap();
        let (to, guard) = rest.split_once(' ').unwrap();
        edges.push(json!({ "from": from, "to": to }));
        match guard.strip_prefix('[').and_then(|guard| guard.strip_suffix(']')) {
            Some(guard) if guard != "else" && rng.bool() => {
                edges.last_mut().unwrap()["guard"] = "vars.n % 2 == 0".into()
            }
            Some(guard) => edges.last_mut().unwrap()["guard"] = guard.into(),
            None => {}
        }
    }
    let nodes = main["nodes"].as_object_mut().unwrap();
    nodes.insert("ear".into(), json!({ "accept": "ring" }));
    nodes.insert("shelf".into(), "datastore".into());
    nodes.insert("reader".into(), "noop".into());
    let fixed = [("ear.signal", "shelf"), ("shelf", "reader.x"), ("reader.x", "got")];
    edges.extend(fixed.map(|(from, to)| json!({ "from": from, "to": to })));
    for (name, node) in nodes.iter_mut().filter(|(name, _)| name.starts_with('n')) {
        if node == "merge" && rng.bool() {
            *node = "buffer".into();
        } else if node.is_object() {
            match rng.u8(..6) {
                0 => *node = json!({ "send": "ring" }),
                1 => *node = json!({ "accept": "ring" }),
                2 => {
                    node["each"] = "x".into();
                    edges.push(json!({ "from": format!("{name}.error"), "to": "got" }));
                }
                _ => {}
            }
            if rng.bool() {
                node["set"] = json!({ "n": "(vars.n * 3 + 1) % 7" });
            }
        }
    }
    let mut regions = BTreeMap::new();
    for region in ["r", "q"] {
        let members: Vec<_> = nodes.keys().filter(|_| rng.u8(..3) == 0).cloned().collect();
        let is_in = |end: &Json| {
            members.iter().any(|name| end.as_str().unwrap().split('.').next() == Some(name))
        };
        for edge in edges.iter_mut().filter(|edge| is_in(&edge["from"]) && !is_in(&edge["to"])) {
            if rng.u8(..4) == 0 && edge["from"] != "shelf" {
                edge["interrupts"] = region.into();
            }
        }
        regions.insert(region, members);
    }
    main["edges"] = edges.into();
    main["regions"] = json!(regions);
    main["vars"] = json!({ "n": 0 });
    source
}

fn starts(events: &[EventKind]) -> Vec<String> {
    let start = |event: &EventKind| match event {
        EventKind::ActionStarted { action, inputs, .. } => Some(format!("{action} {inputs}")),
        _ => None,
    };
    events.iter().filter_map(start).collect()
}

#[test]
fn with_every_construct_neither_order_nor_snapshots_nor_migrations_make_a_difference() {
    let mut seen = BTreeMap::<String, usize>::new();
    for seed in 0..400 {
        let mut rng = Rng::with_seed(seed);
        let source = with_constructs(tangle(&mut rng), &mut rng);
        // An edge may have come to interrupt a region that it doesn't leave.
        if compile_text(&source.to_string()).is_none() {
            continue;
        }
        let first = run(&source, &mut rng, Between::Nothing, 24);
        for between in [Between::Nothing, Between::Restore] {
            let again = run(&source, &mut rng, between, 24);
            let difference = again.0.iter().zip(&first.0).find(|(again, first)| again != first);
            assert!(
                again == first,
                "seed {seed}, {between:?}\n{difference:?}\n{}\n{}\n{source}",
                again.1,
                first.1
            );
        }
        let migrated = run(&source, &mut rng, Between::Migrate, 24);
        assert_eq!(starts(&migrated.0), starts(&first.0), "seed {seed}\n{source}");
        // A failed instance's tokens wait for the retry to be judged anew.
        assert!(migrated.1 == first.1 || first.1.starts_with("(Failed"), "seed {seed}\n{source}");
        for event in first.0 {
            *seen.entry(json!(event)["type"].as_str().unwrap().to_owned()).or_default() += 1;
        }
    }
    for kind in [
        "region_interrupted",
        "action_cancelled",
        "action_failed",
        "expansion_started",
        "signal_received",
        "variables_set",
    ] {
        assert!(seen.get(kind).is_some_and(|count| *count >= 50), "too little of {kind}: {seen:?}");
    }
}

#[test]
fn neither_the_order_of_messages_nor_a_snapshot_makes_a_difference() {
    let mut steps = 0;
    for seed in 0..600 {
        let mut rng = Rng::with_seed(seed);
        let source = tangle(&mut rng);
        let first = run(&source, &mut rng, Between::Nothing, 300);
        for between in [Between::Nothing, Between::Nothing, Between::Restore] {
            assert_eq!(run(&source, &mut rng, between, 300), first, "{source}");
        }
        steps += first.0.len();
    }
    assert!(steps > 10_000, "{steps}");
}

/// Three entries get numbers over several rounds. The expected groups come from trying every
/// combination after each round, as the paper does.
#[test]
fn the_index_finds_the_groups_that_a_full_scan_finds() {
    type Rule = fn([i64; 3]) -> bool;
    let specifications: [(&str, Rule); 6] = [
        ("a == b && b == c", |[a, b, c]| a == b && b == c),
        ("c == b", |[_, b, c]| b == c),
        ("a == b && b % 2 == c % 2", |[a, b, c]| a == b && b % 2 == c % 2),
        ("a % 2 == c % 2 && a / 2 == c / 2 && a <= b", |[a, b, c]| a == c && a <= b),
        ("a < b && b < c", |[a, b, c]| a < b && b < c),
        ("a == b || b == c", |[a, b, c]| a == b || b == c),
    ];
    let mut groups = 0;
    for seed in 0..600 {
        let mut rng = Rng::with_seed(seed);
        let (specification, holds) = specifications[seed as usize % specifications.len()];
        let mut nodes =
            json!({ "a": "merge", "b": "merge", "c": "merge", "j": { "join": specification } });
        let mut edges = ["a -> j.a", "b -> j.b", "c -> j.c", "j -> got"].map(String::from).to_vec();
        // Half of the time, `a` and `b` come through an inner join.
        let nested = rng.bool();
        if nested {
            nodes["inner"] = "join".into();
            nodes["j"]["join"] = specification.replace('a', "p.a").replace('b', "p.b").into();
            edges.splice(..2, ["a -> inner.a", "b -> inner.b", "inner -> j.p"].map(String::from));
        }
        let mut waiting: [Vec<i64>; 3] = Default::default();
        let mut expected = Vec::new();
        for round in 0..8 {
            nodes[format!("r{round}")] = json!({ "eval": {} });
            edges.extend((round > 0).then(|| format!("r{} -> r{round}", round - 1)));
            for pin in 0..rng.usize(..7) {
                let entry = rng.usize(..3);
                let value = rng.i64(0..4);
                nodes[format!("r{round}")]["eval"][format!("v{pin}")] = value.into();
                edges.push(format!("r{round}.v{pin} -> {}", ["a", "b", "c"][entry]));
                waiting[entry].push(value);
            }
            loop {
                let [a, b, c] = waiting.each_ref().map(Vec::len);
                let mut combinations = (0..a * b * c).map(|n| [n / (b * c), n / c % b, n % c]);
                let Some(found) =
                    combinations.find(|at| holds([0, 1, 2].map(|entry| waiting[entry][at[entry]])))
                else {
                    break;
                };
                let [a, b, c] = [0, 1, 2].map(|entry| waiting[entry].remove(found[entry]));
                expected.push(if nested {
                    json!({ "p": { "a": a, "b": b }, "c": c })
                } else {
                    json!({ "a": a, "b": b, "c": c })
                });
            }
        }
        let source = json!({ "activities": { "Main": { "outputs": { "got": { "many": true } }, "nodes": nodes, "edges": edges } } });
        let (_, ending) = run(&source, &mut rng, Between::Nothing, 300);
        assert!(
            ending.contains(&format!("\"got\": {}}}", json!(expected))),
            "{source}\n{ending}\n{expected:?}"
        );
        groups += expected.len();
    }
    assert!(groups > 1000, "{groups}");
}
