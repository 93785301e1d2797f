//! The rules of docs/semantics.md, where the conformance cases leave them untried.

use advm_runtime::{Engine, Status};
use serde_json::json;

use crate::support::*;

const MANY: &str = "outputs: { got: { many: true } }";

/// An action that puts these values on one edge, oldest first, through the merge `name`.
fn source(name: &str, values: &[&str]) -> (String, String) {
    let pins: Vec<_> =
        values.iter().enumerate().map(|(index, value)| format!("v{index}: \"{value}\"")).collect();
    let edges = (0..values.len()).map(|index| format!("{name}_source.v{index} -> {name};"));
    (
        format!("{name}_source: {{ eval: {{ {} }} }}, {name}: merge,", pins.join(", ")),
        edges.collect(),
    )
}

fn with_sources(sources: &[(&str, &[&str])], nodes: &str, edges: &str) -> String {
    let (more_nodes, more_edges): (String, String) =
        sources.iter().map(|(name, values)| source(name, values)).unzip();
    main_activity(MANY, &(more_nodes + nodes), &(more_edges + edges))
}

#[tokio::test]
async fn inputs_initial_nodes_and_unconnected_actions_all_start() {
    let source = main_activity(
        "inputs: [x, unused]",
        "c: noop, b: noop, start: initial, a: noop",
        "x -> a; start -> b",
    );
    let (outcome, trace) = run(&source, json!({ "x": 1, "unused": 2 })).await;
    assert_eq!((completed(&outcome), trace.as_str()), (json!({}), "c b a"));
}

#[tokio::test]
async fn an_action_runs_one_execution_a_round_unless_it_says_otherwise() {
    for (concurrency, expected) in [(1, "s_source a a b a b b"), (2, "s_source a a a b b b")] {
        let nodes = format!("a: {{ noop: null, concurrency: {concurrency} }}, b: noop");
        let source =
            with_sources(&[("s", &["1", "2", "3"])], &nodes, "s -> a.x; a.x -> b.x; b.x -> got");
        let (outcome, trace) = run(&source, json!({})).await;
        assert_eq!((completed(&outcome), trace.as_str()), (json!({ "got": [1, 2, 3] }), expected));
    }
}

#[tokio::test]
async fn else_on_a_fork_holds_when_no_sibling_does() {
    let source = main_activity(
        "inputs: [n]",
        "f: fork, big: noop, other: noop",
        "n -> f; f -> big [token > 5]; f -> other [else]",
    );
    assert_eq!(run(&source, json!({ "n": 9 })).await.1, "big");
    assert_eq!(run(&source, json!({ "n": 1 })).await.1, "other");
}

#[tokio::test]
async fn a_guard_sees_null_for_a_control_token_and_must_be_boolean() {
    let guarded =
        |guard| main_activity("", "start: initial, a: noop", &format!("start -> a [{guard}]"));
    assert_eq!(run(&guarded("token == null"), json!({})).await.1, "a");
    assert_eq!(fault_code(&run(&guarded("1"), json!({})).await.0), "guard_error");
}

#[tokio::test]
async fn a_join_takes_the_oldest_combination_that_a_path_accepts() {
    let sources: [(_, &[_]); 2] = [("a", &["5", "1", "2"]), ("b", &["3", "4"])];
    let source = with_sources(
        &sources,
        "j: join, take: noop",
        "a -> j; b -> j; j -> take.x [token[0] < token[1]]; take.x -> got",
    );
    let (outcome, _) = run(&source, json!({})).await;
    assert_eq!(json!(outcome.outputs), json!({ "got": [[1, 3], [2, 4]] }));
    assert_eq!(stuck_nodes(&outcome), ["Main.a_source"]);
}

#[tokio::test]
async fn queues_after_one_join_share_its_tokens_oldest_first() {
    let sources: [(_, &[_]); 2] = [("a", &["1", "2"]), ("b", &["10", "20"])];
    let edges = "a -> j; b -> j; j -> d; d -> early.x [token[1] == 20]; d -> late.x [else]; early.x -> got; late.x -> got";
    let (outcome, _) = run(
        &with_sources(&sources, "j: join, d: decision, early: noop, late: noop", edges),
        json!({}),
    )
    .await;
    assert_eq!(completed(&outcome), json!({ "got": [[2, 20], [1, 10]] }));
}

#[tokio::test]
async fn an_inner_join_waits_for_the_outer_and_suits_its_specification() {
    let sources: [(_, &[_]); 3] = [("a", &["1", "2"]), ("b", &["10", "20"]), ("c", &["22"])];
    let nodes = "inner: join, outer: { join: 'pair[0] + pair[1] == sum' }";
    let edges = "a -> inner; b -> inner; c -> outer.sum; inner -> outer.pair; outer -> got";
    let (outcome, _) = run(&with_sources(&sources, nodes, edges), json!({})).await;
    assert_eq!(json!(outcome.outputs), json!({ "got": [{ "pair": [2, 20], "sum": 22 }] }));
    assert_eq!(stuck_nodes(&outcome), ["Main.a_source", "Main.b_source"]);
}

