//! What proxies and orchestrators ask of a node.

use std::{fs, process::Command};

use reqwest::{Method, Version};
use rustix::process::Signal;

use super::*;
use crate::cluster::{
    Cluster, Database,
    database::{free_port, program},
};

/// With the settings that the project ships.
#[tokio::test]
async fn the_api_works_behind_nginx_while_one_of_two_nodes_leaves() {
    let (mut cluster, port) = (Cluster::start(2, &one_task("")).await, free_port());
    let folder = tempfile::tempdir().unwrap();
    let address = |index: usize| cluster.api(index).url().replace("http://", "");
    let site = fs::read_to_string(project_path("deploy/nginx.conf")).unwrap();
    let site = site
        .replace("127.0.0.1:7420", &address(0))
        .replace("127.0.0.1:7421", &address(1))
        .replace(":8080", &format!(":{port}"));
    let paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {kind};"))
        .concat();
    let settings = format!(
        "daemon off; master_process off; pid pid; error_log errors; events {{}}
         http {{ {paths} access_log off; add_header x-upstream $upstream_addr always; {site} }}"
    );
    fs::write(folder.path().join("nginx.conf"), settings).unwrap();
    let _nginx = Helper::start(
        Command::new(program("nginx", "nginx"))
            .args(["-e", "errors", "-c", "nginx.conf", "-p"])
            .arg(folder.path()),
    );
    let api = Api::at(format!("http://127.0.0.1:{port}"));
    eventually(async || send(api.request(Method::GET, "/readyz")).await.ok()).await;
    let (first, second) = (api.get("/v1/nodes").await, api.get("/v1/nodes").await);
    assert_ne!(first.headers["x-upstream"], second.headers["x-upstream"]);

    for x in 0..12 {
        if x == 8 {
            cluster.nodes[0].stop();
        }
        let work = async {
            let task = api.next_task("work").await;
            api.complete(&task, json!({ "y": task["inputs"]["x"] })).await.ok()
        };
        let start = json!({ "activity": "Main", "inputs": { "x": x } });
        let (_, instance) = tokio::join!(work, api.post("/v1/instances?wait=100s", start));
        assert_eq!(instance.ok()["outputs"]["y"], x);
    }
    assert!(api.poll(json!({ "tasks": ["work"], "wait": "300ms" })).await.is_empty());
}

#[tokio::test]
async fn one_port_speaks_http_1_and_cleartext_http_2() {
    let node = Node::with_model(&one_task("")).await;
    let client = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .http2_prior_knowledge()
        .build()
        .unwrap();
    let poll = client
        .post(node.api.url() + "/v1/tasks/poll")
        .json(&json!({ "tasks": ["work"], "wait": "100s" }));
    let (answer, id) = tokio::join!(poll.send(), node.api.start(json!({})));
    let answer = answer.unwrap();
    assert_eq!(answer.version(), Version::HTTP_2);
    assert_eq!(answer.json::<Json>().await.unwrap()["tasks"][0]["instance"], id);
}

#[tokio::test]
async fn readiness_follows_a_late_database_its_absence_and_the_drain() {
    let (mut database, port) = (Database::create(), free_port());
    let flags = [
        "serve",
        "--listen",
        &format!("127.0.0.1:{port}"),
        "--store",
        &database.url(),
        "--drain-delay",
        "1h",
    ];
    let node = Helper::start(advm_command().args(flags).stderr(std::process::Stdio::null()));
    let api = Api::at(format!("http://127.0.0.1:{port}"));
    let readiness = async |expected: Option<&str>| {
        let is_expected = |answer: &Answer| answer.body["code"].as_str() == expected;
        eventually(async || {
            send(api.request(Method::GET, "/readyz")).await.ok().filter(is_expected)
        })
        .await;
        api.get("/healthz").await.ok();
    };
    readiness(Some("starting")).await;
    api.post("/v1/models", one_task("")).await.refused(503, "starting");
    database.boot().await;
    readiness(None).await;
    database.crash();
    readiness(Some("store_failed")).await;
    database.boot().await;
    readiness(None).await;
    node.signal(Signal::TERM);
    readiness(Some("draining")).await;
    api.deploy(&one_task("")).await;
}
