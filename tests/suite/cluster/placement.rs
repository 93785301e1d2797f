//! Where children run, and how a terminate reaches them.

use super::*;

/// `Main` calls itself `n` levels deep, twice at each, and every instance has a task and a timer.
fn binary_tree() -> String {
    main_activity(
        "inputs: [n]",
        "t: { task: work }, w: { wait: 30d }, d: decision, less: { eval: { n: n - 1 } }, f: fork, \
         a: { call: Main }, b: { call: Main }, leaf: flow_final",
        "n -> d; d -> less.n [token > 0]; d -> leaf [else]; less.n -> f; f -> a.n; f -> b.n",
    )
}

#[tokio::test]
async fn a_tree_of_a_thousand_spreads_over_three_nodes_and_ends_with_its_root() {
    let cluster = Cluster::start(3, &binary_tree()).await;
    let root = cluster.api(0).start(json!({ "n": 9 })).await;
    cluster.database.until("SELECT count(*) = 1023 FROM advm.tasks WHERE open").await;
    assert_eq!(
        cluster.database.query("SELECT count(*) FROM advm.envelopes WHERE due > 0").await,
        "1023"
    );
    let instances = cluster.api(1).all_instances().await;
    for name in ["n0", "n1", "n2"] {
        assert!(instances.iter().filter(|one| one["node"] == name).count() > 250, "{name}");
    }
    assert_eq!(cluster.api(2).command(&root, "terminate").await["status"], "terminated");
    // The answer comes after the last descendant's end.
    let ended = cluster.api(0).all_instances().await;
    assert_eq!(ended.iter().filter(|one| one["status"] == "terminated").count(), 1023);
    assert_eq!(ended.iter().filter(|one| one["cause"] == "parent_terminated").count(), 1022);
    assert!(cluster.api(1).poll(json!({ "tasks": ["work"] })).await.is_empty());
    cluster.database.assert_nothing_is_left().await;
}

#[tokio::test]
async fn a_terminate_catches_a_tree_that_is_still_growing_and_partly_on_a_dead_node() {
    let mut cluster = Cluster::start(3, &binary_tree()).await;
    let root = start_on_node(cluster.api(0), "n0", json!({ "n": 60 })).await;
    cluster.database.until("SELECT count(*) > 300 FROM advm.instances WHERE NOT ended").await;
    cluster.nodes[2].kill();
    assert_eq!(cluster.api(1).command(&root, "terminate").await["status"], "terminated");
    cluster.database.assert_nothing_is_left().await;
}

#[tokio::test]
async fn a_child_runs_beside_its_parent_or_in_its_pool_and_waits_for_one() {
    let model = main_activity(
        "outputs: [y]",
        "near: { call: Leaf, placement: local }, far: { call: Abroad, placement: { pool: eu } }",
        "near -> far; far.y -> y",
    ) + &activity(
        "Abroad",
        "outputs: [y]",
        "t: { task: work }, near: { call: Leaf, placement: local }",
        "t.y -> y; near -> t",
    ) + &activity("Leaf", "", "n: noop", "");
    let cluster = Cluster::start(2, &model).await;
    let api = cluster.api(0);
    let mut roots = Vec::new();
    for _ in 0..12 {
        let id = api.start(json!({})).await;
        let root = eventually(async || {
            Some(api.show(&id).await).filter(|root| root["children"][1].is_string())
        })
        .await;
        let (near, far) = (
            api.show(&text(&root["children"][0])).await,
            api.show(&text(&root["children"][1])).await,
        );
        assert_eq!(
            (&near["node"], &far["node"], &far["status"]),
            (&root["node"], &Json::Null, &json!("running"))
        );
        assert!(
            text(&far["waiting_for"]).contains("`--pool eu`")
                && root["waiting_for"] == far["waiting_for"]
        );
        roots.push(root);
    }
    assert!(api.poll(json!({ "tasks": ["work"], "wait": "300ms" })).await.is_empty());
    // A terminate needs no node of the pool.
    let doomed = roots.pop().unwrap();
    api.command(&text(&doomed["id"]), "terminate").await;
    assert_eq!(api.show(&text(&doomed["children"][1])).await["status"], "terminated");

    let mut abroad = node(&cluster.database.url(), "eu-1", &["--pool", "eu"]);
    for _ in 1..roots.len() {
        api.complete(&api.next_task("work").await, json!({ "y": 1 })).await.ok();
    }
    let last = api.next_task("work").await;
    let all = abroad.api.all_instances().await;
    let of = |activity: &'static str| all.iter().filter(move |one| one["activity"] == activity);
    assert_eq!(
        [
            holders(of("Abroad")),
            holders(of("Leaf").filter(|one| text(&one["id"]).ends_with("@eu")))
        ],
        ["eu-1"; 2]
    );
    assert!(
        !holders(of("Main")).contains("eu-1")
            && all.iter().all(|one| one.get("waiting_for").is_none())
    );

    // Nor does one whose child had begun before its pool emptied.
    abroad.kill();
    let parent = text(&api.show(&text(&last["instance"])).await["parent"]);
    api.command(&parent, "terminate").await;
    cluster.database.assert_nothing_is_left().await;
    assert_eq!(
        api.pages("/v1/instances?activity=Main&status=completed&", "instances").await.len(),
        10
    );
}
