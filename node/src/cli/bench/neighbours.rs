//! The latency of small instances while the node does one long piece of work beside them.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use advm_client::{Client, InstanceFilter, InstanceId, InstanceState, Status};
use futures_util::future::try_join_all;
use serde::Serialize;
use serde_json::json;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::{
    error::BenchError,
    rate::Latencies,
    served::{Served, TIMEOUT},
    steps::{self, Activity, Step, TASK},
    stored,
    subject::Subject,
};

const MODEL: &str = include_str!("neighbours.yaml");
const BYSTANDER: Activity = Activity { name: "BenchBystander", result: |n| n + 3 };
const HUGE: Activity = Activity { name: "BenchHuge", result: |n| n + 1 };

const BYSTANDER_CLIENTS: i64 = 4;
/// Between a client's instances, so that the bystanders alone don't keep the node busy.
const BYSTANDER_PAUSE: Duration = Duration::from_millis(5);
const LEAVES_PER_BRANCH: usize = 1000;
/// One costly expression looks at every pair of this many items.
const COSTLY_ITEMS: usize = 400;
/// The costly loop has one round for this much of the size.
const SIZE_PER_ROUND: u32 = 150;
const SENDERS: i64 = 4;

const STARTED: &str = "advm_instances_started_total";
const TERMINATED: &str = r#"advm_instances_total{status="terminated"}"#;

#[derive(Serialize)]
pub(super) struct Case {
    /// How many bystanders ran. The latencies are theirs.
    count: usize,
    p50_ms: f64,
    p99_ms: f64,
    max_ms: f64,
    disturbance_s: f64,
}

/// `quiet` is how long the bystanders run with nothing beside them.
pub(super) async fn measure(
    store: &str,
    size: u32,
    quiet: Duration,
) -> Result<BTreeMap<&'static str, Case>, BenchError> {
    let mut cases = BTreeMap::new();
    let mut node = Served::start_alone(store).await?;
    node.client.deploy(MODEL).await?;
    node.attach_worker()?;

    let nothing = async {
        tokio::time::sleep(quiet).await;
        Ok(())
    };
    cases.insert("nothing", beside(&node, nothing).await?);
    let rounds = size.div_ceil(SIZE_PER_ROUND).into();
    cases.insert("costly_loop", beside(&node, costly_loop(&node.client, rounds)).await?);
    cases.insert("signal_flood", beside(&node, signal_flood(&node.client, size.into())).await?);

    let model = huge_model((u64::from(size) * 2).div_ceil(3));
    let deploy = async { Ok(node.client.deploy(model).await.map(drop)?) };
    cases.insert("huge_deploy", beside(&node, deploy).await?);
    let mut node = node.restart(store).await?;
    node.attach_worker()?;
    let subject = Subject::of([&node]);
    cases.insert("huge_first_use", beside(&node, subject.run(HUGE, 1)).await?);

    let tree = Tree::grow(&node, size as usize).await?;
    let mut node = node.restart(store).await?;
    node.attach_worker()?;
    cases.insert("terminate", beside(&node, tree.terminate(&node)).await?);
    tree.check_terminated(&node.client).await?;
    node.stop().await?;
    Ok(cases)
}

/// Runs bystanders for as long as the disturbance lasts. Each client runs at least one.
async fn beside(
    node: &Served,
    disturbance: impl Future<Output = Result<(), BenchError>>,
) -> Result<Case, BenchError> {
    let subject = Subject::of([node]);
    // The bystanders' own first use is no part of any case.
    subject.run(BYSTANDER, 0).await?;
    let is_over = CancellationToken::new();
    let mut clients = JoinSet::new();
    for first in 0..BYSTANDER_CLIENTS {
        clients.spawn(run_bystanders(subject.clone(), first, is_over.clone()));
    }
    let began = Instant::now();
    disturbance.await?;
    let disturbance_s = began.elapsed().as_secs_f64();
    is_over.cancel();

    let mut runs = Vec::new();
    while let Some(client) = clients.join_next().await {
        runs.extend(client??);
    }
    let count = runs.len();
    let latencies = Latencies::new(runs);
    Ok(Case {
        count,
        p50_ms: latencies.percentile_ms(50),
        p99_ms: latencies.percentile_ms(99),
        max_ms: latencies.percentile_ms(100),
        disturbance_s,
    })
}

