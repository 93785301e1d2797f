//! Interruptible regions.

use advm_runtime::Status;

use super::*;

#[tokio::test]
async fn an_interruption_ends_tokens_tasks_timers_and_descendants_but_not_detached_work() {
    let source = main_activity(
        "regions: { r: [early, t, w, c, free, both, stop] }",
        "s: initial, f: fork, early: noop, t: { task: t }, w: { wait: 1h }, c: { call: Child },
         free: { task: free, detach: true, async: false }, j: join, both: noop, stop: { task: stop }, after: { task: after }",
        "s -> f; f -> early; f -> t; f -> w; f -> c; f -> free; f -> stop; early -> j; t -> j; j -> both; early -> both; stop -> after !r",
    ) + &activity("Child", "", "c: { call: Grandchild }", "")
        + &activity("Grandchild", "", "deep: { task: deep }", "");
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        let (t, deep, free) =
            (bench.task("t").await, bench.task("deep").await, bench.task("free").await);
        bench.finish(&bench.task("stop").await, json!({})).await;
        bench.assert_cancelled(&t).await;
        bench
            .until(|event| {
                event.depth == 2 && matches!(event.kind, EventKind::StatusChanged { .. })
            })
            .await;
        bench.assert_cancelled(&deep).await;
        bench.finish(&free, json!({})).await;
        bench.finish(&bench.task("after").await, json!({})).await;
        assert_eq!(result(&instance).await, json!({}));
        let cancelled = bench.all("action_cancelled");
        assert_eq!(
            Json::from_iter(cancelled.iter().map(|it| it["action"].clone())),
            json!(["t", "w", "c", "free"])
        );
        assert!(cancelled.iter().all(|it| it["region"] == "r"));
        assert_eq!(bench.all("region_interrupted")[0]["by"], "stop");
        assert_eq!(bench.count(Status::Terminated), 2);
    })
    .await;
}

#[tokio::test]
async fn of_several_interrupting_tokens_the_oldest_wins_and_those_leaving_get_out() {
    let source = main_activity(
        "outputs: { got: { many: true } }, regions: { r: [a, b, c, inner] }",
        "a: { eval: { v: 1 } }, b: { eval: { v: 2 } }, c: { eval: { v: 3, w: 4 } }, j: join, inner: noop",
        "b.v -> got !r; a.v -> got !r; c.v -> j; c.w -> j; j -> got; c -> inner",
    );
    assert_yields(&source, json!({}), json!({ "got": [1, 3, 4] })).await;
    assert_eq!(run(&source, json!({})).await.1, "a b c");
}

#[tokio::test]
async fn a_token_that_its_guard_holds_back_interrupts_nothing() {
    let source = main_activity(
        "regions: { r: [a, w] }",
        "a: noop, w: { wait: 1ms }, never: noop, after: noop",
        "a -> never [false] !r; w -> after",
    );
    let (outcome, trace) = run(&source, json!({})).await;
    assert_eq!((stuck_nodes(&outcome), trace.as_str()), (vec!["Main.a".to_owned()], "a w after"));
}

#[tokio::test]
async fn the_winner_may_fork_outside_or_come_back_in() {
    let source = main_activity(
        "outputs: { got: { many: true } }, vars: { n: 0 }, regions: { r: [work, alarm] }",
        "s: initial, m: merge, work: { wait: 1h }, alarm: { eval: { n: vars.n + 1 }, set: { n: n } },
         f: fork, more: decision, end: flow_final",
        "s -> m; m -> work; alarm.n -> f !r; f -> got; f -> more; more -> m [token < 3]; more -> end [else]",
    );
    assert_yields(&source, json!({}), json!({ "got": [1, 2, 3] })).await;
}

