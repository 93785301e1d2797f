//! Engines inside programs, as nodes of a cluster.

use advm_runtime::{Engine, Model, Status};
use tokio::sync::mpsc;

use super::*;

#[tokio::test]
async fn a_handler_on_one_node_does_the_tasks_of_all_and_is_dropped_at_a_terminate() {
    let database = Database::start().await;
    let builder = |name| Engine::builder().store(database.url()).node_name(name);
    let plain = builder("plain").build().await.unwrap();
    let (begun, mut endless) = mpsc::unbounded_channel();
    let skilled = builder("skilled").pool("other").handler("work", move |inputs: Json| {
        let (alive, dropped) = tokio::sync::oneshot::channel::<()>();
        let begun = begun.clone();
        async move {
            if inputs["x"].is_null() {
                begun.send(dropped).unwrap();
                std::future::pending::<()>().await;
            }
            drop(alive);
            Ok(json!({ "y": inputs["x"] }))
        }
    });
    let skilled = skilled.build().await.unwrap();
    plain.deploy(&Model::parse("test", one_task("")).unwrap()).await.unwrap();
    for (x, engine) in [&plain, &skilled].into_iter().enumerate() {
        let instance = engine.start("Main", json!({ "x": x })).await.unwrap();
        assert_eq!(patiently(instance.wait()).await.unwrap().outputs.to::<Json>().unwrap()["y"], x);
        assert_eq!(instance.state().await.unwrap().node.as_deref(), Some("plain"));
    }
    let instance = skilled.start("Main", ()).await.unwrap();
    let dropped = patiently(endless.recv()).await.unwrap();
    assert_eq!(instance.terminate().await.unwrap().status, Status::Terminated);
    patiently(dropped).await.unwrap_err();

    // With no node of its own left, the default pool's work goes to the others.
    plain.shutdown().await;
    let instance = skilled.start("Main", json!({ "x": 3 })).await.unwrap();
    assert_eq!(patiently(instance.wait()).await.unwrap().status, Status::Completed);
    assert_eq!(instance.state().await.unwrap().node.as_deref(), Some("skilled"));
}
