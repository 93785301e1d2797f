//! Faults that users of other engines have reported.

use std::collections::BTreeMap;

use super::*;

#[tokio::test]
async fn a_task_of_a_terminated_instance_is_never_handed_out() {
    let source = main_activity(
        "",
        "c: { call: Child }, t: { task: work }, u: { task: work, retry: { delay: 0s } }",
        "",
    ) + &activity("Child", "", "t: { task: work }", "");
    let mut node = Node::with_model(&source).await;
    for _ in 0..30 {
        let id = node.api.start(json!({})).await;
        let expiring = node.api.poll(json!({ "tasks": ["work"], "lease": "1ms" })).await.remove(0);
        assert_eq!(node.api.command(&id, "terminate").await["status"], "terminated");
        assert_eq!(
            node.api.poll(json!({ "tasks": ["work"], "wait": "3ms" })).await,
            [] as [Json; 0]
        );
        node.api.complete(&expiring, json!({})).await.refused(409, "task_closed");
    }
    node.restart();
    assert!(node.api.poll(json!({ "tasks": ["work"] })).await.is_empty());
    node.assert_nothing_is_left().await;
}

#[tokio::test]
async fn when_completion_races_terminate_one_wins_and_the_caller_learns_which() {
    let node = Node::with_model(&one_task("")).await;
    let mut winners = BTreeMap::<String, u32>::new();
    for round in 0..150 {
        let id = node.api.start(json!({})).await;
        let task = node.api.next_task("work").await;
        // Each side is held back by some round trips in turn, so that both win.
        let head_start = async |trips| {
            for _ in 0..trips {
                node.api.get("/healthz").await;
            }
        };
        let complete = async {
            head_start(round % 3).await;
            node.api.complete(&task, json!({ "y": 1 })).await.status
        };
        let terminate = async {
            head_start(round % 2).await;
            node.api.command(&id, "terminate").await
        };
        let (completion, instance) = tokio::join!(complete, terminate);
        let seen = json!([completion, instance["status"], instance["outputs"]]);
        assert!(
            seen == json!([200, "completed", { "y": 1 }]) || seen == json!([409, "terminated", {}]),
            "{seen}"
        );
        assert_eq!(node.api.show(&id).await, instance);
        *winners.entry(text(&instance["status"])).or_default() += 1;
    }
    assert_eq!(winners.len(), 2, "{winners:?}");
}

#[tokio::test]
async fn a_child_that_completes_while_its_parent_terminates_leaves_nothing_stuck() {
    let source = main_activity("", "c: { call: Child }, after: { wait: 1h }", "c -> after")
        + &activity("Child", "", "t: { task: work }", "");
    for idle_after in ["10s", "0s"] {
        let node = Node::start(&["--idle-after", idle_after]);
        node.api.deploy(&source).await;
        for _ in 0..60 {
            let id = node.api.start(json!({})).await;
            let task = node.api.next_task("work").await;
            let (parent, completion) = tokio::join!(
                node.api.command(&id, "terminate"),
                node.api.complete(&task, json!({}))
            );
            let child = node.api.show(&text(&task["instance"])).await;
            assert_eq!(parent["status"], "terminated");
            assert_eq!(
                child["status"],
                if completion.status == 200 { "completed" } else { "terminated" }
            );
        }
        node.assert_nothing_is_left().await;
    }
}

#[tokio::test]
async fn an_activity_that_keeps_calling_itself_stops_when_its_root_is_terminated() {
    for nodes in [
        "c: { call: Main }",
        "c: { call: Main, async: true }",
        "c: { call: Main }, d: { call: Main }",
    ] {
        let node = Node::with_model(&main_activity("", nodes, "")).await;
        let id = node.api.start(json!({})).await;
        eventually(async || (node.query("SELECT count(*) FROM instances") > 50).then_some(()))
            .await;
        assert_eq!(node.api.command(&id, "terminate").await["status"], "terminated");
        node.assert_nothing_is_left().await;
        // The cascade caught up: it didn't just wait for a limit to stop the calls.
        let metrics = node.api.metrics().await;
        let count = |status| {
            *metrics.get(&format!("advm_instances_total{{status=\"{status}\"}}")).unwrap_or(&0.0)
        };
        assert!(count("terminated") > 50.0 && count("failed") == 0.0, "{nodes}: {metrics:?}");
    }
}