#[tokio::test]
async fn an_action_without_edges_runs_only_while_its_region_is_entered() {
    let source = main_activity(
        "regions: { r: [one, two, watch] }",
        "before: { task: before }, one: { task: one }, two: { task: two }, watch: { task: watch }, d: decision, end: flow_final, pause: { task: before }",
        "before.v -> one.v; one -> two; two.again -> d; d -> pause [token]; d -> end [else]; pause.v -> one.v; watch -> end !r",
    );
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        for again in [true, false] {
            bench.assert_no_task("watch").await;
            bench.finish(&bench.task("before").await, json!({})).await;
            let watch = bench.task("watch").await;
            bench.finish(&bench.task("one").await, json!({})).await;
            bench.assert_no_task("watch").await;
            bench.finish(&bench.task("two").await, json!({ "again": again })).await;
            bench.assert_cancelled(&watch).await;
        }
        assert_eq!(result(&instance).await, json!({}));
        assert_eq!(bench.starts("watch"), 2);
    })
    .await;
}

#[tokio::test]
async fn an_inner_region_is_interrupted_alone_and_an_outer_one_with_it() {
    let source = main_activity(
        "outputs: { got: { many: true } }, regions: { inner: [a, slow], outer: [a, slow, b, c] }",
        "s: initial, f: fork, a: { task: a }, slow: { task: slow }, b: { task: b }, c: noop",
        "s -> f; f -> a; f -> slow; f -> b; a.v -> c.v !inner; c.v -> got; b.v -> got !outer",
    );
    on_both_stores(&source, async |bench| {
        for inner_first in [true, false] {
            let instance = bench.start(json!({})).await;
            let (a, slow, b) =
                (bench.task("a").await, bench.task("slow").await, bench.task("b").await);
            if inner_first {
                bench.finish(&a, json!({ "v": "a" })).await;
                bench.assert_cancelled(&slow).await;
            }
            bench.finish(&b, json!({ "v": "b" })).await;
            assert_eq!(
                result(&instance).await["got"],
                if inner_first { json!(["a", "b"]) } else { json!(["b"]) }
            );
        }
    })
    .await;
}

#[tokio::test]
async fn a_dropped_token_is_not_joined_later_and_a_dropped_value_is_not_read() {
    let source = main_activity(
        "regions: { r: [a, s, stop] }",
        "a: noop, s: datastore, stop: { wait: 1ms }, j: join, joined: noop, read: noop, after: noop",
        "a -> j; a -> s; stop -> after !r; after -> j; j -> joined; s -> read.v; after -> read",
    );
    on_both_stores(&source, async |bench| {
        assert_eq!(stuck_nodes(&bench.run(json!({})).await), ["Main.read", "Main.after"]);
        assert_eq!(bench.trace(), "a stop after");
    })
    .await;
}

#[tokio::test]
async fn a_failed_child_in_a_region_no_longer_blocks_once_it_is_interrupted() {
    let source = main_activity(
        "regions: { r: [c, stop] }",
        "c: { call: Child }, stop: { task: stop }, after: { task: after }",
        "stop -> after !r",
    ) + &activity("Child", "", "a: { eval: { x: 1 / 0 } }", "");
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        bench.until(|event| matches!(event.kind, EventKind::StatusChanged { .. })).await;
        bench.finish(&bench.task("stop").await, json!({})).await;
        bench.finish(&bench.task("after").await, json!({})).await;
        assert_eq!(result(&instance).await, json!({}));
    })
    .await;
}

#[tokio::test]
async fn work_that_starts_with_the_instance_keeps_its_region_entered_only_while_it_runs() {
    let source = main_activity(
        "regions: { r: [work, cancel, timeout] }",
        "work: { task: work }, cancel: { accept: cancel }, timeout: { wait: 1h }, next: noop, undo: noop",
        "work -> next; cancel -> undo.why !r; timeout -> undo.why !r",
    );
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        bench.finish(&bench.task("work").await, json!({})).await;
        assert_eq!(result(&instance).await, json!({}));
        assert_eq!(bench.trace(), "work cancel timeout next");

        let (instance, work) = (bench.start(json!({})).await, bench.task("work").await);
        instance.signal("cancel", ()).await.unwrap();
        assert_eq!((result(&instance).await, bench.starts("undo")), (json!({}), 1));
        bench.assert_cancelled(&work).await;
    })
    .await;
}
