//! The Rust client's crate, and the requests that its worker sends to a mock of a node.

mod commands;

use std::{collections::BTreeSet, process::Command, time::Duration};

use advm_node::{Client, ClientError, Worker};
use axum::{Json as Body, Router, http::Uri};
use serde_json::{Value as Json, json};
use tokio::{
    sync::{mpsc, oneshot},
    task::JoinHandle,
};

use crate::{node::listen, support::*};

#[test]
fn the_client_builds_no_engine_and_no_store() {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(project_path("")).args(["tree", "--offline", "--package=advm-client"]);
    let output =
        cargo.args(["--all-features", "--edges=no-dev", "--prefix=none"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let tree = String::from_utf8(output.stdout).unwrap();
    let is_notable =
        |name: &&str| ["advm", "actix", "sqlite", "postgres"].iter().any(|it| name.contains(it));
    let names = tree.lines().filter_map(|line| line.split(' ').next());
    assert_eq!(
        BTreeSet::from_iter(names.filter(is_notable)),
        BTreeSet::from(["advm-client", "advm-protocol"])
    );
}

/// A request of the worker's, which waits until the test answers it.
struct Request {
    path: String,
    body: Json,
    reply: oneshot::Sender<Json>,
}

/// A worker of the task `work`, whose requests and handlers all wait for the test.
struct Mock {
    requests: mpsc::UnboundedReceiver<Request>,
    /// For each handler that has started: its task's id, and the way to end it.
    handlers: mpsc::UnboundedReceiver<(String, oneshot::Sender<()>)>,
    shutdown: Option<oneshot::Sender<()>>,
    worker: JoinHandle<Result<(), ClientError>>,
}

impl Request {
    fn answer(self, tasks: &[&str], statuses: &[u16]) {
        let task =
            |id| json!({ "id": id, "task": "work", "instance": "i", "inputs": {}, "attempt": 1 });
        let tasks = Vec::from_iter(tasks.iter().map(task));
        let completed = Vec::from_iter(statuses.iter().map(|status| json!({ "status": status })));
        self.reply.send(json!({ "tasks": tasks, "completed": completed })).unwrap();
    }
}

impl Mock {
    async fn start(concurrency: usize, lease: Duration) -> Self {
        let (request_sender, requests) = mpsc::unbounded_channel();
        let node = Router::new().fallback(async move |uri: Uri, Body(body): Body<Json>| {
            if uri.path().ends_with("/heartbeat") {
                return Body(json!({}));
            }
            let (reply, answer) = oneshot::channel();
            _ = request_sender.send(Request { path: uri.path().into(), body, reply });
            Body(answer.await.unwrap_or_default())
        });
        let (listener, url) = listen().await;
        tokio::spawn(axum::serve(listener, node).into_future());

        let (handler_sender, handlers) = mpsc::unbounded_channel();
        let worker = Worker::new(Client::new(&url).unwrap())
            .concurrency(concurrency.try_into().unwrap())
            .lease(lease)
            .handler("work", move |(), task| {
                let (end, ended) = oneshot::channel::<()>();
                handler_sender.send((task.id, end)).unwrap();
                async { Ok(ended.await?) }
            });
        let (shutdown, stopped) = oneshot::channel();
        let worker = tokio::spawn(worker.run(async { _ = stopped.await }));
        Self { requests, handlers, shutdown: Some(shutdown), worker }
    }

    async fn request(&mut self, path: &str) -> Request {
        let request = patiently(self.requests.recv()).await.unwrap();
        assert_eq!(request.path, path, "{}", request.body);
        request
    }

    async fn long_poll(&mut self, max: usize) -> Request {
        let request = self.request("/v1/tasks/poll").await;
        let body = &request.body;
        assert!(body["wait"] == 30.0 && body["max"] == max && body["complete"].is_null(), "{body}");
        request
    }

    /// The next request must carry the result of `id`, and ask for `max` tasks without waiting.
    async fn batch(&mut self, id: &str, max: usize) -> Request {
        let request = self.request("/v1/tasks/poll").await;
        let body = &request.body;
        assert_eq!(body["complete"], json!([{ "id": id, "outputs": {} }]), "{body}");
        assert!(body["wait"].is_null() && body["max"] == max, "{body}");
        assert_eq!(body["tasks"], if max == 0 { json!([]) } else { json!(["work"]) });
        request
    }

    async fn finish(&mut self, id: &str) {
        let (started, end) = patiently(self.handlers.recv()).await.unwrap();
        assert_eq!(started, id);
        end.send(()).unwrap();
    }

    fn shut_down(&mut self) {
        self.shutdown.take().unwrap().send(()).unwrap();
    }

    async fn assert_it_ends_with_no_further_request(mut self) {
        patiently(self.worker).await.unwrap().unwrap();
        assert!(self.requests.is_empty() && self.handlers.recv().await.is_none());
    }
}

#[tokio::test]
async fn with_one_place_each_result_asks_for_the_next_task() {
    let mut mock = Mock::start(1, PATIENCE).await;
    mock.long_poll(1).await.answer(&["a"], &[]);
    mock.finish("a").await;
    mock.batch("a", 1).await.answer(&["b"], &[200]);
    mock.finish("b").await;
    mock.batch("b", 1).await.answer(&[], &[200]);
    let _waiting = mock.long_poll(1).await;
    mock.shut_down();
    mock.assert_it_ends_with_no_further_request().await;
}

#[tokio::test]
async fn the_long_poll_and_the_results_share_the_places() {
    let mut mock = Mock::start(6, PATIENCE).await;
    mock.long_poll(3).await.answer(&["a", "b"], &[]);
    let _waiting = mock.long_poll(3).await;
    // The long poll has three places and `b` has one. That leaves `a`'s own, and one that is free.
    mock.finish("a").await;
    let first = mock.batch("a", 2).await;
    mock.finish("b").await;
    mock.batch("b", 1).await.answer(&[], &[200]);
    first.answer(&[], &[200]);
    mock.shut_down();
    mock.assert_it_ends_with_no_further_request().await;
}

#[tokio::test]
async fn a_task_that_arrives_during_shutdown_is_done_and_asks_for_no_other() {
    let mut mock = Mock::start(1, PATIENCE).await;
    mock.long_poll(1).await.answer(&["a"], &[]);
    mock.finish("a").await;
    let batch = mock.batch("a", 1).await;
    mock.shut_down();
    batch.answer(&["b"], &[200]);
    mock.finish("b").await;
    mock.batch("b", 0).await.answer(&[], &[200]);
    mock.assert_it_ends_with_no_further_request().await;
}

#[tokio::test]
async fn a_result_goes_alone_if_its_batch_is_slow_and_the_late_tasks_are_still_done() {
    let mut mock = Mock::start(1, Duration::from_secs(3)).await;
    mock.long_poll(1).await.answer(&["a"], &[]);
    mock.finish("a").await;
    let slow = mock.batch("a", 1).await;
    mock.request("/v1/tasks/a/complete").await.answer(&[], &[]);
    mock.shut_down();
    slow.answer(&["b"], &[200]);
    mock.finish("b").await;
    mock.batch("b", 0).await.answer(&[], &[200]);
    mock.assert_it_ends_with_no_further_request().await;
}

#[tokio::test]
async fn a_result_that_its_batch_did_not_store_goes_alone_and_keeps_its_place() {
    let mut mock = Mock::start(1, PATIENCE).await;
    mock.long_poll(1).await.answer(&["a"], &[]);
    mock.finish("a").await;
    mock.batch("a", 1).await.answer(&[], &[503]);
    let alone = mock.request("/v1/tasks/a/complete").await;
    mock.shut_down();
    alone.answer(&[], &[]);
    mock.assert_it_ends_with_no_further_request().await;
}

#[tokio::test]
async fn many_results_are_spread_over_batches_and_a_late_one_is_not_held_for_long() {
    let ids = Vec::from_iter((0..121).map(|number| number.to_string()));
    let ids = Vec::from_iter(ids.iter().map(String::as_str));
    let mut mock = Mock::start(242, PATIENCE).await;
    mock.long_poll(121).await.answer(&ids, &[]);
    let _waiting = mock.long_poll(121).await;
    let mut handlers = Vec::new();
    for _ in &ids {
        handlers.push(patiently(mock.handlers.recv()).await.unwrap());
    }
    let (late_id, end_late) = handlers.pop().unwrap();
    for (_, end) in handlers {
        end.send(()).unwrap();
    }

    let mut unanswered = Vec::new();
    let mut sent = 0;
    while sent < 120 {
        let batch = mock.request("/v1/tasks/poll").await;
        sent += batch.body["complete"].as_array().unwrap().len();
        unanswered.push(batch);
    }
    assert!((2..=3).contains(&unanswered.len()), "{} batches", unanswered.len());
    end_late.send(()).unwrap();
    mock.batch(&late_id, 1).await;
}

#[tokio::test]
async fn results_in_and_behind_batches_that_hang_all_go_alone_before_their_leases_end() {
    let ids = ["a", "b", "c", "d", "e"];
    let mut mock = Mock::start(10, Duration::from_secs(9)).await;
    mock.long_poll(5).await.answer(&ids, &[]);
    let _waiting = mock.long_poll(5).await;
    // Only four batches may be under way, so the last result finds none.
    let mut hanging = Vec::new();
    for id in &ids[..4] {
        mock.finish(id).await;
        hanging.push(mock.batch(id, 1).await);
    }
    mock.finish("e").await;

    let mut paths = BTreeSet::new();
    let mut alone = Vec::new();
    while alone.len() < ids.len() {
        alone.push(patiently(mock.requests.recv()).await.unwrap());
        paths.extend(alone.last().map(|request| request.path.clone()));
    }
    assert_eq!(paths, ids.map(|id| format!("/v1/tasks/{id}/complete")).into());
}
