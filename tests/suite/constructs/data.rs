//! Variables, buffers and data stores, and what events say of a token's way.

use advm_runtime::Status;

use super::*;

#[tokio::test]
async fn actions_of_one_round_set_variables_in_the_order_of_declaration() {
    let source = main_activity(
        "inputs: { first: { external: First value } }, outputs: [y], vars: { text: '', a: 1, b: 2 }",
        "one: { noop: null, set: { text: vars.text + input.first } },
         peek: { eval: { seen: vars.text } },
         two: { eval: { v: \"'2'\" }, set: { text: vars.text + v, a: vars.b, b: vars.a } },
         end: { eval: { y: '[seen, vars]' } }",
        "peek.seen -> end.seen; end.y -> y",
    );
    let outputs = json!({ "y": ["1", { "text": "12", "a": 2, "b": 1 }] });
    assert_yields(&source, json!({ "First value": "1" }), outputs).await;
}

#[tokio::test]
async fn a_pin_hides_the_context_of_its_name() {
    let source = main_activity(
        "inputs: [x], outputs: [y]",
        "a: { eval: { y: input.x } }",
        "x -> a.input; a.y -> y",
    );
    assert_yields(&source, json!({ "x": { "x": 7 } }), json!({ "y": 7 })).await;
}

#[tokio::test]
async fn a_guard_is_not_evaluated_again_because_variables_changed() {
    let source = main_activity(
        "vars: { open: false }",
        "early: noop, opener: { task: open, set: { open: 'true' } }, never: noop, late: noop",
        "early -> never [vars.open]; opener -> late [vars.open]",
    );
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        bench.finish(&bench.task("open").await, json!({})).await;
        assert_eq!(stuck_nodes(&instance.wait().await.unwrap()), ["Main.early"]);
        assert_eq!(bench.trace(), "early opener late");
    })
    .await;
}

#[tokio::test]
async fn a_token_waits_at_a_join_with_the_variables_that_it_saw() {
    let source = main_activity(
        "outputs: [y], vars: { n: 0 }",
        "a: { eval: { v: 1 } }, b: { task: b, set: { n: m } }, j: { join: l + vars.n == 6 }, d: decision",
        "a.v -> j.l [vars.n == 0]; b -> j; j -> d; d -> y [vars.n == 5]",
    );
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        bench.finish(&bench.task("b").await, json!({ "m": 5 })).await;
        assert_eq!(result(&instance).await, json!({ "y": { "l": 1 } }));
        let moved = bench.all("token_moved").remove(0);
        assert_eq!(moved["guards"], json!(["vars.n == 0", "vars.n == 5"]));
        assert_eq!(moved["joins"], json!(["j"]));
        let started = bench.all("action_started").into_iter();
        let started = started.map(|it| json!({ "action": it["action"], "serial": it["serial"] }));
        assert_eq!(moved["producers"], Json::from_iter(started));
        assert_eq!(bench.all("variables_set")[0]["values"], json!({ "n": 5 }));
    })
    .await;
}

#[tokio::test]
async fn control_tokens_that_saw_different_variables_are_not_alike_at_a_join() {
    let source = main_activity(
        "outputs: [y], vars: { n: 0 }",
        "x: { eval: { v: 7 } }, a: { noop: null, set: { n: '1' } }, b: { noop: null, set: { n: '2' } },
         m: merge, j: { join: vars.n == 2 }",
        "x.v -> j; a -> m; b -> m; m -> j; j -> y",
    );
    assert_yields(&source, json!({}), json!({ "y": 7 })).await;
}

#[tokio::test]
async fn a_retry_after_a_fault_in_set_does_not_repeat_the_task() {
    let source = main_activity("vars: { n: 0 }", "t: { task: t, set: { n: 1 / d } }", "");
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        bench.finish(&bench.task("t").await, json!({ "d": 0 })).await;
        assert_eq!(fault_code(&instance.wait().await.unwrap()), "eval_error");
        assert_eq!(instance.retry().await.unwrap().status, Status::Failed);
        bench.assert_no_task("t").await;
    })
    .await;
}

#[tokio::test]
async fn a_buffer_passes_tokens_and_groups_on_in_order_before_a_final_counts() {
    let source = main_activity(
        "outputs: { got: { many: true } }",
        "a: { eval: { p: 1, q: 2, r: 3, s: 4 } }, j: join, b: buffer, c: buffer, end: final",
        "a.p -> b; a.q -> b; a.r -> j; a.s -> j; j -> b; b -> c; c -> got; a -> end",
    );
    assert_yields(&source, json!({}), json!({ "got": [1, 2, 3, 4] })).await;
    assert_eq!(run(&source, json!({})).await.1, "a");
}

