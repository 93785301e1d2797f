//! The routes that the console reads, on every store.

use serde_json::{Value as Json, json};

use crate::{cluster::Cluster, node::*, support::*};

fn source(label: &str) -> String {
    main_activity(
        "inputs: { n: int }, vars: { count: 3 }",
        &format!(
            "f: fork, work: {{ task: work, label: {label}, lane: Desk, out: {{ done: bool }} }}, j: join, e: final"
        ),
        "n -> f; f -> work.n; f -> j; work.done -> j; j -> e",
    )
}

async fn check_reads(apis: &[Api]) {
    let (api, other) = (&apis[0], &apis[apis.len() - 1]);
    let mut versions = Vec::new();
    for label in ["Old", "New"] {
        versions.push(api.deploy(&source(label)).await["activities"][0]["version"].clone());
    }
    let listed = |version: &Json, current| json!({ "name": "Main", "label": null, "version": version, "current": current });
    assert_eq!(other.pages("/v1/models?", "activities").await, [listed(&versions[1], true)]);
    let all = other.pages("/v1/models?all=true&", "activities").await;
    assert!(all.len() == 2 && all.contains(&listed(&versions[0], false)), "{all:?}");
    let described = other.get(&format!("/v1/models/{}?check=true", text(&versions[0]))).await.ok();
    assert_eq!(
        described["activities"][0]["inputs"],
        json!([{ "name": "n", "schema": { "type": "integer" }, "optional": false }])
    );
    assert!(text(&described["source"]).contains("Old") && described["diagnostics"] == json!([]));
    other.get("/v1/models/abc").await.refused(404, "unknown_version");
    other
        .get(&format!("/v1/models/{}/diagrams/Nope", text(&versions[0])))
        .await
        .refused(404, "unknown_activity");

    let mut ids = Vec::new();
    for n in 0..5 {
        ids.push(api.start(json!({ "n": n })).await);
    }
    let queue = async |query: String| {
        other.get(&format!("/v1/tasks?{query}")).await.ok()["queues"][0].take()
    };
    eventually(async || (queue(String::new()).await["tasks"].get(4)).map(drop)).await;
    let (mut page, mut tasks) = (queue("limit=2".into()).await, Vec::new());
    loop {
        tasks.extend(page["tasks"].as_array().unwrap().clone());
        let Some(cursor) = page["next"].as_str() else { break };
        page = queue(format!("task=work&limit=2&cursor={cursor}")).await;
    }
    assert_eq!(tasks.iter().map(|task| text(&task["instance"])).collect::<Vec<_>>(), ids);
    assert_eq!(
        (&tasks[4]["lane"], &tasks[4]["label"], &tasks[4]["inputs"]),
        (&json!("Desk"), &json!("New"), &json!({ "n": 4 }))
    );
    other.get("/v1/tasks?task=work&cursor=x").await.refused(422, "bad_input");

    let contents = other.get(&format!("/v1/instances/{}/tokens", ids[4])).await.ok();
    let expected = json!([
        { "node": "work", "queue": "work", "state": "running", "value": { "n": 4 } },
        { "node": "f", "queue": "f", "state": "output", "value": 4 },
    ]);
    assert_eq!((&contents["tokens"], &contents["vars"]), (&expected, &json!({ "count": 3 })));
    assert_eq!(contents["tasks"], json!([tasks[4]]));

    // Looking has leased nothing.
    assert_eq!(api.next_task("work").await["attempt"], 1);
    assert_eq!(queue(String::new()).await["tasks"].as_array().unwrap().len(), 4);
}

#[tokio::test]
async fn models_tasks_and_tokens_are_read_from_a_local_store() {
    for flags in [&["--store", "memory"][..], &[]] {
        let node = Node::start(flags);
        check_reads(std::slice::from_ref(&node.api)).await;
    }
}

#[tokio::test]
async fn models_tasks_and_tokens_are_read_from_any_node_of_a_cluster() {
    check_reads(&Cluster::start(2, &source("Old")).await.apis()).await;
}

#[tokio::test]
async fn deploying_gives_the_warnings_of_check() {
    let source = main_activity(
        "inputs: [x]",
        "d: decision, j: join, a: noop",
        "x -> d; d -> j [token]; d -> j [else]; j -> a",
    );
    let mut checked = advm_on("check", &source, &["--json"]).json()["diagnostics"].take();
    checked.as_array_mut().unwrap().iter_mut().for_each(|it| it["file"] = "model".into());
    let node = Node::start(&["--store", "memory"]);
    assert_eq!(
        (&node.api.deploy(&source).await["diagnostics"], &checked[0]["code"]),
        (&checked, &json!("deadlock"))
    );
}

#[tokio::test]
async fn only_the_consoles_files_need_no_token() {
    let token = "worker-0123456789ab";
    let node = Node::start(&["--store", "memory", "--worker-token", token]);
    for path in ["/", "/console/app.js"] {
        let policy = node.api.get(path).await.headers["content-security-policy"].clone();
        assert!(policy.to_str().unwrap().starts_with("default-src 'none'; script-src 'self';"));
    }
    for (path, status) in [
        ("/v1/session", 200),
        ("/v1/tasks", 200),
        ("/v1/models", 403),
        ("/v1/instances/a/tokens", 403),
        ("/console/other", 403),
    ] {
        node.api.get(path).await.refused(401, "unauthorized");
        let request = node.api.request(reqwest::Method::GET, path).bearer_auth(token);
        assert_eq!(send(request).await.unwrap().status, status, "{path}");
    }
}
