//! Signals, regions, handlers, lists and migration across nodes.

use super::*;

async fn children(api: &Api, id: &str) -> Vec<Json> {
    api.pages(&format!("/v1/instances?limit=1000&parent={id}&"), "instances").await
}

#[tokio::test]
async fn a_batch_fans_out_over_all_nodes() {
    let source = std::fs::read_to_string(project_path("examples/batch.yaml")).unwrap();
    let cluster = Cluster::start(2, &source).await;
    let accounts = (0..150).map(|at| json!({ "id": at, "minutes": (at != 77).then_some(at) }));
    let start = json!({ "activity": "BillingRun", "inputs": { "accounts": Json::from_iter(accounts), "rate": 2 } });
    let run = cluster.api(0).post("/v1/instances?wait=100s", start).await.ok();
    let invoices =
        (0..150).filter(|at| *at != 77).map(|at| json!({ "account": at, "cents": 2 * at }));
    assert_eq!(run["outputs"], json!({ "invoices": Json::from_iter(invoices), "rejected": [77] }));
    assert_eq!(holders(&children(cluster.api(1), &text(&run["id"])).await), "n0 n1");
}

#[tokio::test]
async fn signals_cancellation_faults_and_migration_reach_other_nodes_and_outlast_one() {
    let source = |extra: &str| {
        main_activity(
            "outputs: { y: { optional: true }, e: { optional: true } }, regions: { r: [all, stop] }",
            &format!(
                "{extra} list: {{ eval: {{ x: '{:?}' }} }}, all: {{ call: Child, each: x, concurrency: 20 }}, stop: {{ accept: stop }}",
                [0; 20]
            ),
            "list.x -> all.x; all.error -> e; stop.signal -> y !r",
        ) + &activity("Child", "inputs: [x]", "t: { task: work }", "")
            + &activity("Sender", "inputs: [to]", "s: { send: stop }", "to -> s.to")
    };
    let mut cluster = Cluster::start(2, &source("")).await;
    let api = cluster.api(0).clone();
    for ending in ["fault", "send", "signal"] {
        api.deploy(&source("")).await;
        let id = start_on_node(&api, "n1", json!({})).await;
        let path = format!("/v1/instances/{id}");
        let ours: Vec<_> =
            children(&api, &id).await.iter().map(|child| child["id"].clone()).collect();
        let mut task = api.next_task("work").await;
        while !ours.contains(&task["instance"]) {
            task = api.next_task("work").await;
        }
        let version =
            api.deploy(&source("unused: flow_final,")).await["activities"][0]["version"].clone();
        assert_eq!(api.post(&format!("{path}/migrate"), "").await.ok()["to"], version);
        match ending {
            "fault" => {
                _ = api.report(&task, "fail", json!({ "code": "no", "retry": false })).await.ok()
            }
            "send" => {
                _ = api
                    .post("/v1/instances", json!({ "activity": "Sender", "inputs": { "to": id } }))
                    .await
                    .ok()
            }
            _ => {
                let early = api.post(&format!("{path}/signals/other?key=k"), "").await.ok();
                let stored =
                    json!({ "status": "waiting", "repeated": false, "warning": "no_accept" });
                assert_eq!(early, stored);
                cluster.nodes[1].signal(rustix::process::Signal::TERM);
                until_shared(&api, 1).await;
                cluster.nodes[1].kill();
                assert_eq!(
                    api.post(&format!("{path}/signals/other?key=k"), "").await.ok()["repeated"],
                    true
                );
                assert_eq!(
                    api.post(&format!("{path}/signals/stop"), "").await.ok()["status"],
                    "delivered"
                );
            }
        }
        let ended = api.wait(&id).await;
        assert_eq!((&ended["status"], &ended["version"]), (&json!("completed"), &version));
        assert_eq!(
            ended["outputs"].get("e").map(|error| text(&error["code"])),
            (ending == "fault").then(|| "no".into())
        );
        eventually(async || {
            let all = children(&api, &id).await;
            (all.len() == 20 && all.iter().all(|child| child["status"] == "terminated"))
                .then_some(())
        })
        .await;
    }
}
