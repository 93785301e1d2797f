//! Clients that keep nodes busy, write down what they are told, and check the outcome against that.

use std::{
    collections::{HashMap, HashSet},
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
};

use tokio::{sync::watch, task::JoinSet};

use super::*;

/// Three tasks and two timers, across a fork and a call, and a child that the end cuts off. The input
/// and every result end up in `got`.
pub fn workload() -> String {
    main_activity(
        "inputs: [x], outputs: { got: { many: true } }",
        "a: { task: work }, nap: { wait: 20ms }, f: fork, b: { task: work }, c: { call: Child }, \
         idle: { call: Idle, async: true }, j: join, done: final",
        "x -> got; a.v -> got; a -> nap; nap -> f; f -> b; f -> c; f -> idle; b.v -> got; c.v -> got; \
         b -> j; c -> j; j -> done",
    ) + &activity(
        "Child",
        "outputs: [v]",
        "t: { task: work }, nap: { wait: 5ms }",
        "t.v -> nap.v; nap.v -> v",
    ) + &activity("Idle", "", "t: { task: never }, w: { wait: 30d }", "")
}

pub struct Load {
    ledger: Arc<Ledger>,
    starters: JoinSet<()>,
    workers: JoinSet<()>,
}

/// What the clients saw, in the order of one counter.
#[derive(Default)]
struct Ledger {
    /// A cluster may answer 503, or not at all while a node is frozen.
    expects_trouble: bool,
    moment: AtomicU64,
    has_stopped: AtomicBool,
    acknowledged: watch::Sender<u64>,
    /// By instance: its input.
    starts: Mutex<HashMap<String, u64>>,
    /// By task: the moment at which its first result was acknowledged.
    done: Mutex<HashMap<String, u64>>,
}

impl Load {
    /// Each client takes the nodes in turn, as behind a balancer.
    pub fn begin(apis: &[Api], clients: usize) -> Self {
        let ledger = Arc::new(Ledger { expects_trouble: apis.len() > 1, ..Ledger::default() });
        let (mut starters, mut workers) = (JoinSet::new(), JoinSet::new());
        for first in 0..clients {
            let in_turn = || Vec::from(apis).into_iter().cycle().skip(first);
            starters.spawn(start_instances(in_turn(), ledger.clone()));
            workers.spawn(work(in_turn(), ledger.clone()));
            workers.spawn(work(in_turn().skip(1), ledger.clone()));
        }
        Self { ledger, starters, workers }
    }

    /// Until that many more requests have been acknowledged.
    pub async fn progress(&self, requests: u64) {
        let mut count = self.ledger.acknowledged.subscribe();
        let goal = *count.borrow() + requests;
        drop(patiently(count.wait_for(|count| *count >= goal)).await);
    }

    /// `drained` resolves when the store has no work left. Returns how many starts were acknowledged.
    pub async fn check(mut self, api: &Api, drained: impl Future<Output = ()>) -> usize {
        self.ledger.has_stopped.store(true, SeqCst);
        self.starters.join_all().await;
        tokio::select! {
            () = drained => {}
            ended = self.workers.join_next() => panic!("a worker stopped: {ended:?}"),
        }
        self.workers.shutdown().await;

        let instances = api.all_instances().await;
        let by_id: HashMap<_, _> = instances.iter().map(|one| (text(&one["id"]), one)).collect();
        let starts = self.ledger.starts.lock().unwrap().clone();
        let mut done = self.ledger.done.lock().unwrap().clone();
        println!(
            "{} starts and {} results acknowledged, {} instances",
            starts.len(),
            done.len(),
            by_id.len()
        );
        starts.iter().for_each(|(id, x)| assert_eq!(by_id[id]["inputs"]["x"], *x));
        let mut inputs = HashSet::new();
        for instance in &instances {
            check_history(api, instance).await;
            if instance["activity"] != "Main" {
                let siblings = by_id[&text(&instance["parent"])]["children"].as_array().unwrap();
                assert!(siblings.len() == 2 && siblings.contains(&instance["id"]), "{instance}");
                continue;
            }
            let got = instance["outputs"]["got"].as_array().unwrap();
            assert!(
                got.len() == 4
                    && got[0] == instance["inputs"]["x"]
                    && inputs.insert(got[0].as_u64()),
                "{instance}"
            );
            assert_eq!(instance["children"].as_array().unwrap().len(), 2);
            for result in &got[1..] {
                // Had an acknowledged result been lost, a later one would stand here.
                let acknowledged = done.remove(&text(&result["task"]));
                assert!(
                    acknowledged.is_none_or(|at| result["sent"].as_u64().unwrap() < at),
                    "{result}"
                );
            }
        }
        assert!(done.is_empty(), "{done:?}");
        starts.len()
    }
}

