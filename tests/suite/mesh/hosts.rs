//! Programs that embed the engine.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use advm_node::Access;
use advm_runtime::{Engine, Model, Status, messages};
use axum::{Router, routing::get};
use rustix::process::Signal;

use super::*;
use crate::{
    cluster::database::free_port,
    telemetry::collector::{Collector, PROTOCOLS, assert_whole, named, tree},
};

#[tokio::test]
async fn a_host_mounts_the_api_under_a_prefix_with_its_own_tokens() {
    const TOKEN: &str = "a-token-of-the-host";
    let engine = Engine::builder()
        .outside_workers()
        .retention(Duration::from_secs(60))
        .build()
        .await
        .unwrap();
    engine.deploy(&Model::parse("test", one_task("")).unwrap()).await.unwrap();
    let mounted = advm_node::Api::new(engine, Access::loopback().worker_token(TOKEN).unwrap());
    let app = Router::new().route("/own", get("mine")).nest("/engine", mounted.router());
    let (listener, url) = listen().await;
    tokio::spawn(axum::serve(listener, app).into_future());
    let api = Api::at(url.clone());
    assert_eq!(api.get("/own").await.ok(), "mine");
    api.get("/engine/readyz").await.ok();
    api.get("/engine/v1/instances").await.refused(401, "unauthorized");
    let client = advm_node::Client::new(&format!("{url}/engine")).unwrap().token(TOKEN);
    let (poll, wait) = (advm_runtime::Poll::new(["work"]), Duration::from_secs(100));
    let (polled, ()) = tokio::join!(client.poll(&poll, wait), async { mounted.drain() });
    assert!(polled.unwrap().is_empty());
    api.get("/engine/readyz").await.refused(503, "draining");
}

#[test]
fn an_actix_application_sends_messages_to_an_instances_address() {
    actix::System::new().block_on(async {
        let model =
            main_activity("outputs: [y]", "s: initial, a: { accept: go }", "s -> a; a.signal -> y");
        let engine = Engine::builder().build().await.unwrap();
        engine.deploy(&Model::parse("test", model).unwrap()).await.unwrap();
        let address = engine.start("Main", ()).await.unwrap().address();
        let outcome = address.send(messages::Wait);
        assert_eq!(address.send(messages::Pause).await.unwrap().unwrap().status, Status::Paused);
        address.clone().recipient().do_send(messages::Signal::new("go", 5).unwrap());
        address.send(messages::Resume).await.unwrap().unwrap();
        assert_eq!(patiently(outcome).await.unwrap().unwrap().outputs.to_string(), r#"{"y":5}"#);

        let address = engine.start("Main", ()).await.unwrap().address();
        address.send(messages::Terminate).await.unwrap().unwrap();
        assert_eq!(
            address.send(messages::GetState).await.unwrap().unwrap().status,
            Status::Terminated
        );
    });
}

/// Runs a script of the project's until it has printed `last`, and then interrupts it.
async fn script(path: &str, variables: Vec<(String, String)>, last: &'static str) -> String {
    let mut command = Command::new(project_path(path));
    command.envs(variables).env_remove("ADVM_STORE").stdout(Stdio::piped()).stderr(Stdio::null());
    let printed = tokio::task::spawn_blocking(move || {
        let mut script = Helper::start(&mut command);
        let mut printed = String::new();
        for line in BufReader::new(script.0.stdout.take().unwrap()).lines() {
            printed += &(line.unwrap() + "\n");
            if printed.contains(last) {
                script.signal(Signal::TERM);
            }
        }
        assert!(script.0.wait().unwrap().success(), "{printed}");
        printed
    });
    patiently(printed).await.unwrap()
}

fn three_free_ports() -> (String, String) {
    let ports = std::iter::repeat_with(|| [free_port(), free_port(), free_port()])
        .find(|[a, _, c]| a + 2 == *c);
    ("PORT".into(), ports.unwrap()[0].to_string())
}

#[tokio::test]
async fn the_local_cluster_script_starts_three_nodes() {
    let variables =
        vec![three_free_ports(), ("ADVM".into(), env!("CARGO_BIN_EXE_advm-under-test").into())];
    let printed = script("deploy/local-cluster", variables, "Ctrl-C").await;
    assert!(["node-1", "node-2", "node-3"].iter().all(|name| printed.contains(name)), "{printed}");
}

#[tokio::test]
async fn the_shop_example_traces_one_order_through_both_services() {
    let collector = Collector::start().await;
    let mut variables = collector.variables(PROTOCOLS[0]);
    variables.push(three_free_ports());
    variables.push(("ORDER_SERVICE".into(), env!("CARGO_BIN_EXE_order-service-under-test").into()));
    variables
        .push(("PAYMENT_SERVICE".into(), env!("CARGO_BIN_EXE_payment-service-under-test").into()));
    let printed = script("examples/shop/run", variables, "Ctrl-C").await;
    let order: Json = serde_json::from_str(printed.lines().next().unwrap()).unwrap();
    assert_eq!((&order["status"], &order["node"]), (&json!("completed"), &json!("order-service")));
    let mut spans = collector.spans();
    spans.retain(|span| span.trace == order["trace_id"]);
    assert_whole(&spans, "");
    assert_eq!(named(&spans, "Charge Card").attributes["service.name"], "payment-service");
    let hosts_own = "POST /orders / Process Order / Make Payment: started / Charge Card: attempt 2 / call the bank\n";
    assert!(tree(&spans).contains(hosts_own), "{}", tree(&spans));
}