#[tokio::test]
async fn every_descendant_gets_an_end_time_and_a_cause() {
    let source = main_activity(
        "",
        "a: { call: Middle }, b: { call: Middle, async: true }, t: { task: finish }, done: final",
        "t -> done",
    ) + &activity(
        "Middle",
        "",
        "waits: { call: Leaf }, fails: { call: Faulty }, sticks: { call: Stuck }",
        "",
    ) + &activity("Leaf", "", "w: { wait: 30d }", "")
        + &activity("Faulty", "", "a: { eval: { x: 1 / 0 } }", "")
        + &activity("Stuck", "outputs: [y]", "", "");
    for by_final in [false, true] {
        let mut node = Node::with_model(&source).await;
        let id = node.api.start(json!({})).await;
        eventually(async || {
            (node.query("SELECT count(DISTINCT instance) FROM snapshots") == 9).then_some(())
        })
        .await;
        node.restart();
        if by_final {
            node.api.complete(&node.api.next_task("finish").await, json!({})).await.ok();
        } else {
            node.api.command(&id, "terminate").await;
        }
        node.assert_nothing_is_left().await;
        let instances = node.api.all_instances().await;
        assert_eq!(instances.len(), 9);
        for instance in instances {
            let cause = match text(&instance["activity"]).as_str() {
                "Main" => json!((!by_final).then_some("request")),
                "Middle" if by_final => json!("parent_completed"),
                _ => json!("parent_terminated"),
            };
            assert!(
                instance["cause"] == cause && text(&instance["ended_at"]).ends_with('Z'),
                "{instance}"
            );
            assert_eq!(
                node.api.history(&text(&instance["id"])).await.pop().unwrap()["cause"],
                cause
            );
        }
    }
}

#[tokio::test]
async fn a_30_digit_integer_is_refused_naming_the_field() {
    let node = Node::with_model(&one_task("")).await;
    let order = r#"{"lines": [{"id": 123456789012345678901234567890}]}"#;
    let refusal = node
        .api
        .post("/v1/instances", format!(r#"{{"activity": "Main", "inputs": {{"x": {order}}}}}"#))
        .await;
    assert!(refusal.refused(422, "bad_input").contains("`x.lines[0].id`"));

    let id = node.api.start(json!({ "x": i64::MAX })).await;
    let task = node.api.next_task("work").await;
    let refusal = node
        .api
        .post(
            &format!("/v1/tasks/{}/complete", text(&task["id"])),
            format!(r#"{{"outputs": {{"y": {order}}}}}"#),
        )
        .await;
    assert!(refusal.refused(422, "bad_output").contains("`y.lines[0].id`"));
    node.api.complete(&task, json!({ "y": task["inputs"]["x"] })).await.ok();
    assert_eq!(node.api.show(&id).await["outputs"]["y"], i64::MAX);
}

#[tokio::test]
async fn a_loop_of_200_000_rounds_keeps_a_snapshot_of_constant_size() {
    let nodes = "step: { eval: { n: n - 1 } }, more: decision, t: { task: work }";
    let node = Node::with_model(&main_activity(
        "inputs: [n]",
        nodes,
        "n -> step.n; step.n -> more; more -> step.n [token > 0]; more -> t [else]",
    ))
    .await;
    node.api.start(json!({ "n": 200_000 })).await;
    let mut sizes = Vec::new();
    eventually(async || {
        sizes.push(node.query("SELECT sum(length(bytes)) FROM snapshots"));
        node.api.poll(json!({ "tasks": ["work"] })).await.pop()
    })
    .await;
    // At first it is only in the journal.
    let sizes = Vec::from_iter(sizes.into_iter().skip_while(|size| *size == 0));
    println!("snapshot bytes: {:?} to {:?}", sizes.iter().min(), sizes.iter().max());
    assert!(sizes.len() > 2 && sizes.iter().all(|size| (1..100).contains(size)), "{sizes:?}");
}
