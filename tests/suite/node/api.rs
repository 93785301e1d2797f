//! Models and instances over HTTP.

use super::*;

#[tokio::test]
async fn an_instance_and_its_callees_keep_the_version_that_they_started_with() {
    let version = |n: u8| {
        main_activity("outputs: [n]", "t: { task: work }, c: { call: Child }", "t -> c; c.n -> n")
            + &activity(
                "Child",
                "outputs: [n]",
                &format!("a: {{ eval: {{ n: {n} }} }}"),
                "a.n -> n",
            )
    };
    let mut node = Node::start(&["--node-name", "one"]);
    let api = node.api.clone();
    let first = api.deploy(&version(1)).await["activities"].clone();
    assert_eq!(api.deploy(&format!("# the same\n{}", version(1))).await["activities"], first);
    let old = api.start(json!({})).await;
    assert_ne!(api.deploy(&version(2)).await["activities"][0]["version"], first[0]["version"]);
    node.restart();
    let new = api.start(json!({})).await;
    for _ in 0..2 {
        api.complete(&api.next_task("work").await, json!({})).await.ok();
    }
    let (old, new) = (api.wait(&old).await, api.wait(&new).await);
    assert_eq!((&old["outputs"]["n"], &new["outputs"]["n"]), (&json!(1), &json!(2)));
    let child = api.show(&text(&old["children"][0])).await;
    assert_eq!(
        [&child["version"], &child["parent"], &child["node"]],
        [&first[1]["version"], &old["id"], &json!("one")]
    );
}

#[tokio::test]
async fn the_same_id_is_the_same_instance_and_other_inputs_conflict() {
    let node = Node::with_model(&one_task("")).await;
    let start = |x: u8| {
        node.api.post(
            "/v1/instances",
            json!({ "activity": "Main", "id": "größe 7.1", "inputs": { "x": x } }),
        )
    };
    let (a, b, c) = tokio::join!(start(1), start(1), start(1));
    assert_eq!([b.ok(), c.ok()], [a.body.clone(), a.body]);
    start(2).await.refused(409, "id_conflict");
    let tasks = node.api.poll(json!({ "tasks": ["work"], "max": 9 })).await;
    assert_eq!(tasks.len(), 1);
    node.api.complete(&tasks[0], json!({ "y": 5 })).await.ok();
    node.api.deploy(&main_activity("inputs: [other]", "", "")).await;
    assert_eq!(start(1).await.ok()["outputs"], json!({ "y": 5 }));
}

#[tokio::test]
async fn lists_and_histories_come_in_pages() {
    let node = Node::with_model(&(one_task("") + &activity("Other", "", "", ""))).await;
    let api = &node.api;
    let mut ids = Vec::new();
    for x in 0..5 {
        ids.insert(0, api.start(json!({ "x": x })).await);
    }
    api.post("/v1/instances", json!({ "activity": "Other" })).await.ok();
    api.complete(&api.next_task("work").await, json!({ "y": 9 })).await.ok();
    let listed = async |query| {
        api.pages(&format!("/v1/instances?limit=2&{query}&"), "instances")
            .await
            .iter()
            .map(|one| text(&one["id"]))
            .collect::<Vec<_>>()
    };
    assert_eq!(listed("status=&activity=Main").await, ids);
    assert_eq!(listed("status=running").await, ids[..4]);
    assert_eq!(listed("status=completed&activity=Main").await, ids[4..]);

    let events = api.pages(&format!("/v1/instances/{}/history?limit=4&", ids[4]), "events").await;
    let told: Vec<_> =
        events.iter().map(|event| format!("{} {}", event["seq"], text(&event["type"]))).collect();
    assert_eq!(
        told,
        [
            "1 started",
            "2 token_moved",
            "3 action_started",
            "4 action_finished",
            "5 token_moved",
            "6 status_changed"
        ]
    );
    assert_eq!(
        [&events[4]["from"], &events[4]["to"], &events[3]["outputs"]],
        [&json!(["t.y"]), &json!("y"), &json!({ "y": 9 })]
    );
}

