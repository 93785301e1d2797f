//! Shapes that would explode, overflow the stack or never yield in a naive machine. None is timed:
//! the naive way would not finish at all, or would run into a limit.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::SeqCst},
};

use advm_runtime::{Engine, EventKind, Status};
use serde_json::json;

use crate::support::*;

fn each(count: usize, text: impl Fn(usize) -> String) -> String {
    (0..count).map(text).collect()
}

/// `m0`, then `count` diamonds of `kind` and merge, the last of which is `m{count}`.
fn diamonds(count: usize, kind: &str, guards: [&str; 2]) -> (String, String) {
    let nodes = each(count, |i| format!("d{i}: {kind}, m{}: merge,", i + 1));
    let edges = each(count, |i| {
        format!("m{i} -> d{i}; d{i} -> m{n} {}; d{i} -> m{n} {};", guards[0], guards[1], n = i + 1)
    });
    (nodes + "m0: merge,", edges)
}

#[tokio::test]
async fn four_hundred_diamonds_run_before_and_after_a_join() {
    let (nodes, edges) = diamonds(400, "decision", ["[token % 2 == 0]", "[else]"]);
    for ends in [
        "x -> m0; m400 -> y",
        "x -> m0; m400 -> j; a -> j; j -> y",
        "x -> j; a -> j; j -> m0; m400 -> y",
    ] {
        let source = main_activity(
            "inputs: { x: int }, outputs: { y: int }",
            &format!("{nodes} a: noop, j: join"),
            &(edges.clone() + ends),
        );
        assert_eq!(completed(&run(&source, json!({ "x": 7 })).await.0), json!({ "y": 7 }));
        let explanation = model(&source).default_activity().unwrap().explain();
        assert!(explanation.contains("over 10^19 more from x") && explanation.len() < 1 << 20);
    }
}

#[tokio::test]
async fn a_fork_ten_thousand_wide_runs_into_a_join_or_an_action() {
    let actions = each(10_000, |i| format!("a{i}: noop,"));
    for (closer, branch, size) in [
        ("join", "f -> a#.x; a#.x -> j;", 10_000),
        ("join", "f -> j;", 10_000),
        ("noop", "f -> a#; a# -> j;", 0),
    ] {
        let nodes = format!(
            "{} f: fork, j: {closer}, count: {{ eval: {{ n: 'x == null ? 0 : size(x)' }} }}",
            if branch.contains('#') { &actions } else { "" }
        );
        let edges = each(10_000, |i| branch.replace('#', &i.to_string()))
            + "x -> f; j -> count.x; count.n -> n";
        let source = main_activity("inputs: [x], outputs: [n]", &nodes, &edges);
        assert_eq!(completed(&run(&source, json!({ "x": 1 })).await.0), json!({ "n": size }));
        assert!(model(&source).default_activity().unwrap().explain().len() < 4 << 20);
    }
}

#[tokio::test]
async fn joins_nest_ten_thousand_deep_on_either_side() {
    for link in ["j# -> j+; a#.x -> j+;", "a#.x -> j+; j# -> j+;"] {
        let nodes = each(10_000, |i| format!("a{i}: {{ eval: {{ x: {i} }} }}, j{}: join,", i + 1));
        let edges =
            each(10_000, |i| link.replace('#', &i.to_string()).replace('+', &(i + 1).to_string()));
        let source = main_activity(
            "outputs: { all: { many: true } }",
            &(nodes + "j0: initial"),
            &(edges + "j10000 -> all"),
        );
        let mut expected: Vec<_> = (0..10_000).collect();
        if link.starts_with('a') {
            expected.reverse();
        }
        assert_eq!(completed(&run(&source, json!({})).await.0), json!({ "all": expected }));
    }
}

/// Without the index, each of the 20,000 first payments would be tried against every order.
#[tokio::test]
async fn an_equality_join_pairs_forty_thousand_tokens() {
    let nodes = "up: { eval: { n: n + 1, order: \"{'id': n}\" } }, more: decision, down: { eval: { n: n - 1, paid: \"{'id': (n - 1) * 1.0}\" } },
        less: decision, j: { join: order.id == paid.id }, pair: noop, end: flow_final";
    let edges = "n -> up.n; up.n -> more; more -> up.n [token < 20000]; more -> down.n [else]; down.n -> less; less -> down.n [token > 0];
        less -> end [else]; up.order -> j.order; down.paid -> j.paid; j -> pair.x";
    let (outcome, trace) =
        run(&main_activity("inputs: [n]", nodes, edges), json!({ "n": 0 })).await;
    completed(&outcome);
    assert_eq!(trace.matches("pair").count(), 20_000);
}

fn recursion(bottom: &str) -> String {
    let nodes = format!(
        "base: decision, step: {{ eval: {{ less: n - 1, same: n }} }}, rest: {{ call: Main }}, add: {{ eval: {{ total: a + b }} }}, bottom: {bottom}"
    );
    let edges = "n -> base; base -> bottom.n [token == 0]; bottom.n -> total; base -> step.n [else]; step.less -> rest.n;
        step.same -> add.a; rest.total -> add.b; add.total -> total";
    main_activity("inputs: [n], outputs: [total]", &nodes, edges)
}

#[tokio::test]
async fn a_recursion_ten_thousand_deep_completes_and_one_deeper_is_refused() {
    assert_eq!(
        completed(&run(&recursion("noop"), json!({ "n": 10_000 })).await.0),
        json!({ "total": 50_005_000 })
    );
    assert_eq!(fault_code(&run(&recursion("noop"), json!({ "n": 10_001 })).await.0), "call_depth");
}

