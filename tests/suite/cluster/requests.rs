//! Any node answers any call.

use super::*;

#[tokio::test]
async fn every_call_works_through_a_node_that_does_not_hold_the_instance() {
    let cluster = Cluster::start(3, &one_task("retry: { attempts: 1 }, out: { y: int }")).await;
    let (holder, other, third) = (cluster.api(0), cluster.api(1), cluster.api(2));
    let id = start_on_node(other, "n0", json!({ "x": 1 })).await;
    let again = |x| json!({ "activity": "Main", "id": id, "inputs": { "x": x } });
    assert_eq!(third.post("/v1/instances", again(1)).await.ok()["id"], id);
    third.post("/v1/instances", again(2)).await.refused(409, "id_conflict");

    assert_eq!(other.command(&id, "pause").await["status"], "paused");
    assert!(third.poll(json!({ "tasks": ["work"] })).await.is_empty());
    assert_eq!(third.command(&id, "resume").await["status"], "running");
    let task = other.poll(json!({ "tasks": ["work"] })).await.remove(0);
    third.report(&task, "heartbeat", json!({ "attempt": 1 })).await.ok();
    third.report(&task, "heartbeat", json!({ "attempt": 2 })).await.refused(409, "stale_attempt");
    other.complete(&task, json!({ "y": "text" })).await.refused(422, "bad_output");
    let (failed, _) =
        tokio::join!(third.wait(&id), other.report(&task, "fail", json!({ "code": "no" })));
    assert_eq!(failed["error"]["code"], "no");

    let (task, _) = tokio::join!(third.next_task("work"), other.command(&id, "retry"));
    assert_eq!(task["attempt"], 2);
    for (api, y) in [(other, 7), (third, 8), (holder, 9)] {
        api.complete(&task, json!({ "y": y })).await.ok();
    }
    assert_eq!(third.wait(&id).await["outputs"]["y"], 7);
    assert_eq!(other.history(&id).await, holder.history(&id).await);
    other.get("/v1/instances/a%00b").await.refused(404, "unknown_instance");
    other.post("/v1/tasks/a%00b.1.1/complete", "{}").await.refused(404, "unknown_task");

    let table = advm_command().args(["nodes", "--server", &other.url()]).output().unwrap().stdout;
    let table = String::from_utf8(table).unwrap();
    assert!(
        ["n0 ", "n1 ", "n2 ", " 22 ", "renewed"].iter().all(|word| table.contains(word)),
        "{table}"
    );
}

#[tokio::test]
async fn a_poll_gets_the_first_tasks_of_the_whole_cluster() {
    let model = main_activity("", "low: { task: work }, high: { task: work, priority: 1 }", "");
    let cluster = Cluster::start(3, &model).await;
    let mut ids = Vec::new();
    for index in 0..30 {
        ids.push(json!(cluster.api(index).start(json!({})).await));
    }
    assert_eq!(holders(&cluster.api(0).all_instances().await), "n0 n1 n2");
    for max in [1, 29, 30] {
        let tasks = cluster.api(0).poll(json!({ "tasks": ["work"], "max": max })).await;
        let expected = &ids[if max == 29 { 1..30 } else { 0..max }];
        assert_eq!(Vec::from_iter(tasks.iter().map(|task| task["instance"].clone())), expected);
    }
}

/// More than the holder keeps of its index, under names that PostgreSQL can't index as they are.
#[tokio::test]
async fn a_long_queue_with_an_odd_name_is_served_whole_after_a_restart() {
    let mut rng = fastrand::Rng::with_seed(4);
    let name: String = std::iter::repeat_with(|| rng.alphabetic()).take(4000).collect();
    let nodes: Vec<_> = (0..30)
        .map(|n| format!("t{n}: {{ task: {} }}", if n == 0 { &name } else { "work" }))
        .collect();
    let mut cluster = Cluster::start(1, &main_activity("", &nodes.join(", "), "")).await;
    for _ in 0..20 {
        cluster.api(0).start(json!({})).await;
    }
    cluster.nodes[0].stop();
    cluster.nodes[0].restart();
    let (api, mut seen) = (cluster.api(0), BTreeSet::new());
    while seen.len() < 600 {
        let tasks = api.poll(json!({ "tasks": ["work", name], "max": 170, "wait": "100s" })).await;
        assert!(tasks.iter().all(|task| seen.insert(text(&task["id"]))));
        let results: Vec<_> = tasks.iter().map(|task| json!({ "id": task["id"] })).collect();
        api.poll(json!({ "tasks": [], "complete": results })).await;
    }
    cluster.database.assert_nothing_is_left().await;
}

#[tokio::test]
async fn the_conformance_cases_pass_across_nodes_when_restored_after_every_turn() {
    let database = Database::start().await;
    let nodes = ["a", "b"].map(|name| node(&database.url(), name, &["--idle-after", "0s"]));
    until_shared(&nodes[0].api, 2).await;
    run_conformance_cases(&nodes[0].api).await;
}

#[tokio::test]
async fn an_expired_instance_is_removed_and_its_id_starts_afresh() {
    let database = Database::start().await;
    let node = node(&database.url(), "a", &["--retention", "1s"]);
    let model = main_activity("", "c: { call: Child, detach: true }", "")
        + &activity("Child", "", "t: { task: work }", "");
    node.api.deploy(&model).await;
    for _ in 0..2 {
        let start = json!({ "activity": "Main", "id": "again" });
        let instance = node.api.post("/v1/instances?wait=100s", start).await.ok();
        assert_eq!(
            (instance["children"].as_array().unwrap().len(), &instance["status"]),
            (1, &json!("completed"))
        );
        database
            .until("SELECT NOT EXISTS (SELECT FROM advm.history WHERE instance = 'again')")
            .await;
    }
}

#[tokio::test]
async fn the_consoles_reads_see_the_whole_cluster() {
    let cluster = Cluster::start(2, &one_task("")).await;
    let api = cluster.api(0);
    let ids = [
        start_on_node(api, "n1", json!({ "x": 1 })).await,
        start_on_node(api, "n0", json!({})).await,
    ];
    let first = api.get("/v1/tasks?task=work&limit=1").await.ok()["queues"][0].clone();
    let rest = api
        .request(reqwest::Method::GET, "/v1/tasks")
        .query(&[("task", "work"), ("cursor", &text(&first["next"]))]);
    let second = send(rest).await.unwrap().ok()["queues"][0].clone();
    assert_eq!([&first, &second].map(|queue| text(&queue["tasks"][0]["instance"])), ids);
    assert_eq!(api.get("/v1/tasks").await.ok()["queues"][0]["tasks"].as_array().unwrap().len(), 2);
    let tokens = api.get(&format!("/v1/instances/{}/tokens", ids[0])).await.ok();
    assert_eq!(tokens, cluster.api(1).get(&format!("/v1/instances/{}/tokens", ids[0])).await.ok());
    assert!(tokens.to_string().contains(r#""t""#), "{tokens}");
    assert!(api.get("/v1/models").await.ok().to_string().contains("Main"));
}
