//! No request exhausts or stalls a node, alone or among many. The nodes here have 4 GiB.
#![cfg(target_os = "linux")]

use futures_util::future::join_all;

use super::*;

/// A list whose tree takes 100 times its text: some 700 bytes for each item.
fn dense(items: usize) -> String {
    format!("[{}0]", r#"{"":0},"#.repeat(items))
}

fn start_with(x: &str) -> String {
    format!(r#"{{"activity": "Main", "inputs": {{"x": {x}}}}}"#)
}

/// Leaves the answer unparsed, since it repeats the inputs.
async fn status_of(request: RequestBuilder) -> u16 {
    request.send().await.unwrap().status().as_u16()
}

#[tokio::test]
async fn a_body_that_would_take_gigabytes_is_refused_on_every_route() {
    let node = Node::start_capped(&[]);
    let api = &node.api;
    api.deploy(&one_task("")).await;
    let id = api.start(json!({})).await;
    let task = text(&api.next_task("work").await["id"]);
    let each = |count: usize, item: &dyn Fn(usize) -> String| {
        (0..count).map(item).collect::<Vec<_>>().join(",")
    };
    // Each value is within its own limits.
    let value = dense(300_000);
    let values = each(14, &|n| format!(r#""k{n}": {value}"#));
    let results = each(14, &|_| format!(r#"{{"id": "{task}", "outputs": {{"y": {value}}}}}"#));
    for (path, body) in [
        ("instances".into(), format!(r#"{{"activity": "Main", "inputs": {{{values}}}}}"#)),
        (format!("instances/{id}/signals/go"), format!("{{{values}}}")),
        (format!("instances/{id}/migrate"), format!(r#"{{"mapping": {{{values}}}}}"#)),
        (format!("tasks/{task}/complete"), format!(r#"{{"outputs": {{{values}}}}}"#)),
        ("tasks/poll".into(), format!(r#"{{"tasks": [], "complete": [{results}]}}"#)),
        ("tasks/poll".into(), format!(r#"{{"tasks": [], "wait": {{{values}}}}}"#)),
    ] {
        let detail = api.post(&format!("/v1/{path}"), body).await.refused(413, "too_large");
        assert!(detail.contains("256 MiB of memory"), "{detail}");
    }
    api.post(&format!("/v1/tasks/{task}/complete"), "").await.ok();
}

/// Together their trees would take over 4 GiB, and a guard has each of them built.
#[tokio::test]
async fn many_dense_values_are_taken_or_put_off_and_can_be_read() {
    let node = Node::start_capped(&[]);
    let api = &node.api;
    let nodes = "d: decision, t: { task: work }, end: final";
    let edges = "x -> d; d -> t.x [size(token) > 0]; d -> end [else]";
    api.deploy(&main_activity("inputs: [x]", nodes, edges)).await;
    let body = start_with(&dense(100_000));
    let starts =
        (0..64).map(|_| status_of(api.request(Method::POST, "/v1/instances").body(body.clone())));
    let statuses = join_all(starts).await;
    assert!(statuses.iter().all(|status| matches!(status, 200 | 429)), "{statuses:?}");
    assert!(statuses.contains(&200));
    let lists = (0..4).map(|_| status_of(api.request(Method::GET, "/v1/instances")));
    assert_eq!(join_all(lists).await, [200; 4]);
    // Room comes back as the instances leave memory.
    let start =
        async || status_of(api.request(Method::POST, "/v1/instances").body(body.clone())).await;
    eventually(async || (start().await == 200).then_some(())).await;
}

/// As trees, these would pass the eighth of the memory at which starts are refused.
#[tokio::test]
async fn a_value_that_nothing_looks_into_takes_only_the_memory_of_its_text() {
    let node = Node::start_capped(&["--store", "memory"]);
    node.api.deploy(&one_task("")).await;
    for _ in 0..10 {
        let start = node.api.request(Method::POST, "/v1/instances");
        assert_eq!(status_of(start.body(start_with(&dense(100_000)))).await, 200);
    }
}

#[tokio::test]
async fn ordinary_records_may_fill_a_value() {
    let mut node = Node::start_capped(&[]);
    let api = node.api.clone();
    api.deploy(&one_task("")).await;
    let records = (0..120_000).map(|n| json!({ "id": n, "name": "Ada Lovel" }));
    let x = Json::from_iter(records);
    assert!(x.to_string().len() > 3_700_000);
    let id = api.start(json!({ "x": x })).await;
    node.restart();
    let task = api.next_task("work").await;
    api.complete(&task, json!({ "y": task["inputs"]["x"] })).await.ok();
    assert!(api.show(&id).await["outputs"]["y"] == x);
}

#[tokio::test]
async fn a_model_that_would_take_gigabytes_is_refused() {
    let node = Node::start_capped(&["--store", "memory"]);
    let nodes: String = (0..1000).map(|n| format!("a{n}: noop,")).collect();
    let copies: String = (0..260).map(|n| format!("  A{n}: *a\n")).collect();
    for source in [
        format!(r#"{{"types": {{"T": {{"const": {}}}}}}}"#, dense(1_000_000)),
        format!(r#"{{"_type": "Project", "x": {}}}"#, dense(1_000_000)),
        format!("@startuml\nstart\n{}@enduml", ":a;\n".repeat(1_000_000)),
        format!("activities:\n  Main: &a {{ nodes: {{ {nodes} }} }}\n{copies}"),
    ] {
        let answer = node.api.post("/v1/models", &source).await;
        assert_eq!(answer.body["diagnostics"][0]["code"], "too_large", "{source:.40}");
    }
    let wrong = format!("activities: {{ Main: {{ edges: [{}] }} }}", "a,".repeat(5000));
    let diagnostics = node.api.post("/v1/models", wrong).await.body["diagnostics"].clone();
    assert_eq!(diagnostics.as_array().unwrap().len(), 1001);
    assert!(diagnostics.to_string().contains("4000 more"));
}

/// The processor time of the node's threads whose names begin so, in clock ticks.
fn ticks_of(node: &Node, name: &str) -> u64 {
    let threads = std::fs::read_dir(format!("/proc/{}/task", node.process.id())).unwrap();
    let ticks = threads.filter_map(|thread| {
        let stat = std::fs::read_to_string(thread.ok()?.path().join("stat")).ok()?;
        let (_, fields) = stat.split_once(&format!("({name}"))?.1.split_once(") ")?;
        fields.split(' ').nth(11)?.parse::<u64>().ok()
    });
    ticks.sum()
}

#[tokio::test]
async fn costly_work_is_not_done_on_the_threads_that_serve_http() {
    let node = Node::start_capped(&["--store", "memory"]);
    let api = &node.api;
    // The node must notice that the name's types have changed.
    api.deploy(&main_activity("inputs: { x: list }", "", "")).await;
    api.start(json!({ "x": [] })).await;
    let rules = vec![json!({ "items": { "minimum": 0 } }); 300];
    let types = format!("types: {{ T: {} }}\n", json!({ "allOf": rules }));
    api.deploy(&(types + &main_activity("inputs: { x: T }", "", ""))).await;
    let small = start_with(&json!(vec![1; 200]).to_string());
    let large = start_with(&dense(100_000)).replace("Main", "Nope");
    for (body, status, threads) in [(small, 200, "advm-types"), (large, 404, "advm-json")] {
        let serving_before = ticks_of(&node, "tokio");
        let apart_before = ticks_of(&node, threads);
        eventually(async || {
            let start = api.request(Method::POST, "/v1/instances").body(body.clone());
            assert_eq!(status_of(start).await, status);
            (ticks_of(&node, threads) - apart_before >= 50).then_some(())
        })
        .await;
        assert!(ticks_of(&node, "tokio") - serving_before < 50);
    }
}