async fn run_bystanders(
    subject: Subject,
    first: i64,
    is_over: CancellationToken,
) -> Result<Vec<Duration>, BenchError> {
    let mut runs = Vec::new();
    while runs.is_empty() || !is_over.is_cancelled() {
        let started = Instant::now();
        subject.run(BYSTANDER, first + runs.len() as i64).await?;
        runs.push(started.elapsed());
        tokio::time::sleep(BYSTANDER_PAUSE).await;
    }
    Ok(runs)
}

async fn costly_loop(client: &Client, rounds: i64) -> Result<(), BenchError> {
    let inputs = json!({ "n": rounds, "items": Vec::from_iter(0..COSTLY_ITEMS) });
    let state = client.start_and_wait(None, "BenchCostly", inputs, TIMEOUT).await?;
    steps::check(state.status, &state.outputs, rounds)
}

/// Ends when the receiver has counted every signal.
async fn signal_flood(client: &Client, per_sender: i64) -> Result<(), BenchError> {
    let total = SENDERS * per_sender;
    let receiver = client.start(None, "BenchReceiver", Step::from(total)).await?.id;
    let send = async |_| {
        let inputs = json!({ "n": per_sender, "to": receiver });
        let state = client.start_and_wait(None, "BenchSender", inputs, TIMEOUT).await?;
        steps::check(state.status, &state.outputs, per_sender)
    };
    try_join_all((0..SENDERS).map(send)).await?;
    let state = client.instance(receiver.as_str(), TIMEOUT).await?;
    steps::check(state.status, &state.outputs, total)
}

/// A chain of `length` tasks with a guard on each edge. A positive input leaves after the first
/// task, so running it costs little more than loading it.
fn huge_model(length: u64) -> String {
    let name = HUGE.name;
    let nodes: String = (0..length).map(|i| format!("t{i}: {{ task: {TASK} }}, ")).collect();
    let edge = |i| format!("'t{i}.n -> t{}.n [token < {i}]', ", i + 1);
    let chain: String = (1..length - 1).map(edge).collect();
    let ends = format!(
        "n -> t0.n, t0.n -> leave, 'leave -> result [token > 0]', 'leave -> t1.n [else]', t{}.n -> result",
        length - 1
    );
    format!(
        "activities: {{ {name}: {{ inputs: [n], outputs: [result], nodes: {{ {nodes} leave: decision }}, edges: [{chain} {ends}] }} }}"
    )
}

/// A root, its branches, and their leaves.
struct Tree {
    root: InstanceId,
    instances: u64,
}

impl Tree {
    async fn grow(node: &Served, leaves: usize) -> Result<Self, BenchError> {
        let inputs = vec![0; leaves];
        let branches = Vec::from_iter(inputs.chunks(LEAVES_PER_BRANCH));
        let instances = (1 + branches.len() + leaves) as u64;
        let goal = node.metric(STARTED).await? + instances;
        let root = node.client.start(None, "BenchTree", json!({ "branches": branches })).await?.id;
        node.until_metric(STARTED, |started| started >= goal).await?;
        Ok(Self { root, instances })
    }

    /// A node may answer before a long cascade has ended, so this also waits for its count.
    async fn terminate(&self, node: &Served) -> Result<(), BenchError> {
        let goal = node.metric(TERMINATED).await? + self.instances;
        node.client.terminate(self.root.as_str()).await?;
        node.until_metric(TERMINATED, |terminated| terminated >= goal).await
    }

    async fn check_terminated(&self, client: &Client) -> Result<(), BenchError> {
        let root = client.instance(self.root.as_str(), Duration::ZERO).await?;
        let mut terminated = u64::from(root.status == Status::Terminated);
        let mut parents = vec![root.id];
        while let Some(parent) = parents.pop() {
            let mut children = InstanceFilter::default();
            children.parent = Some(parent);
            let count = |child: InstanceState| {
                terminated += u64::from(child.status == Status::Terminated);
                if child.activity == "BenchBranch" {
                    parents.push(child.id);
                }
                Ok(())
            };
            stored::visit_all(client, children, count).await?;
        }
        if terminated != self.instances {
            let all = self.instances;
            return Err(format!("{terminated} of a tree's {all} instances are terminated").into());
        }
        Ok(())
    }
}
