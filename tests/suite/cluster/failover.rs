//! Nodes that die, leave, or come back too late.

use super::{
    cable::{Cable, Fault},
    *,
};
use crate::node::load::{Load, workload};

/// The lease outlasts the test's patience. `store_contract::members` has the time that it takes.
#[tokio::test]
async fn work_resumes_after_a_kill_without_waiting_for_the_lease() {
    let model = main_activity(
        "outputs: [y]",
        "t: { task: work }, nap: { wait: 1ms }",
        "t.y -> nap.y; nap.y -> y",
    );
    let database = Database::start().await;
    let nodes = ["n0", "n1", "n2"].map(|name| node(&database.url(), name, &["--lease", "10m"]));
    let mut cluster = Cluster { nodes: nodes.into(), database };
    cluster.until_even().await;
    let api = cluster.api(0).clone();
    api.deploy(&model).await;
    let id = start_on_node(&api, "n2", json!({})).await;
    cluster.nodes[2].kill();
    api.complete(&api.next_task("work").await, json!({ "y": 1 })).await.ok();
    assert_eq!(api.wait(&id).await["outputs"]["y"], 1);
    until_shared(&api, 2).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_rolling_restart_under_load_loses_nothing() {
    let mut cluster = Cluster::start(3, &workload()).await;
    let load = Load::begin(&cluster.apis(), 3);
    for index in 0..3 {
        load.progress(100).await;
        cluster.nodes[index].stop();
        let name = format!("SELECT count(*) FROM advm.nodes WHERE name = 'n{index}'");
        assert_eq!(
            cluster.database.query(&name).await,
            "0",
            "it left without waiting for its lease"
        );
        load.progress(50).await;
        cluster.nodes[index].restart();
        cluster.until_even().await;
    }
    assert!(load.check(cluster.api(0), cluster.database.assert_nothing_is_left()).await > 20);
}

/// `n1`'s commit, which leases a task, is held up until `n0` has taken over and finished that task.
/// Returns whether the task is open again afterwards.
async fn a_late_commit_reopens_a_task(fencing: bool) -> bool {
    let (database, cable) = (Database::start().await, Cable::default());
    let port = cable.lead_to(database.port).await;
    let urls =
        [database.url(), format!("postgres://advm@127.0.0.1:{port}/postgres?sslmode=disable")];
    let cluster = Cluster::start_on(database, &urls, &one_task("")).await;
    if !fencing {
        cluster.database.open_the_fence().await;
    }
    let (api, cut_off) = (cluster.api(0), cluster.api(1));
    let id = start_on_node(api, "n1", json!({})).await;
    let poll = json!({ "tasks": ["work"] });
    let (_, refused) = tokio::join!(cable.suffer(Fault::Cut, 1), async {
        let answer = cut_off.post("/v1/tasks/poll", &poll).await;
        (answer.status == 503, cut_off.get("/readyz").await.status)
    });
    assert_eq!(refused, (true, 503));
    api.complete(&api.next_task("work").await, json!({ "y": 1 })).await.ok();
    assert_eq!(api.wait(&id).await["status"], "completed");
    cable.mend().await;
    cluster.until_even().await;
    cluster.database.query("SELECT EXISTS (SELECT FROM advm.tasks WHERE open)").await == "t"
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn only_the_fence_keeps_a_node_that_lost_its_lease_from_committing() {
    let reopened =
        tokio::join!(a_late_commit_reopens_a_task(true), a_late_commit_reopens_a_task(false));
    assert_eq!(reopened, (false, true));
}