#[tokio::test]
async fn a_recursion_ten_thousand_deep_terminates_when_told_to() {
    let bench = Bench::new(Engine::builder(), &recursion("{ wait: 1h }")).await;
    let root = bench.start(json!({ "n": 10_000 })).await;
    assert_eq!(bench.until_started("bottom").await.depth, 10_000);
    assert_eq!(patiently(root.terminate()).await.unwrap().status, Status::Terminated);
    assert_eq!((bench.count(Status::Terminated), bench.count(Status::Completed)), (10_001, 0));
    patiently(bench.engine.idle()).await;
}

const ENDLESS: (&str, &str) =
    ("start: initial, again: merge, spin: noop", "start -> again; again -> spin; spin -> again;");

#[tokio::test]
async fn an_endless_loop_starves_no_neighbour_and_can_be_terminated() {
    let spins = Arc::new(AtomicU64::new(0));
    let counter = spins.clone();
    let builder =
        Engine::builder().threads(1.try_into().unwrap()).handler("work", |()| async { Ok(()) });
    let engine = builder
        .on_event(move |event| _ = counter.fetch_add(u64::from(&*event.activity == "Main"), SeqCst))
        .build()
        .await
        .unwrap();
    let source = main_activity("", ENDLESS.0, ENDLESS.1)
        + &activity("Neighbour", "", "w: { wait: 1ms }, t: { task: work }", "w -> t");
    engine.deploy(&model(&source)).await.unwrap();

    let endless = engine.start("Main", ()).await.unwrap();
    while spins.load(SeqCst) < 100_000 {
        completed(&patiently(engine.start("Neighbour", ()).await.unwrap().wait()).await.unwrap());
        assert_eq!(endless.state().await.unwrap().status, Status::Running);
    }
    assert_eq!(patiently(endless.terminate()).await.unwrap().status, Status::Terminated);
    patiently(engine.idle()).await;
}

#[tokio::test]
async fn an_endless_loop_still_hears_its_own_timer() {
    let source = main_activity(
        "",
        &format!("{}, w: {{ wait: 5ms }}, done: final", ENDLESS.0),
        &format!("{} w -> done", ENDLESS.1),
    );
    completed(&run(&source, json!({})).await.0);
}

#[tokio::test]
async fn a_dry_run_stops_after_ten_thousand_steps_in_its_whole_tree() {
    for source in [
        main_activity("", ENDLESS.0, ENDLESS.1),
        main_activity("", "a: noop, c: { call: Main }", "a -> c"),
    ] {
        let bench = Bench::new(Engine::builder().dry_run(0), &source).await;
        assert_eq!(fault_code(&bench.run(json!({})).await), "step_limit");
        let events = bench.take_events();
        assert_eq!(
            events
                .iter()
                .filter(|event| matches!(event.kind, EventKind::ActionStarted { .. }))
                .count(),
            10_000
        );
    }
}

#[tokio::test]
async fn growth_without_bound_is_a_fault() {
    let (nodes, edges) = diamonds(400, "fork", ["", ""]);
    let doubling = main_activity(
        "",
        &(nodes + "start: initial, a: noop"),
        &(edges + "start -> m0; m400 -> a"),
    );
    assert_eq!(fault_code(&run(&doubling, json!({})).await.0), "token_limit");

    for (growth, code) in [("x + x", "eval_error"), ("[x]", "eval_error")] {
        let source = main_activity(
            "inputs: [x]",
            &format!("a: {{ eval: {{ x: '{growth}' }} }}"),
            "x -> a.x; a.x -> a.x",
        );
        assert_eq!(fault_code(&run(&source, json!({ "x": "text" })).await.0), code);
    }
    let collecting = main_activity(
        "inputs: [x], outputs: { all: { many: true } }",
        "a: noop, f: fork",
        "x -> a.x; a.x -> f; f -> all; f -> a.x",
    );
    assert_eq!(
        fault_code(&run(&collecting, json!({ "x": "x".repeat(100_000) })).await.0),
        "value_limit"
    );
}

#[tokio::test]
async fn a_wide_join_that_rejects_everything_is_a_fault_and_no_hang() {
    let nodes = each(40, |i| format!("a{i}: {{ eval: {{ x: 1, y: 2 }} }}, m{i}: merge,"));
    let edges = each(40, |i| format!("a{i}.x -> m{i}; a{i}.y -> m{i}; m{i} -> j;"));
    let source =
        main_activity("", &(nodes + "j: { join: 'false' }, end: final"), &(edges + "j -> end"));
    assert_eq!(fault_code(&run(&source, json!({})).await.0), "join_limit");
}

#[tokio::test]
async fn an_equality_that_leaves_out_the_first_edge_still_spares_the_search() {
    let nodes = "g: { eval: { n: i + 1, a: i, b: -1 - i, c: i } }, d: decision, j: { join: b == c }, end: flow_final";
    let edges = "i -> g.i; g.n -> d; d -> g.i [token < 10000]; d -> end [else]; g.a -> j.a; g.b -> j.b; g.c -> j.c; j -> end";
    let (outcome, _) = run(&main_activity("inputs: [i]", nodes, edges), json!({ "i": 0 })).await;
    assert!(outcome.stuck[0].reason.starts_with("30000 tokens"), "{outcome:?}");
}
