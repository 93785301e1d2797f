//! The embedded library on a durable store.

use advm_runtime::{Engine, Error, Poll, Status, Task, TaskError};
use serde_json::{Value as Json, json};
use tokio::sync::mpsc;

use crate::support::*;

#[tokio::test]
async fn the_next_engine_goes_on_with_the_task_that_a_handler_held() {
    let folder = tempfile::tempdir().unwrap();
    let store = format!("sqlite:{}", folder.path().join("embedded.db").display());
    let source = main_activity(
        "inputs: [x], outputs: [y]",
        "t: { task: work, retry: { attempts: 1 } }",
        "x -> t.x; t.y -> y",
    );

    let (sender, mut taken) = mpsc::channel(1);
    let hanging =
        Engine::builder().store(&store).handler_with_task("work", move |_: Json, task: Task| {
            sender.try_send(task.id()).unwrap();
            std::future::pending::<Result<(), _>>()
        });
    let first = Bench::new(hanging, &source).await.engine;
    let instance = first.start_with_id("order-7", "Main", json!({ "x": 1 })).await.unwrap();
    let task_id = patiently(taken.recv()).await.unwrap();
    assert!(matches!(Engine::builder().store(&store).build().await, Err(Error::Startup(_))));
    first.shutdown().await;
    assert!(matches!(patiently(instance.wait()).await, Err(Error::Stopped)));

    let working = Engine::builder().store(&store).handler_with_task(
        "work",
        |inputs: Json, task: Task| async move {
            Ok(json!({ "y": [inputs["x"], task.id(), task.attempt()] }))
        },
    );
    let second = working.build().await.unwrap();
    let instance = second.start_with_id("order-7", "Main", json!({ "x": 1 })).await.unwrap();
    assert_eq!(
        completed(&patiently(instance.wait()).await.unwrap()),
        json!({ "y": [1, task_id, 2] })
    );
    assert_eq!(
        second.instance(&"order-7".into()).await.unwrap().state().await.unwrap().status,
        Status::Completed
    );
}

#[tokio::test]
async fn a_wide_instance_wakes_whole_from_its_pages() {
    let folder = tempfile::tempdir().unwrap();
    let builder = Engine::builder()
        .store(format!("sqlite:{}", folder.path().join("wide.db").display()))
        .idle_after(std::time::Duration::ZERO);
    let nodes: String = (0..200).map(|i| format!("t{i}: {{ task: name }},")).collect();
    let edges: String = (0..200).map(|i| format!("t{i}.v -> j;")).collect();
    let builder = builder.handler_with_task("name", |(), task: Task| async move {
        Ok(json!({ "v": task.info().node() }))
    });
    let bench = Bench::new(
        builder,
        &main_activity("outputs: [all]", &(nodes + "j: join"), &(edges + "j -> all")),
    )
    .await;
    assert_eq!(
        completed(&bench.run(json!({})).await)["all"],
        json!((0..200).map(|i| format!("t{i}")).collect::<Vec<_>>())
    );
}

#[tokio::test]
async fn a_late_result_in_the_commit_of_a_retry_closes_its_task() {
    let folder = tempfile::tempdir().unwrap();
    let store = format!("sqlite:{}", folder.path().join("embedded.db").display());
    let builder = || Engine::builder().store(&store).outside_workers();
    let source = main_activity("", "t: { task: work }, rest: { wait: 1h }", "t -> rest");
    let (first, mut poll) = (Bench::new(builder(), &source).await, Poll::new(["work"]));
    poll.max = 20;
    for _ in 0..poll.max {
        first.start(json!({})).await;
    }
    let tasks = first.engine.take_tasks(&poll).await.unwrap();
    for task in &tasks {
        first.engine.fail_task(&task.id, None, TaskError::new("no").permanent()).await.unwrap();
        let instance = first.engine.instance(&task.instance).await.unwrap();
        assert_eq!(patiently(instance.wait()).await.unwrap().status, Status::Failed);
    }
    first.engine.shutdown().await;

    // Both wait while their instance is read from the store.
    let second = builder().build().await.unwrap();
    for task in &tasks {
        let instance = second.instance(&task.instance).await.unwrap();
        let (retried, completed) =
            tokio::join!(biased; instance.retry(), second.complete_task(&task.id, json!({})));
        retried.and(completed).unwrap();
    }
    assert_eq!((tasks.len(), second.take_tasks(&poll).await.unwrap().len()), (20, 0));
}
