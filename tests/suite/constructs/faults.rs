//! The `error` pin, and faults that climb through calls.

use advm_runtime::{Cause, Status};

use super::*;

#[tokio::test]
async fn a_fault_goes_to_the_error_pin_alone_and_a_success_everywhere_else() {
    let source = main_activity(
        "inputs: [d], outputs: { y: { optional: true }, e: { optional: true } }, vars: { n: 0 }",
        "a: { eval: { y: 6 / d }, set: { n: y } }, next: noop",
        "d -> a.d; a.y -> y; a -> next; a.error -> e",
    );
    on_both_stores(&source, async |bench| {
        let outputs = completed(&bench.run(json!({ "d": 0 })).await);
        let message = "`a` can't compute `y: 6 / d`: division by zero";
        assert_eq!(outputs, json!({ "e": { "code": "eval_error", "message": message } }));
        assert_eq!((bench.trace().as_str(), bench.all("variables_set").len()), ("a", 0));
        assert_eq!(bench.all("action_failed")[0]["caught"], true);
        assert_eq!(completed(&bench.run(json!({ "d": 2 })).await), json!({ "y": 3 }));
    })
    .await;
}

#[tokio::test]
async fn a_task_is_caught_when_it_has_no_attempt_left() {
    for (options, code) in [
        ("", "broken"),
        ("async: true", "broken"),
        ("timeout: 1ms, retry: { attempts: 2, delay: 1ms }", "timeout"),
    ] {
        let source =
            main_activity("outputs: [e]", &format!("t: {{ task: t, {options} }}"), "t.error -> e");
        on_both_stores(&source, async |bench| {
            let instance = bench.start(json!({})).await;
            if code == "broken" {
                bench.fail(&bench.task("t").await).await;
            }
            assert_eq!(result(&instance).await["e"]["code"], code);
        })
        .await;
    }
}

fn nested(top_edges: &str) -> String {
    main_activity("outputs: [e]", "c: { call: Middle }", top_edges)
        + &activity("Middle", "", "c: { call: Leaf }, beside: { task: beside }", "")
        + &activity("Leaf", "", "t: { task: leaf }, w: { wait: 1h }", "")
}

#[tokio::test]
async fn a_fault_climbs_past_a_busy_caller_and_ends_the_subtree() {
    on_both_stores(&nested("c.error -> e"), async |bench| {
        let instance = bench.start(json!({})).await;
        let (beside, leaf) = (bench.task("beside").await, bench.task("leaf").await);
        bench.fail(&leaf).await;
        assert_eq!(result(&instance).await["e"]["code"], "broken");
        assert_eq!(bench.count(Status::Terminated), 2);
        bench.assert_cancelled(&beside).await;
        bench.engine.idle().await;
    })
    .await;
}

#[tokio::test]
async fn the_nearest_handler_takes_it() {
    let source = main_activity(
        "outputs: [who]",
        "c: { call: Middle }, h: { eval: { who: \"'top'\" } }",
        "c.who -> who; c.error -> h; h.who -> who",
    ) + &activity(
        "Middle",
        "outputs: [who]",
        "c: { call: Leaf }, h: { eval: { who: e.code } }",
        "c.error -> h.e; h.who -> who",
    ) + &activity("Leaf", "", "a: noop, b: noop", "a -> b [token.x]");
    assert_yields(&source, json!({}), json!({ "who": "guard_error" })).await;
    assert_eq!(advm_on("run", &source, &[]).json(), json!({ "who": "guard_error" }));
}

#[tokio::test]
async fn a_child_that_is_terminated_by_hand_is_caught_and_a_failed_one_is_ended() {
    let source = main_activity(
        "outputs: { e: { many: true } }",
        "s: initial, c: { call: Child }, d: decision",
        "s -> c.go; c.error -> d; d -> c.go [token.code == 'broken']; d -> e [else]",
    ) + &activity("Child", "inputs: [go]", "t: { task: t }", "");
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        let first = bench.task("t").await;
        bench.fail(&first).await;
        let second = bench.task("t").await;
        bench
            .until(|event| {
                matches!(event.kind, EventKind::StatusChanged { cause: Some(Cause::Cancelled), .. })
            })
            .await;
        bench.engine.instance(&second.instance).await.unwrap().terminate().await.unwrap();
        assert_eq!(result(&instance).await["e"][0]["code"], "terminated");
    })
    .await;
}

#[tokio::test]
async fn a_fault_that_waits_behind_another_is_still_caught_after_the_retry() {
    let source = main_activity(
        "outputs: { e: { many: true } }",
        "a: { task: a }, b: { task: b }",
        "b.error -> e",
    );
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        bench.fail(&bench.task("a").await).await;
        bench.fail(&bench.task("b").await).await;
        assert_eq!(fault_code(&instance.wait().await.unwrap()), "broken");
        instance.retry().await.unwrap();
        bench.finish(&bench.task("a").await, json!({})).await;
        assert_eq!(result(&instance).await["e"][0]["code"], "broken");
    })
    .await;
}

#[test]
fn advm_run_ends_only_at_a_fault_that_nothing_catches() {
    let flags = ["--json", "--worker", "leaf=exit 1", "--worker", "beside=cat"];
    let once = |source: String| source.replace("task: leaf", "task: leaf, retry: { attempts: 1 }");
    let caught = advm_on("run", once(nested("c.error -> e")), &flags).json();
    assert_eq!(caught["outputs"]["e"]["code"], "task_failed", "{caught}");
    assert_eq!(advm_on("run", once(nested("c -> e")), &flags).json()["status"], "failed");
}

#[test]
fn no_handler_catches_the_end_of_a_dry_run() {
    let source = main_activity("", "c: { call: Loop }, end: final", "c.error -> end")
        + &activity("Loop", "", "s: initial, a: noop", "s -> a.x; a.x -> a.x");
    assert_eq!(
        advm_on("run", source, &["--dry-run", "--json"]).json()["error"]["code"],
        "step_limit"
    );
}

#[tokio::test]
async fn a_detached_task_that_has_failed_for_good_takes_no_late_result() {
    let source = main_activity("", "d: { task: d, detach: true }, a: { accept: go }", "d -> a");
    on_both_stores(&source, async |bench| {
        bench.start(json!({})).await;
        let task = bench.task("d").await;
        bench.fail(&task).await;
        let refusal = bench.engine.complete_task(&task.id, ()).await.unwrap_err().to_string();
        assert!(refusal.contains("has failed") || refusal.contains("no task"), "{refusal}");
    })
    .await;
}

#[tokio::test]
async fn a_workers_code_never_means_what_the_engines_does() {
    for code in ["step_limit", "unreadable_record", "terminated", "timeout", "panic"] {
        let error = || TaskError::new("it broke").with_code(code).permanent();
        on_both_stores(&nested("c.error -> e"), async |bench| {
            let instance = bench.start(json!({})).await;
            bench.engine.fail_task(&bench.task("leaf").await.id, None, error()).await.unwrap();
            assert_eq!(result(&instance).await["e"]["code"], code);
        })
        .await;
        on_both_stores(&main_activity("", "t: { task: t }", ""), async |bench| {
            let instance = bench.start(json!({})).await;
            bench.engine.fail_task(&bench.task("t").await.id, None, error()).await.unwrap();
            assert_eq!(fault_code(&instance.wait().await.unwrap()), code);
            assert_eq!(instance.contents().await.unwrap().tokens.len(), 1);
            instance.retry().await.unwrap();
            bench.finish(&bench.task("t").await, json!({})).await;
            result(&instance).await;
        })
        .await;
    }
}
