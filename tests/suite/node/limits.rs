//! Each limit refuses clearly, and loses nothing.

use super::*;

#[tokio::test]
async fn values_are_taken_up_to_their_limits_and_survive_a_restart() {
    let mut node = Node::with_model(&one_task("")).await;
    let api = node.api.clone();
    let start = |x: &str| {
        api.post("/v1/instances", format!(r#"{{"activity": "Main", "inputs": {{"x": {x}}}}}"#))
    };
    let string = |bytes: usize| format!("\"{}\"", "x".repeat(bytes - 2));
    let nested = |depth: usize| "[".repeat(depth) + &"]".repeat(depth);
    assert!(start(&string((4 << 20) + 1)).await.refused(413, "too_large").contains("4 MiB"));
    for depth in [129, 1_000_000] {
        assert!(start(&nested(depth)).await.refused(422, "bad_input").contains("128 levels"));
    }
    for x in [string(4 << 20), nested(128)] {
        let id = text(&start(&x).await.ok()["id"]);
        node.restart();
        let task = api.next_task("work").await;
        api.complete(&task, json!({ "y": "x".repeat(4 << 20) })).await.refused(413, "too_large");
        api.complete(&task, json!({ "y": task["inputs"]["x"] })).await.ok();
        let returned = api.show(&id).await["outputs"]["y"].to_string();
        assert!(returned == x, "{returned:.200}");
        assert_eq!(api.history(&id).await.len(), 6);
    }
}

#[tokio::test]
async fn a_model_beyond_a_limit_is_refused_and_the_old_one_stays() {
    let node = Node::with_model(&one_task("")).await;
    node.api.post("/v1/models", "#".repeat((32 << 20) + 1)).await.refused(413, "too_large");
    let aliases = (1..30).fold("a0: &a0 [x, x]\n".to_owned(), |text, i| {
        format!("{text}a{i}: &a{i} [*a{p}, *a{p}]\n", p = i - 1)
    });
    let long = main_activity("", &format!("a: {{ eval: {{ x: 1{} }} }}", " + 1".repeat(5000)), "");
    for (source, cause) in [(aliases, "aliases expand"), (long, "longer than 16 KiB")] {
        assert!(
            node.api.post("/v1/models", source).await.refused(422, "invalid_model").contains(cause)
        );
    }
    node.api.start(json!({})).await;
    assert_eq!(node.api.next_task("work").await["attempt"], 1);
}

#[tokio::test]
async fn an_instance_at_a_limit_fails_with_its_tokens_and_can_be_terminated() {
    let diamonds = |text: &str| {
        (0..19)
            .map(|i| text.replace('#', &i.to_string()).replace('+', &(i + 1).to_string()))
            .collect::<String>()
    };
    // The initial node's token becomes 2^19, which wait at `b`. Then `a` would add twice as many.
    let nodes = diamonds("f#: fork, m+: merge,")
        + "m0: initial, a: noop, f: fork, b: noop, never: { task: t }";
    let edges = diamonds("m# -> f#; f# -> m+; f# -> m+;")
        + &"f -> m1;".repeat(4)
        + "a -> f; m19 -> b.x; never -> b";
    let flood = main_activity("", &nodes, &edges);
    let costly = main_activity(
        "",
        &format!("a: {{ eval: {{ x: '[1]{}' }} }}", ".map(a, [a, a])".repeat(50)),
        "",
    );
    for (source, code) in [(flood, "token_limit"), (costly, "eval_error")] {
        let mut node = Node::with_model(&source).await;
        let id = node.api.start(json!({})).await;
        node.restart();
        assert_eq!(node.api.command(&id, "retry").await["error"]["code"], code);
        assert_eq!(node.api.command(&id, "terminate").await["status"], "terminated");
        node.assert_nothing_is_left().await;
    }
}

#[tokio::test]
async fn overload_is_refused_at_once_and_terminate_still_works() {
    let node = Node::start(&["--max-requests", "2"]);
    let api = &node.api;
    api.deploy(&one_task("")).await;
    let id = api.start(json!({})).await;
    let task = api.next_task("work").await;
    let wait =
        async || admitted(async || api.get(&format!("/v1/instances/{id}?wait=100s")).await).await;
    let (first, second, ()) = tokio::join!(wait(), wait(), async {
        api.until_full().await;
        api.post("/v1/instances", json!({ "activity": "Main" })).await.refused(429, "overloaded");
        api.get("/readyz").await.ok();
        api.report(&task, "heartbeat", json!({})).await.ok();
        api.command(&id, "terminate").await;
    });
    assert_eq!([&first["status"], &second["status"]], ["terminated"; 2]);
    assert_eq!(api.all_instances().await.len(), 1);
}

#[tokio::test]
async fn a_large_value_can_fill_neither_the_store_nor_the_history() {
    let large = json!({ "x": "x".repeat(1 << 20) });
    let node = Node::with_model(&main_activity(
        "inputs: [x]",
        "f: fork, t: { task: work, concurrency: 999 }",
        &("x -> f;".to_owned() + &"f -> t.x;".repeat(999)),
    ))
    .await;
    assert_eq!(
        node.api.show(&node.api.start(large.clone()).await).await["error"]["code"],
        "token_limit"
    );

    node.api
        .deploy(&main_activity("inputs: [x]", "spin: noop", "x -> spin.x; spin.x -> spin.x"))
        .await;
    let id = node.api.start(large).await;
    assert_eq!(node.api.command(&id, "terminate").await["status"], "terminated");
    let events = node.api.get(&format!("/v1/instances/{id}/history?cursor=100&limit=3")).await.ok()
        ["events"]
        .clone();
    assert_eq!(
        events.as_array().unwrap().iter().filter(|event| event["values_omitted"] == true).count(),
        2,
        "{events}"
    );
}

#[tokio::test]
async fn a_schema_that_refers_to_itself_cannot_bring_the_node_down() {
    let node = Node::start(&["--store", "memory"]);
    for schema in [
        "{ $ref: '#' }",
        "{ allOf: [{ $ref: '#' }] }",
        "{ not: { $ref: '#' } }",
        "{ $defs: { a: { $ref: '#/$defs/b' }, b: { anyOf: [{ $ref: '#/$defs/a' }] } }, $ref: '#/$defs/a' }",
    ] {
        node.api
            .post(
                "/v1/models",
                format!("types: {{ T: {schema} }}\n{}", main_activity("inputs: { x: T }", "", "")),
            )
            .await;
        assert!(
            node.api
                .post("/v1/instances", json!({ "activity": "Main", "inputs": { "x": [1] } }))
                .await
                .status
                < 500,
            "{schema}"
        );
    }
}

#[tokio::test]
async fn those_who_wait_for_results_cannot_keep_the_workers_out() {
    let node = Node::start(&["--max-requests", "10"]);
    let api = &node.api;
    api.deploy(&one_task("")).await;
    let path = format!("/v1/instances/{}?wait=100s", api.start(json!({})).await);
    let waits = (0..10).map(|_| admitted(async || api.get(&path).await));
    let (answers, ()) = tokio::join!(futures_util::future::join_all(waits), async {
        api.until_full().await;
        api.complete(&api.next_task("work").await, json!({})).await.ok();
    });
    assert!(answers.iter().all(|instance| instance["status"] == "completed"));
}

#[tokio::test]
async fn a_connection_has_a_small_buffer_which_bounds_the_headers() {
    let node = Node::start(&[]);
    for (kibibytes, status) in [(30, 200), (33, 431)] {
        let request = node.api.request(reqwest::Method::GET, "/v1/instances");
        let answer = request.header("x-padding", "x".repeat(kibibytes << 10)).send().await;
        assert_eq!(answer.unwrap().status(), status);
    }
}