/// Every action started once and finished once, but for the call that the end cuts off, and the
/// instance ended once.
async fn check_history(api: &Api, instance: &Json) {
    let history = api.history(&text(&instance["id"])).await;
    let of = |kind: &str, field: &str| {
        let events = history.iter().filter(|event| event["type"] == kind);
        let mut names: Vec<_> = events.map(|event| text(&event[field])).collect();
        names.sort();
        names.join(" ")
    };
    let (started, finished, status) = match instance["activity"].as_str().unwrap() {
        "Main" => ("a b c idle nap", "a b c nap", "completed"),
        "Child" => ("nap t", "nap t", "completed"),
        // It may be terminated before its first turn.
        _ if !history.iter().any(|event| event["type"] == "action_started") => {
            ("", "", "terminated")
        }
        _ => ("t w", "", "terminated"),
    };
    let found = [
        of("action_started", "action"),
        of("action_finished", "action"),
        of("status_changed", "status"),
        text(&instance["status"]),
    ];
    assert_eq!(found, [started, finished, status, status], "{instance}");
}

impl Ledger {
    fn now(&self) -> u64 {
        self.moment.fetch_add(1, SeqCst)
    }

    /// `None` if it was not acknowledged.
    async fn post(&self, api: &Api, path: &str, body: Json) -> Option<Json> {
        let patience = if self.expects_trouble { Duration::from_secs(2) } else { PATIENCE };
        match send(api.request(Method::POST, path).timeout(patience).json(&body)).await {
            Ok(answer) if !(self.expects_trouble && answer.status == 503) => {
                Some(answer.ok()).inspect(|_| self.acknowledged.send_modify(|count| *count += 1))
            }
            _ => {
                // A client's back-off, not a wait for anything.
                tokio::time::sleep(Duration::from_millis(10)).await;
                None
            }
        }
    }
}

/// Every other start has an id, and is repeated until it is acknowledged.
async fn start_instances(mut apis: impl Iterator<Item = Api>, ledger: Arc<Ledger>) {
    while !ledger.has_stopped.load(SeqCst) {
        let x = ledger.now();
        let id = x.is_multiple_of(2).then(|| format!("start-{x}"));
        for api in apis.by_ref().take(if id.is_some() { usize::MAX } else { 1 }) {
            let body = json!({ "activity": "Main", "inputs": { "x": x }, "id": id });
            if let Some(instance) = ledger.post(&api, "/v1/instances?wait=100ms", body).await {
                ledger.starts.lock().unwrap().insert(text(&instance["id"]), x);
                break;
            }
        }
    }
}

/// A result says which task it is for, and when it was sent. One that gets no answer is not repeated.
async fn work(mut apis: impl Iterator<Item = Api>, ledger: Arc<Ledger>) {
    loop {
        let asked = ledger.now();
        let request = json!({ "tasks": ["work"], "max": 3, "wait": "1s", "lease": "500ms" });
        let api = apis.next().unwrap();
        let Some(reply) = ledger.post(&api, "/v1/tasks/poll", request).await else { continue };
        for id in reply["tasks"].as_array().unwrap().iter().map(|task| text(&task["id"])) {
            assert!(
                ledger.done.lock().unwrap().get(&id).is_none_or(|done| *done > asked),
                "{id} was offered after it was done"
            );
            let outputs = json!({ "outputs": { "v": { "task": id, "sent": ledger.now() } } });
            let api = apis.next().unwrap();
            if ledger.post(&api, &format!("/v1/tasks/{id}/complete"), outputs).await.is_some() {
                ledger.done.lock().unwrap().entry(id).or_insert(ledger.now());
            }
        }
    }
}