#[tokio::test]
async fn a_group_may_cross_one_join_twice_but_uses_each_token_once() {
    let nodes = "inner: join, d: decision, outer: join, take: noop";
    let edges = "a -> inner; b -> inner; inner -> d; d -> outer [token[0] == 2]; d -> outer [else]; outer -> take.x; take.x -> got";
    let (outcome, _) =
        run(&with_sources(&[("a", &["1", "2"]), ("b", &["10", "20"])], nodes, edges), json!({}))
            .await;
    assert_eq!(completed(&outcome), json!({ "got": [[2, 20, 1, 10]] }));
    let (outcome, trace) =
        run(&with_sources(&[("a", &["1", "2"]), ("b", &["10"])], nodes, edges), json!({})).await;
    assert_eq!((outcome.status, trace.as_str()), (Status::Stuck, "a_source b_source"));
}

#[tokio::test]
async fn old_tokens_go_first_when_nested_joins_get_new_ones_together() {
    let nodes = "old: { eval: { a: 1, b: 2 } }, new: { eval: { a: 10, b: 20, c: 30 } }, a: merge, b: merge, inner: join, outer: join";
    let common = "old -> new; old.a -> a; old.b -> b; new.a -> a; new.b -> b; a -> inner; b -> inner; outer -> got;";
    let source = main_activity(MANY, nodes, &format!("{common} new.c -> outer; inner -> outer"));
    assert_eq!(json!(run(&source, json!({})).await.0.outputs), json!({ "got": [30, 1, 2] }));
    let twice = format!("{common} inner -> d; d -> outer [token[0] == 1]; d -> outer [else]");
    let source = main_activity(MANY, &format!("{nodes}, d: decision"), &twice);
    assert_eq!(completed(&run(&source, json!({})).await.0), json!({ "got": [1, 2, 10, 20] }));
}

#[tokio::test]
async fn a_named_group_is_one_object_and_its_unnamed_entries_only_synchronise() {
    let sources: [(_, &[_]); 3] = [("a", &["1"]), ("b", &["2"]), ("c", &["3"])];
    let edges = "a -> inner; b -> inner.kept; inner -> outer; c -> outer; outer -> got";
    let (outcome, _) =
        run(&with_sources(&sources, "inner: join, outer: join", edges), json!({})).await;
    assert_eq!(completed(&outcome), json!({ "got": [{ "kept": 2 }, 3] }));
}

#[tokio::test]
async fn a_specification_that_cannot_be_evaluated_fails_once_every_edge_has_a_token() {
    let nodes = "j: { join: l.id == r.id }";
    let edges = "a -> j.l; b -> j.r; j -> got";
    let (outcome, _) = run(
        &with_sources(&[("a", &["{'no': 1}"]), ("b", &["{'id': 1}"])], nodes, edges),
        json!({}),
    )
    .await;
    assert_eq!(fault_code(&outcome), "guard_error");
    let (outcome, _) =
        run(&with_sources(&[("a", &["{'no': 1}"]), ("b", &[])], nodes, edges), json!({})).await;
    assert_eq!(stuck_nodes(&outcome), ["Main.a_source"]);
}

#[tokio::test]
async fn a_token_between_a_fork_and_a_join_rests_at_the_first_of_them() {
    let nodes = "f: fork, j: join, a: noop, never: noop";
    let source = main_activity(
        "inputs: [x]",
        nodes,
        "x -> f; f -> j; f -> a; a -> never [false]; never -> j; j -> never.y",
    );
    assert_eq!(stuck_nodes(&run(&source, json!({ "x": 1 })).await.0), ["Main.a", "Main.f"]);
    let source = main_activity(
        "inputs: [x, y]",
        "j: join, f: fork, a: noop",
        "x -> j; y -> j; j -> f; f -> a [false]",
    );
    assert_eq!(stuck_nodes(&run(&source, json!({ "x": 1, "y": 2 })).await.0), ["Main.j"]);
}

#[tokio::test]
async fn a_group_stays_whole_through_a_fork_and_a_choice() {
    let nodes = "j: join, f: fork, ask: { choice: Go? }";
    let source = main_activity(
        &format!("inputs: [x, y], {MANY}"),
        nodes,
        "x -> j; y -> j; j -> f; f -> got; f -> ask; ask -> got [go]",
    );
    let bench = Bench::new(Engine::builder().dry_run(0), &source).await;
    assert_eq!(
        completed(&bench.run(json!({ "x": 1, "y": 2 })).await),
        json!({ "got": [1, 2, 1, 2] })
    );
}

#[tokio::test]
async fn outputs_are_plain_optional_or_many() {
    let outputs = "outputs: { first: {}, maybe: { optional: true }, none: { many: true } }";
    let nodes = "a: { eval: { x: 1, y: 2 } }, late: noop";
    let source =
        main_activity(outputs, nodes, "a.x -> first; a.y -> first; a -> late; late -> none");
    let (outcome, trace) = run(&source, json!({})).await;
    assert_eq!(
        (completed(&outcome), trace.as_str()),
        (json!({ "first": 1, "none": [] }), "a late")
    );
}

