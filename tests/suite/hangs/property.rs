//! Verdicts held against real runs of random diagrams, whose tasks end in random order.

use std::collections::{BTreeMap, BTreeSet};

use advm_runtime::{Engine, Error, EventKind, Instance, Poll, Status};
use fastrand::Rng;
use serde_json::json;

use super::hangs;
use crate::support::{Bench, main_activity, model};

const DIAGRAMS: u64 = 150;
const RUNS: usize = 6;
/// For a diagram whose warning no run has borne out yet.
const MOST_RUNS: usize = 300;
const MOST_TASKS: usize = 40;

/// Returns its source and its actions. Every loop holds a task.
fn tangle(rng: &mut Rng) -> (String, Vec<String>) {
    let mut nodes = vec!["s: initial, f: fork, top: merge, first: { task: t }".to_owned()];
    let mut edges = vec!["s -> f; f -> top; top -> first".to_owned()];
    let mut open = vec![("first".to_owned(), ""), ("f".to_owned(), "")];
    let mut actions = vec!["first".to_owned()];
    for index in 0..rng.usize(2..7) {
        let name = format!("n{index}");
        let (kind, entering, leaving): (_, _, &[&str]) = match rng.u8(..8) {
            0 => ("fork", 1, &["", ""]),
            1 => ("merge", 2, &[""]),
            2 | 3 => ("join", 2, &[""]),
            4 => ("{ task: t }", rng.usize(1..3), &[""]),
            _ => ("{ task: t }", 1, &["[token]", "[else]"]),
        };
        if entering > open.len() {
            continue;
        }
        nodes.push(format!("{name}: {kind}"));
        actions.extend(kind.contains("task").then(|| name.clone()));
        for _ in 0..entering {
            let (from, guard) = open.swap_remove(rng.usize(..open.len()));
            edges.push(format!("{from} -> {name} {guard}"));
        }
        let mut from = name.clone();
        if leaving.contains(&"[else]") {
            from = format!("d{index}");
            nodes.push(format!("{from}: decision"));
            edges.push(format!("{name}.heads -> {from}"));
        }
        open.extend(leaving.iter().map(|guard| (from.clone(), *guard)));
    }
    for (index, (from, guard)) in open.into_iter().enumerate() {
        if guard == "[token]" && rng.u8(..3) == 0 {
            edges.push(format!("{from} -> top {guard}"));
        } else {
            nodes.push(format!(
                "e{index}: {}",
                if rng.u8(..5) == 0 { "final" } else { "flow_final" }
            ));
            edges.push(format!("{from} -> e{index} {guard}"));
        }
    }
    // An interrupting task, whose region also holds some of the others.
    let mut regions = String::new();
    if rng.u8(..3) == 0 {
        let members: Vec<_> = actions.iter().filter(|_| rng.bool()).cloned().collect();
        regions = format!("regions: {{ r: [stop, {}] }}", members.join(", "));
        nodes.push("stop: { task: t }, undo: { task: t }".into());
        edges.push("f -> stop; stop -> undo !r".into());
        actions.extend(["stop".into(), "undo".into()]);
    }
    (main_activity(&regions, &nodes.join(", "), &edges.join("; ")), actions)
}

/// `Running` if it was still going after `MOST_TASKS`.
async fn run(bench: &Bench, instance: &Instance, rng: &mut Rng) -> Status {
    let mut poll = Poll::new(["t"]);
    poll.max = 100;
    let mut tasks = Vec::new();
    for _ in 0..MOST_TASKS {
        let status = instance.state().await.unwrap().status;
        if status != Status::Running {
            return status;
        }
        tasks.extend(bench.engine.take_tasks(&poll).await.unwrap());
        let task = tasks.swap_remove(rng.usize(..tasks.len()));
        let result = bench.engine.complete_task(&task.id, json!({ "heads": rng.bool() })).await;
        assert!(
            matches!(result, Ok(()) | Err(Error::TaskClosed(_) | Error::UnknownTask(_))),
            "{result:?}"
        );
    }
    instance.terminate().await.unwrap();
    Status::Running
}

fn is_last(event: &EventKind) -> bool {
    matches!(event, EventKind::StatusChanged { status, .. } if *status != Status::Running)
}

#[tokio::test]
async fn verdicts_agree_with_real_runs() {
    let bench = Bench::new(Engine::builder().outside_workers(), &main_activity("", "", "")).await;
    let mut verdicts = BTreeMap::<&str, usize>::new();
    for seed in 0..DIAGRAMS {
        let mut rng = Rng::with_seed(seed);
        let (source, actions) = tangle(&mut rng);
        let warnings = hangs(&source);
        let warning = |code| warnings.iter().find(|warning| warning.code == code);
        assert_eq!(warning("not_proven"), None, "{source}");
        if warning("unbounded").is_some() {
            continue;
        }
        let dead = warning("dead_action").map_or("", |warning| &warning.message);
        let alive = actions.into_iter().filter(|name| !dead.contains(&format!("`{name}`")));
        let expected = (warning("deadlock").is_some(), alive.collect::<BTreeSet<_>>());

        bench.engine.deploy(&model(&source)).await.unwrap();
        let mut seen = (false, BTreeSet::new());
        for count in 0..MOST_RUNS {
            if count >= RUNS && seen == expected {
                break;
            }
            let instance = bench.start(json!({})).await;
            seen.0 |= run(&bench, &instance, &mut rng).await == Status::Stuck;
            bench.until(|event| event.instance == *instance.id() && is_last(&event.kind)).await;
            seen.1.extend(bench.trace().split_whitespace().map(String::from));
            bench.take_events();
        }
        assert_eq!(seen, expected, "seed {seed}\n{source}\n{warnings:#?}");
        *verdicts.entry(if seen.0 { "deadlock" } else { "no deadlock" }).or_default() += 1;
        *verdicts.entry("dead action").or_default() += usize::from(!dead.is_empty());
    }
    assert!(verdicts.len() == 3 && verdicts.values().all(|&count| count >= 5), "{verdicts:?}");
}
