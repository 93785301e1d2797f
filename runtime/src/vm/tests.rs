//! The machine without actors, so that a test can choose the order of its letters.

use std::collections::{BTreeMap, VecDeque};

use advm_protocol::{EventKind, Values, codec};
use fastrand::Rng;
use serde_json::{Value as Json, json};

use super::*;
use crate::Model;

/// Runs an activity whose waits end in the order in which they began. Letters arrive in an order
/// drawn from `rng`. With `forgetful`, only a snapshot lasts from one turn to the next.
fn run(source: &Json, rng: &mut Rng, forgetful: bool) -> (Vec<EventKind>, String) {
    let model = Model::parse("test", source.to_string()).unwrap();
    let plan = &model.program()[0];
    let mut board = Board::new(None, true);
    let mut activity = Activity::new(plan, Values::default(), 0, &mut board);
    let (mut nodes, mut push_engines, mut pull_engines) =
        (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
    let (mut events, mut waits) = (Vec::new(), VecDeque::new());
    let mut steps_left = 300;
    loop {
        match activity.advance(plan, &mut board, &mut steps_left) {
            Progress::Working => {}
            Progress::Idle => match waits.pop_front() {
                Some(execution) => activity.receive(execution, Verdict::Done(Values::default())),
                None => break,
            },
            Progress::TurnOver => {
                events.extend(board.take_events());
                let (effects, abandoned) = board.take_effects();
                waits.extend(effects.iter().map(|effect| effect.execution));
                waits.retain(|execution| !abandoned.contains_key(execution));
                if forgetful {
                    let snapshot =
                        activity.snapshot(&board, nodes.values().filter_map(Node::save).collect());
                    let snapshot = codec::decode(&codec::encode(&snapshot).unwrap()).unwrap();
                    board = Board::new(None, true);
                    Restored { activity, nodes, pull_engines } =
                        restore(plan, snapshot, Values::default(), &mut board).unwrap();
                }
            }
        }
        while !board.letters.is_empty() {
            match board.letters.swap_remove(rng.usize(..board.letters.len())) {
                Letter::Node(id, message) => nodes
                    .entry(id)
                    .or_insert_with(|| Node::new(plan, id))
                    .handle(plan, message, &mut board),
                Letter::Push(id, token) => push_engines
                    .entry(id)
                    .or_insert_with(|| PushEngine::new(plan, id))
                    .handle(plan, token, &mut board),
                Letter::Pull(id, message) => pull_engines
                    .entry(id)
                    .or_insert_with(|| PullEngine::new(plan, id))
                    .handle(plan, message, &mut board),
            }
        }
    }
    let resting = resting_tokens(
        plan,
        &Vec::from_iter(nodes.values()),
        &board,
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

#[test]
fn neither_the_order_of_letters_nor_a_snapshot_makes_a_difference() {
    let mut steps = 0;
    for seed in 0..600 {
        let mut rng = Rng::with_seed(seed);
        let source = tangle(&mut rng);
        let first = run(&source, &mut rng, false);
        for forgetful in [false, false, true] {
            assert_eq!(run(&source, &mut rng, forgetful), first, "{source}");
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
                let (entry, value) = (rng.usize(..3), rng.i64(0..4));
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
        let (_, ending) = run(&source, &mut rng, false);
        assert!(
            ending.contains(&format!("\"got\": {}}}", json!(expected))),
            "{source}\n{ending}\n{expected:?}"
        );
        groups += expected.len();
    }
    assert!(groups > 1000, "{groups}");
}
