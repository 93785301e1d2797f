//! What survives `kill -9`, a full disk, and SIGTERM.

use std::{
    collections::HashMap,
    fs,
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
};

use fastrand::Rng;
use tokio::{sync::watch, task::JoinSet};

use super::*;
use crate::conformance::{cases, compare};

const KILLS: usize = 60;

/// Three tasks and two timers, across a fork and a call. Every result ends up in `got`.
fn workload() -> String {
    let nodes =
        "a: { task: work }, nap: { wait: 20ms }, f: fork, b: { task: work }, c: { call: Child }";
    main_activity(
        "outputs: { got: { many: true } }",
        nodes,
        "a.v -> got; a -> nap; nap -> f; f -> b; f -> c; b.v -> got; c.v -> got",
    ) + &activity(
        "Child",
        "outputs: [v]",
        "t: { task: work }, nap: { wait: 5ms }",
        "t.v -> nap.v; nap.v -> v",
    )
}

/// What the clients saw, in the order of one counter.
#[derive(Default)]
struct Ledger {
    moment: AtomicU64,
    starting: AtomicBool,
    acknowledged: watch::Sender<u64>,
    starts: Mutex<Vec<String>>,
    /// By task: the moment at which its first result was acknowledged.
    done: Mutex<HashMap<String, u64>>,
}

impl Ledger {
    fn now(&self) -> u64 {
        self.moment.fetch_add(1, SeqCst)
    }

    /// `None` if the node died first.
    async fn post(&self, api: &Api, path: &str, body: Json) -> Option<Json> {
        match api.try_post(path, body).await {
            Ok(answer) => {
                Some(answer.ok()).inspect(|_| self.acknowledged.send_modify(|count| *count += 1))
            }
            Err(_) => {
                let mut beat = tokio::time::interval(Duration::from_millis(5));
                while send(api.request(Method::GET, "/readyz")).await.is_err() {
                    beat.tick().await;
                }
                None
            }
        }
    }
}

async fn start_instances(api: Api, ledger: Arc<Ledger>) {
    while ledger.starting.load(SeqCst) {
        if let Some(instance) =
            ledger.post(&api, "/v1/instances", json!({ "activity": "Main" })).await
        {
            ledger.starts.lock().unwrap().push(text(&instance["id"]));
            _ = send(api.request(
                Method::GET,
                &format!("/v1/instances/{}?wait=20ms", text(&instance["id"])),
            ))
            .await;
        }
    }
}