#[tokio::test]
async fn a_paused_tree_starts_nothing_and_its_results_wait() {
    let source = main_activity(
        "",
        "c: { call: Child }, t: { task: work }, next: { task: next }",
        "t -> next",
    ) + &activity("Child", "", "t: { task: inner }", "");
    let mut node = Node::with_model(&source).await;
    let api = node.api.clone();
    let id = api.start(json!({})).await;
    let task = api.next_task("work").await;
    let paused = api.command(&id, "pause").await;
    assert_eq!(
        (&paused["status"], &api.wait(&text(&paused["children"][0])).await["status"]),
        (&json!("paused"), &json!("paused"))
    );
    api.complete(&task, json!({})).await.ok();
    node.restart();
    api.complete(&task, json!({})).await.ok();
    assert!(api.poll(json!({ "tasks": ["work", "next", "inner"] })).await.is_empty());
    assert_eq!(api.command(&id, "resume").await["status"], "running");
    for name in ["next", "inner"] {
        api.complete(&api.next_task(name).await, json!({})).await.ok();
    }
    assert_eq!(api.wait(&id).await["status"], "completed");
    assert_eq!(api.command(&id, "pause").await["status"], "completed");
}

#[tokio::test]
async fn a_failed_child_keeps_its_tokens_through_a_restart_and_goes_on_after_a_retry() {
    let source = main_activity("outputs: [y]", "c: { call: Child }", "c.y -> y")
        + &activity(
            "Child",
            "outputs: [y]",
            "a: { eval: { v: 4 } }, t: { task: work }, j: join",
            "a.v -> j; t.v -> j; j -> y",
        );
    let mut node = Node::with_model(&source).await;
    let api = node.api.clone();
    let id = api.start(json!({})).await;
    let task = api.next_task("work").await;
    api.report(&task, "fail", json!({ "code": "declined", "message": "no funds", "retry": false }))
        .await
        .ok();
    assert_eq!(api.wait(&text(&task["instance"])).await["error"]["code"], "declined");
    node.restart();
    let root = api.show(&id).await;
    assert_eq!(
        (&root["status"], &root["blocked_by"]),
        (&json!("running"), &json!([task["instance"]]))
    );
    api.complete(&task, json!({})).await.refused(409, "task_closed");

    api.command(&id, "retry").await;
    let again = api.next_task("work").await;
    assert_eq!((&again["id"], &again["attempt"]), (&task["id"], &json!(2)));
    api.complete(&again, json!({ "v": 5 })).await.ok();
    assert_eq!(api.wait(&id).await["outputs"]["y"], json!([4, 5]));
}

#[tokio::test]
async fn retention_removes_ended_instances_and_no_others() {
    let source = one_task("")
        + &activity("Stuck", "outputs: [y]", "", "")
        + &activity("Fails", "", "a: { eval: { x: 1 / 0 } }", "");
    for store in ["sqlite:advm.db", "memory"] {
        let node = Node::start(&["--retention", "1ms", "--store", store]);
        node.api.deploy(&source).await;
        for activity in ["Stuck", "Fails", "Main", "Main"] {
            node.api.post("/v1/instances", json!({ "activity": activity })).await.ok();
        }
        let task = node.api.next_task("work").await;
        node.api.complete(&task, json!({})).await.ok();
        eventually(async || {
            (node.api.get(&format!("/v1/instances/{}", text(&task["instance"]))).await.status
                == 404)
                .then_some(())
        })
        .await;
        let left: Vec<_> =
            node.api.all_instances().await.iter().map(|one| text(&one["status"])).collect();
        assert_eq!(left, ["running", "failed", "stuck"]);
    }
}