#[tokio::test]
async fn an_empty_plain_output_leaves_the_activity_stuck() {
    let (outcome, _) = run(&main_activity("outputs: [result]", "a: noop", ""), json!({})).await;
    assert_eq!(stuck_nodes(&outcome), ["Main.result"]);
}

#[tokio::test]
async fn stuck_tokens_say_what_they_wait_for() {
    let nodes = "a: noop, b: noop, never: noop, j: join, end: flow_final";
    let source = main_activity(
        "inputs: [x]",
        nodes,
        "x -> never [false]; a -> j; never.v -> j; j -> end; a -> b; never -> b",
    );
    let (outcome, _) = run(&source, json!({ "x": 1 })).await;
    let reasons: Vec<_> =
        outcome.stuck.iter().map(|at| format!("{}: {}", at.node, at.reason)).collect();
    let expected = [
        "x: 1 token with no path from `x` to pass",
        "a: 1 token waiting at the join `j` for a token from `never.v`",
        "b: 1 token waiting for the action to start, which needs a token on `never -> b`",
    ];
    assert_eq!(reasons, expected);
}

#[tokio::test]
async fn a_call_gives_no_token_for_an_output_left_empty() {
    let edges = "c.maybe -> unreached.x; c.list -> got; c -> after";
    let source = main_activity(MANY, "c: { call: Child }, unreached: noop, after: noop", edges)
        + &activity(
            "Child",
            "outputs: { maybe: { optional: true }, list: { many: true, external: The list } }",
            "",
            "",
        );
    let (outcome, trace) = run(&source, json!({})).await;
    assert_eq!((completed(&outcome), trace.as_str()), (json!({ "got": [[]] }), "c after"));
}

#[tokio::test]
async fn a_fault_starts_nothing_more_and_outranks_a_final_in_its_round() {
    let nodes = "bad: { eval: { x: 1 / 0 } }, fine: noop, next: noop, done: final";
    let (outcome, trace) =
        run(&main_activity("", nodes, "fine -> next; fine -> done"), json!({})).await;
    assert_eq!((fault_code(&outcome), trace.as_str()), ("eval_error", "bad fine"));
    assert_eq!(outcome.error.unwrap().node.as_deref(), Some("bad"));
}

#[tokio::test]
async fn names_may_be_in_any_script() {
    let source = main_activity(
        "inputs: [größe], outputs: [結果]",
        "удвоить: { eval: { 値: größe * 2 } }",
        "größe -> удвоить.größe; удвоить.値 -> 結果",
    );
    assert_eq!(completed(&run(&source, json!({ "größe": 4 })).await.0), json!({ "結果": 8 }));
}

#[tokio::test]
async fn timers_go_off_in_order_on_virtual_time_across_instances() {
    let nodes = "year: { wait: P1Y }, a: noop, c: { call: Child }, day: { wait: 1d }, b: noop";
    let source = main_activity("", nodes, "year -> a; day -> b")
        + &activity("Child", "", "month: { wait: 30d }, middle: noop", "month -> middle");
    let bench = Bench::new(Engine::builder().dry_run(0), &source).await;
    completed(&bench.run(json!({})).await);
    assert_eq!(bench.trace(), "year c day month b middle a");
}

#[tokio::test]
async fn a_dry_run_follows_its_seed_where_guards_cannot_be_evaluated() {
    let nodes =
        "ask: { task: ask }, d: decision, big: { eval: { n: x.n + 1 } }, small: noop, never: noop";
    let edges = "order -> ask.order; ask.x -> d; d -> big.x [token.n > 5]; d -> never [false]; d -> small [else]";
    let source = main_activity("inputs: { order: object }", nodes, edges);
    let mut traces = std::collections::BTreeSet::new();
    for seed in 0..16 {
        let bench = Bench::new(Engine::builder().dry_run(seed), &source).await;
        completed(&bench.run(json!({})).await);
        let first = bench.trace();
        completed(&bench.run(json!({})).await);
        assert_eq!(bench.trace(), format!("{first} {first}"));
        traces.insert(first);
    }
    assert_eq!(Vec::from_iter(traces), ["ask big", "ask small"]);
}

#[tokio::test]
async fn a_dry_run_leaves_a_loop_that_tests_a_tasks_result() {
    for (guard, leaves) in [("token == 'ok'", true), ("token != null", false)] {
        let edges = format!("s -> t.go; t.status -> d; d -> done [{guard}]; d -> t.go [else]");
        let source =
            main_activity("", "s: initial, t: { task: t }, d: decision, done: final", &edges);
        let outcome = Bench::new(Engine::builder().dry_run(1), &source).await.run(json!({})).await;
        assert_eq!(outcome.status, if leaves { Status::Completed } else { Status::Failed });
    }
}

#[tokio::test]
async fn stuck_tokens_are_counted_across_a_nodes_pins() {
    let source = main_activity(
        "outputs: [r]",
        "g: { eval: { b: 1, c: 2 } }, j: { join: b == c }",
        "g.b -> j.b; g.c -> j.c; j -> r",
    );
    assert!(
        run(&source, json!({})).await.0.stuck[0]
            .reason
            .starts_with("2 tokens waiting at the join `j` for a combination")
    );
}
