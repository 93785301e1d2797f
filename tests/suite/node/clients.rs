//! The client commands, and the three workers.

use advm_node::{Client, Worker};
use advm_runtime::{OfferedTask, Status, TaskError};
use tokio::sync::mpsc;

use super::*;

/// A process that ends with its test.
struct Helper(Child);

impl Drop for Helper {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

fn client(node: &Node, arguments: &[&str]) -> Printed {
    printed(advm_command().args(arguments).env("ADVM_SERVER", node.api.url()))
}

#[test]
fn an_operator_drives_a_refund_from_the_command_line() {
    let mut node = Node::start(&[]);
    assert!(client(&node, &["deploy", "examples/refund.yaml"]).stdout.starts_with("Refund "));
    let start = |id, amount| {
        client(
            &node,
            &["start", "Refund", "--id", id, "--input", &format!(r#"{{"amount": {amount}}}"#)],
        )
    };
    assert_eq!(
        (start("a", "5").json()["status"].clone(), start("b", "500").code),
        (json!("running"), 0)
    );
    assert!(start("a", "6").code == 2 && start("c", "true").stderr.contains("error[bad_input]"));
    for (verb, status) in [
        ("pause", "paused"),
        ("resume", "running"),
        ("retry", "running"),
        ("terminate", "terminated"),
        ("show", "terminated"),
    ] {
        assert_eq!(client(&node, &[verb, "b"]).json()["status"], status);
    }
    assert_eq!(client(&node, &["show", "a", "--wait", "10ms"]).code, 1);

    let mut worker = advm_command();
    worker.args([
        "worker",
        "pay-refund",
        "--server",
        &node.api.url(),
        "--",
        "sh",
        "-c",
        r#"echo "{\"receipt\": \"$ADVM_TASK $ADVM_ATTEMPT\"}""#,
    ]);
    let mut worker = Helper(worker.stderr(Stdio::null()).spawn().unwrap());
    let done = client(&node, &["show", "a", "--wait"]);
    assert_eq!((done.code, &done.json()["outputs"]), (0, &json!({ "receipt": "pay-refund 1" })));
    kill_process(Pid::from_child(&worker.0), Signal::TERM).unwrap();
    assert!(worker.0.wait().unwrap().success());

    let listed = client(&node, &["list"]).stdout;
    assert_eq!(
        listed.split_whitespace().collect::<Vec<_>>(),
        ["b", "terminated", "Refund", "a", "completed", "Refund"]
    );
    assert_eq!(
        client(&node, &["list", "--status", "completed", "--json"]).json()["instances"][0]["id"],
        "a"
    );
    assert!(
        client(&node, &["history", "a"])
            .stdout
            .contains(r#"action_started action="pay" inputs={"amount":5}"#)
    );
    node.kill();
    let unreachable = client(&node, &["list"]);
    assert!(unreachable.code == 1 && unreachable.stderr.contains("advm serve"), "{unreachable:?}");
}

#[tokio::test]
async fn the_python_worker_pays_a_refund() {
    let node =
        Node::with_model(&std::fs::read_to_string(project_path("examples/refund.yaml")).unwrap())
            .await;
    let mut python = Command::new("python3");
    python
        .arg(project_path("examples/worker.py"))
        .env("ADVM_SERVER", node.api.url())
        .env("no_proxy", "*");
    let _worker = Helper(python.spawn().expect("the tests need python3"));
    let done = node
        .api
        .post("/v1/instances?wait=100s", json!({ "activity": "Refund", "inputs": { "amount": 5 } }))
        .await
        .ok();
    assert!(text(&done["outputs"]["receipt"]).starts_with("paid 5 under "));
}

#[tokio::test]
async fn the_rust_worker_reports_results_and_failures_and_drops_cancelled_work() {
    let node = Node::with_model(&one_task("out: { y: int }, retry: { delay: 0s }")).await;
    let client = Client::new(&node.api.url()).unwrap();
    let (sender, mut hanging) = mpsc::channel(1);
    let worker = Worker::new(client.clone()).lease(Duration::from_secs(1)).handler(
        "work",
        move |inputs: Json, task: OfferedTask| {
            let sender = sender.clone();
            async move {
                match inputs["x"].as_str().unwrap() {
                    "flaky" if task.attempt == 1 => Err(TaskError::new("busy")),
                    "flaky" => Ok(json!({ "y": task.attempt })),
                    "mistyped" => Ok(json!({ "y": "text" })),
                    _ => {
                        let (alive, _watcher) = mpsc::channel::<()>(1);
                        sender.send(alive).await?;
                        std::future::pending().await
                    }
                }
            }
        },
    );
    let scenario = async {
        let run = async |x| {
            client
                .instance(
                    client.start(None, "Main", json!({ "x": x })).await.unwrap().id.as_str(),
                    PATIENCE,
                )
                .await
                .unwrap()
        };
        assert_eq!(run("flaky").await.outputs.to_string(), r#"{"y":2}"#);
        assert_eq!(run("mistyped").await.error.unwrap().code, "bad_output");
        client.start(Some("hangs?#"), "Main", json!({ "x": "hangs" })).await.unwrap();
        let alive = hanging.recv().await.unwrap();
        assert_eq!(client.terminate("hangs?#").await.unwrap().status, Status::Terminated);
        alive.closed().await;
    };
    patiently(worker.run(scenario)).await.unwrap();
}

#[tokio::test]
async fn the_rust_worker_keeps_to_its_concurrency_and_one_bad_result_spoils_no_other() {
    let node = Node::with_model(&one_task("out: { y: int }")).await;
    let mut ids = Vec::new();
    for x in 0..42 {
        ids.push(node.api.start(json!({ "x": x })).await);
    }
    // Seven end together, and so share a request. An eighth would find no place.
    let shared = Arc::new((tokio::sync::Barrier::new(7), tokio::sync::Semaphore::new(7)));
    let worker =
        Worker::new(Client::new(&node.api.url()).unwrap()).concurrency(7.try_into().unwrap());
    let worker = worker.handler("work", move |inputs: Json, _| {
        let shared = shared.clone();
        async move {
            let _place = shared.1.try_acquire().unwrap();
            shared.0.wait().await;
            Ok(json!({ "y": if inputs["x"] == 20 { json!("text") } else { inputs["x"].clone() } }))
        }
    });
    let check = async {
        for (x, id) in ids.iter().enumerate() {
            let instance = node.api.wait(id).await;
            match x {
                20 => assert_eq!(instance["error"]["code"], "bad_output"),
                _ => assert_eq!(instance["outputs"]["y"], x),
            }
        }
    };
    patiently(worker.run(check)).await.unwrap();
}

#[tokio::test]
async fn an_id_or_name_reaches_the_node_as_it_was_given_or_not_at_all() {
    let node = Node::with_model(&one_task("")).await;
    assert_eq!(client(&node, &["start", "Main", "--id", "c1"]).code, 0);
    for id in ["c\t1", "c1\n", "c\r1", "c%31", "c1/", "c1?", "c1#", "x\\..\\c1"] {
        assert_eq!(client(&node, &["terminate", id]).code, 2, "{id:?}");
    }
    for (name, cause) in [("..", "`..` can't be"), (".", "`.` can't be"), ("", "can't be empty")] {
        let printed = client(&node, &["signal", "c1", name]);
        assert!(printed.code == 2 && printed.stderr.contains(cause), "{printed:?}");
    }
    assert_eq!(client(&node, &["show", "c1"]).json()["status"], "running");
}

#[test]
fn a_warning_of_the_node_is_printed() {
    let node = Node::start(&[]);
    let printed = client(&node, &["list", "--limit", "5000"]);
    assert!(printed.code == 0 && printed.stderr.contains("`limit`"), "{printed:?}");
    assert_eq!(client(&node, &["list", "--limit", "1000"]).stderr, "");
}

#[tokio::test]
async fn a_late_result_of_a_task_that_a_migration_has_replaced_is_refused() {
    let with = |task: &str| main_activity("", &format!("a: {{ task: {task} }}"), "");
    let node = Node::with_model(&with("charge")).await;
    let id = node.api.start(json!({})).await;
    let old = node.api.next_task("charge").await;
    node.api.report(&old, "fail", json!({ "message": "slow", "retry": false })).await.ok();
    assert_eq!(node.api.wait(&id).await["status"], "failed");
    node.api.deploy(&with("refund")).await;
    assert_eq!(client(&node, &["migrate", &id]).code, 0);
    node.api.command(&id, "retry").await;
    node.api.complete(&old, json!({})).await.refused(409, "task_closed");
    let new = node.api.next_task("refund").await;
    node.api.complete(&new, json!({})).await.ok();
    assert_eq!(node.api.wait(&id).await["status"], "completed");
}