/// A result says which task it is for, and when it was sent. One that gets no answer is not repeated.
async fn work(api: Api, ledger: Arc<Ledger>) {
    loop {
        let asked = ledger.now();
        let request = json!({ "tasks": ["work"], "max": 3, "wait": "1s", "lease": "300ms" });
        let Some(reply) = ledger.post(&api, "/v1/tasks/poll", request).await else { continue };
        for id in reply["tasks"].as_array().unwrap().iter().map(|task| text(&task["id"])) {
            assert!(
                ledger.done.lock().unwrap().get(&id).is_none_or(|done| *done > asked),
                "{id} was offered after it was done"
            );
            let outputs = json!({ "outputs": { "v": { "task": id, "sent": ledger.now() } } });
            if ledger.post(&api, &format!("/v1/tasks/{id}/complete"), outputs).await.is_some() {
                ledger.done.lock().unwrap().entry(id).or_insert(ledger.now());
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nothing_acknowledged_is_lost_and_nothing_happens_twice_through_sixty_kills() {
    let mut node = Node::with_model(&workload()).await;
    let api = node.api.clone();
    let ledger = Arc::new(Ledger { starting: true.into(), ..Ledger::default() });
    let (mut starters, mut workers) = (JoinSet::new(), JoinSet::new());
    for _ in 0..6 {
        starters.spawn(start_instances(api.clone(), ledger.clone()));
        workers.spawn(work(api.clone(), ledger.clone()));
    }
    let mut rng = Rng::with_seed(9);
    for _ in 0..KILLS {
        let moment = *ledger.acknowledged.borrow() + rng.u64(1..150);
        drop(patiently(ledger.acknowledged.subscribe().wait_for(|count| *count >= moment)).await);
        node.restart();
    }
    ledger.starting.store(false, SeqCst);
    starters.join_all().await;
    node.assert_nothing_is_left().await;
    assert!(workers.try_join_next().is_none(), "a worker panicked");
    workers.shutdown().await;

    let instances: HashMap<_, _> = api
        .all_instances()
        .await
        .into_iter()
        .map(|instance| (text(&instance["id"]), instance))
        .collect();
    let (starts, mut done) =
        (ledger.starts.lock().unwrap().clone(), ledger.done.lock().unwrap().clone());
    println!(
        "{} starts and {} results acknowledged, {} instances",
        starts.len(),
        done.len(),
        instances.len()
    );
    assert!(starts.len() > 200 && starts.iter().all(|id| instances.contains_key(id)));
    for (id, instance) in &instances {
        assert_eq!(instance["status"], "completed");
        let history = api.history(id).await;
        let mut finished: Vec<_> = history
            .iter()
            .filter(|event| event["type"] == "action_finished")
            .map(|event| text(&event["action"]))
            .collect();
        finished.sort();
        assert_eq!(
            finished.join(" "),
            if instance["activity"] == "Main" { "a b c nap" } else { "nap t" }
        );
        assert_eq!(
            instance["children"].as_array().unwrap().len(),
            usize::from(instance["activity"] == "Main")
        );
        for result in instance["outputs"]["got"]
            .as_array()
            .inspect(|got| assert_eq!(got.len(), 3))
            .into_iter()
            .flatten()
        {
            // Had an acknowledged result been lost, a later one would stand here.
            assert!(
                done.remove(&text(&result["task"]))
                    .is_none_or(|done| result["sent"].as_u64().unwrap() < done),
                "{result}"
            );
        }
    }
    assert!(done.is_empty(), "{done:?}");
}

#[tokio::test]
async fn restoring_after_every_turn_gives_the_same_results_on_all_conformance_cases() {
    let node = Node::start(&["--idle-after", "0s"]);
    for (model, runs) in cases() {
        for run in runs.iter().filter(|run| run.get("rejected").is_none()) {
            println!("{}: {run}", model.display());
            let activity = node.api.deploy(&fs::read_to_string(&model).unwrap()).await["activities"][0]["name"].clone();
            let mut report = node
                .api
                .post(
                    "/v1/instances?wait=100s",
                    json!({ "activity": activity, "inputs": run["input"] }),
                )
                .await
                .ok();
            let (mut pending, mut trace) = (vec![report.clone()], Vec::new());
            while let Some(instance) = pending.pop() {
                let started = node
                    .api
                    .history(&text(&instance["id"]))
                    .await
                    .into_iter()
                    .filter(|event| event["type"] == "action_started");
                trace.extend(started.map(
                    |event| json!({ "activity": instance["activity"], "action": event["action"] }),
                ));
                for child in instance["children"].as_array().unwrap() {
                    pending.push(node.api.wait(&text(child)).await);
                }
            }
            report["trace"] = trace.into();
            compare(&report, run);
        }
    }
}

#[tokio::test]
async fn a_timer_keeps_its_deadline_while_the_node_is_down() {
    let mut node = Node::with_model(&main_activity("", "w: { wait: 30d }", "")).await;
    let id = node.api.start(json!({})).await;
    let deadline = node.query("SELECT due FROM envelopes");
    node.restart();
    assert_eq!(
        (node.query("SELECT due FROM envelopes"), &node.api.show(&id).await["status"]),
        (deadline, &json!("running"))
    );
    node.kill();
    let thirty_days_pass = "UPDATE envelopes SET due = due - 30 * 24 * 3600 * 1000000";
    rusqlite::Connection::open(node.store()).unwrap().execute(thirty_days_pass, []).unwrap();
    node.restart();
    assert_eq!(node.api.wait(&id).await["status"], "completed");
}

#[tokio::test]
async fn an_endless_loop_goes_on_after_a_kill_and_can_be_terminated() {
    let mut node = Node::with_model(&main_activity(
        "",
        "s: initial, spin: noop",
        "s -> spin.x; spin.x -> spin.x",
    ))
    .await;
    let id = node.api.start(json!({})).await;
    node.restart();
    let events = node.query("SELECT max(last) FROM history");
    eventually(async || (node.query("SELECT max(last) FROM history") > events).then_some(())).await;
    assert_eq!(node.api.command(&id, "terminate").await["status"], "terminated");
    node.assert_nothing_is_left().await;
}

#[tokio::test]
async fn sigterm_answers_those_who_wait_and_exits_cleanly() {
    let mut node = Node::start(&["--max-requests", "2"]);
    let api = node.api.clone();
    api.deploy(&one_task("")).await;
    let id = api.start(json!({})).await;
    let poll = json!({ "tasks": ["none"], "wait": "100s" });
    let path = format!("/v1/instances/{id}?wait=100s");
    let (polled, instance, ()) = tokio::join!(
        admitted(async || api.post("/v1/tasks/poll", &poll).await),
        admitted(async || api.get(&path).await),
        async {
            api.until_full().await;
            node.signal(Signal::TERM);
        }
    );
    assert_eq!((&polled["tasks"], &instance["status"]), (&json!([]), &json!("running")));
    assert!(node.process.wait().unwrap().success());
    assert!(!node.folder.path().join("advm.db-wal").exists(), "the store was closed");
    node.restart();
    api.complete(&api.next_task("work").await, json!({})).await.ok();
}

/// A limit on the size of files makes writes fail as on a full disk, and can be lifted from outside.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_acknowledges_nothing_and_loses_nothing() {
    use rustix::process::{Resource, Rlimit, prlimit};

    let mut node = Node::start(&[]);
    let api = node.api.clone();
    api.deploy(&(one_task("") + &activity("Nap", "", "w: { wait: 200ms }", ""))).await;
    let id = api.start(json!({})).await;
    let task = api.next_task("work").await;
    let nap = text(&api.post("/v1/instances", json!({ "activity": "Nap" })).await.ok()["id"]);
    let limit = |bytes| {
        prlimit(
            Some(Pid::from_child(&node.process)),
            Resource::Fsize,
            Rlimit { current: bytes, maximum: None },
        )
        .unwrap()
    };

    limit(Some(0));
    api.post("/v1/instances", json!({ "activity": "Main", "id": "refused" }))
        .await
        .refused(503, "store_failed");
    api.complete(&task, json!({ "y": "refused" })).await.refused(503, "store_failed");
    api.post(&format!("/v1/instances/{id}/terminate"), "").await.refused(503, "store_failed");
    api.get("/readyz").await.refused(503, "store_failed");
    assert_eq!(api.show(&id).await["status"], "running");
    // The timer falls due meanwhile.
    api.get(&format!("/v1/instances/{nap}?wait=300ms")).await.ok();
    assert!(node.log().contains("nothing in it was acknowledged"));

    limit(None);
    eventually(async || (api.get("/readyz").await.status == 200).then_some(())).await;
    assert_eq!(api.wait(&nap).await["status"], "completed");
    api.complete(&task, json!({ "y": "kept" })).await.ok();
    node.restart();
    api.get("/v1/instances/refused").await.refused(404, "unknown_instance");
    assert_eq!(api.show(&id).await["outputs"]["y"], "kept");
    node.assert_nothing_is_left().await;
}

/// The store is made to hold a long backlog with the child's pause at its end, as a crash can leave it.
#[tokio::test]
async fn new_mail_does_not_overtake_what_a_crash_left_undelivered() {
    let mut node = Node::with_model(
        &(main_activity("", "c: { call: Child }", "")
            + &activity("Child", "", "t: { task: work }", "")),
    )
    .await;
    let id = node.api.start(json!({})).await;
    let child = text(&node.api.next_task("work").await["instance"]);
    node.kill();
    let backlog = format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 30000)
         INSERT INTO envelopes (instance, post) SELECT 'gone' || i, x'0100' FROM n;
         INSERT INTO envelopes (instance, post) VALUES ('{child}', x'0105');"
    );
    rusqlite::Connection::open(node.store()).unwrap().execute_batch(&backlog).unwrap();
    node.restart();
    node.api.command(&id, "resume").await;
    eventually(async || (node.query("SELECT count(*) FROM envelopes") == 0).then_some(())).await;
    let history = node.api.history(&child).await;
    assert_eq!(
        json!(history.iter().filter_map(|event| event.get("status")).collect::<Vec<_>>()),
        json!(["paused", "running"])
    );
}