#[tokio::test]
async fn every_refusal_is_a_problem_with_a_code() {
    let node = Node::with_model(&main_activity("inputs: { x: int }", "", "")).await;
    for (path, body, status, code, cause) in [
        (
            "/v1/models",
            "activities: { A: { edges: [a -> b] } }",
            422,
            "invalid_model",
            "no node `a`",
        ),
        ("/v1/instances", "{", 400, "bad_request", "EOF"),
        (
            "/v1/instances",
            r#"{"activity": "Main", "input": {}}"#,
            400,
            "bad_request",
            "unknown field `input`",
        ),
        ("/v1/instances", r#"{"activity": "Nope"}"#, 404, "unknown_activity", "`Nope`"),
        (
            "/v1/instances",
            r#"{"activity": "Main", "inputs": {"x": "1"}}"#,
            422,
            "bad_input",
            "`x` must be",
        ),
        (
            "/v1/instances",
            r#"{"activity": "Main", "inputs": {"x": 1}, "id": "a/b"}"#,
            422,
            "bad_input",
            "slash",
        ),
        (
            "/v1/instances?wait=soon",
            r#"{"activity": "Main"}"#,
            400,
            "bad_request",
            "not a duration",
        ),
        ("/v1/instances/nope/terminate", "", 404, "unknown_instance", "`nope`"),
        ("/v1/tasks/nope/complete", "", 404, "unknown_task", "`nope`"),
        ("/v1/tasks/nope.1.2/complete", "", 404, "unknown_task", "`nope.1.2`"),
        ("/v1/tasks/poll", r#"{"tasks": "work"}"#, 400, "bad_request", "tasks: "),
        ("/v1/nothing", "", 404, "unknown_route", "openapi"),
        ("/healthz", "", 405, "wrong_method", "openapi"),
    ] {
        let detail = node.api.post(path, body).await.refused(status, code);
        assert!(detail.contains(cause), "{detail}");
    }
    node.api.get("/v1/instances?status=asleep").await.refused(400, "bad_request");
    node.api.get("/v1/instances?cursor=x").await.refused(422, "bad_input");
    assert!(node.api.all_instances().await.is_empty());
}

#[tokio::test]
async fn the_description_has_every_route_and_resolves_its_references() {
    let node = Node::start(&["--store", "memory"]);
    let description = node.api.get("/openapi.json").await.ok();
    assert_eq!(description["paths"].as_object().unwrap().len(), 23);
    let whole = description.to_string();
    for reference in whole.split(r##""$ref":"#"##).skip(1).filter_map(|rest| rest.split('"').next())
    {
        assert!(description.pointer(reference).is_some(), "{reference}");
    }
    node.api.deploy(&main_activity("", "", "")).await;
    let shown = node.api.show(&node.api.start(json!({})).await).await;
    assert!(shown.as_object().unwrap().keys().all(|field| {
        description["components"]["schemas"]["InstanceState"]["properties"].get(field).is_some()
    }));
}

#[tokio::test]
async fn one_retry_reaches_every_failed_task() {
    let node = Node::with_model(&main_activity(
        "",
        "a: { task: work }, b: { task: work }, c: { task: work }",
        "",
    ))
    .await;
    let id = node.api.start(json!({})).await;
    for task in node.api.poll(json!({ "tasks": ["work"], "max": 9 })).await {
        node.api.report(&task, "fail", json!({ "retry": false })).await.ok();
    }
    assert_eq!(node.api.command(&id, "retry").await["status"], "running");
    assert_eq!(node.api.poll(json!({ "tasks": ["work"], "max": 9 })).await.len(), 3);
}

#[tokio::test]
async fn an_id_that_is_used_again_gets_nothing_of_the_old_instance() {
    let node = Node::start(&["--retention", "0s"]);
    let api = &node.api;
    let nodes = "t: { task: own }, d: { task: detached, detach: true }, c: { call: Child, detach: true, async: false }";
    api.deploy(&(main_activity("", nodes, "") + &activity("Child", "", "t: { task: inner }", "")))
        .await;
    let start =
        async || api.post("/v1/instances", json!({ "activity": "Main", "id": "again" })).await.ok();
    start().await;
    let (own, inner) = (api.next_task("own").await, api.next_task("inner").await);
    api.command("again", "pause").await;
    api.command("again", "terminate").await;
    eventually(async || (api.get("/v1/instances/again").await.status == 404).then_some(())).await;

    assert_eq!(start().await["children"].as_array().unwrap().len(), 1);
    api.complete(&own, json!({})).await.refused(404, "unknown_task");
    assert_eq!(api.poll(json!({ "tasks": ["detached"], "max": 9 })).await.len(), 2);
    // The old child was paused with its caller, and resumed at its caller's end.
    api.complete(&inner, json!({})).await.ok();
    eventually(async || {
        (api.get(&format!("/v1/instances/{}", text(&inner["instance"]))).await.status == 404)
            .then_some(())
    })
    .await;
    api.complete(&api.next_task("own").await, json!({})).await.ok();
    assert_eq!(api.show("again").await["status"], "running");
}