#[tokio::test]
async fn a_token_that_circles_through_a_buffer_leaves_time_for_the_rest() {
    let source = main_activity(
        "vars: { go: true }",
        "s: initial, b: buffer, d: decision, w: { wait: 1ms, set: { go: 'false' } }, out: noop",
        "s -> b; b -> d; d -> b [vars.go]; d -> out [else]",
    );
    assert_yields(&source, json!({}), json!({})).await;
}

#[tokio::test]
async fn a_store_gives_copies_of_its_last_value_and_is_no_leftover() {
    let source = main_activity(
        "outputs: { got: { many: true } }",
        "s: datastore, put: { task: put }, again: { task: put }, go: { task: go }, go2: { task: go }, read: noop",
        "put.v -> s; put -> again; again.v -> s; s -> read.v; go.x -> read.x; go -> go2; go2.x -> read.x; read.v -> got",
    );
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        bench.finish(&bench.task("go").await, json!({})).await;
        assert_eq!(bench.starts("read"), 0);
        bench.finish(&bench.task("put").await, json!({ "v": "old" })).await;
        bench.finish(&bench.task("put").await, json!({ "v": "new" })).await;
        bench.finish(&bench.task("go").await, json!({})).await;
        assert_eq!(result(&instance).await, json!({ "got": ["old", "new"] }));
    })
    .await;
}

#[tokio::test]
async fn an_action_fed_by_stores_alone_runs_once_for_each_value() {
    let source = main_activity(
        "outputs: { got: { many: true } }",
        "s: datastore, t: datastore, a: { eval: { s: 1, t: 10 } }, b: { eval: { s: 2 } }, c: { eval: { t: 20 } },
         sum: { eval: { v: s + t } }",
        "a.s -> s; a.t -> t; a -> b; b.s -> s; b -> c; c.t -> t; s -> sum.s; t -> sum.t; sum.v -> got",
    );
    assert_yields(&source, json!({}), json!({ "got": [11, 12, 22] })).await;
}

#[tokio::test]
async fn a_token_that_waits_for_an_empty_store_says_so() {
    let source = main_activity(
        "",
        "a: noop, full: datastore, empty: datastore, b: noop",
        "a -> full; a -> empty [false]; a -> b; full -> b.x; empty -> b.y",
    );
    let (outcome, _) = run(&source, json!({})).await;
    assert!(outcome.stuck[1].reason.ends_with("a token on `empty -> b.y`"), "{outcome:?}");
}

#[test]
fn a_service_call_is_a_task_that_knows_its_request() {
    let source = main_activity(
        "outputs: [y]",
        "h: { http: { service: billing, method: put, path: '/a?b=1' }, timeout: 5s }",
        "h.y -> y",
    );
    let converted = model(&model(&source).to_yaml());
    let task = converted.default_activity().unwrap().tasks().remove(0);
    let call = task.service_call().unwrap();
    assert_eq!(
        [task.name(), &call.service, &call.method, &call.path],
        ["http:billing", "billing", "PUT", "/a?b=1"]
    );
    assert_eq!(advm_on("run", &source, &["--dry-run"]).json(), json!({ "y": null }));
}

#[tokio::test]
async fn an_asynchronous_action_sets_at_once_and_finishes_when_its_work_does() {
    let source = main_activity(
        "outputs: { y: { optional: true } }, vars: { n: 0 }",
        "t: { task: t, async: true, set: { n: '1' } }, next: { eval: { y: vars.n } }",
        "t -> next; next.y -> y",
    );
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        assert_eq!((bench.trace().as_str(), bench.all("action_finished").len()), ("t next", 1));
        bench.finish(&bench.task("t").await, json!({})).await;
        assert_eq!(result(&instance).await, json!({ "y": 1 }));
        assert_eq!(bench.all("action_finished")[1]["action"], "t");
    })
    .await;
}

#[tokio::test]
async fn the_runs_that_one_store_has_earned_wait_for_the_other_store() {
    let source = main_activity(
        "outputs: { sums: { many: true } }",
        "v: { eval: { a: 1, b: 2 } }, m: merge, early: datastore, t: { task: t }, late: datastore, add: { eval: { sum: x + y } }",
        "v.a -> m; v.b -> m; m -> early; t.y -> late; early -> add.x; late -> add.y; add.sum -> sums",
    );
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        bench.finish(&bench.task("t").await, json!({ "y": 10 })).await;
        assert_eq!(result(&instance).await, json!({ "sums": [12, 12] }));
    })
    .await;
}
