//! What an engine counts for Prometheus. No label comes from a model or a request, so their number
//! is fixed.

use std::time::Duration;

use advm_protocol::{EventKind, Status};
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
    },
    registry::Registry,
};

const STATUSES: [Status; 4] =
    [Status::Completed, Status::Terminated, Status::Failed, Status::Stuck];

pub(crate) struct Metrics {
    registry: Registry,
    started: Counter,
    by_status: Family<[(&'static str, String); 1], Counter>,
    steps: Counter,
    failed_attempts: Counter,
    expired_leases: Counter,
    failed_commits: Counter,
    set_aside: Counter,
    task_wait: Histogram,
    commit_time: Histogram,
    pub awake: Gauge,
    pub mailbox_depth: Gauge,
    pub commit_queue: Gauge,
    pub waiting_workers: Gauge,
    pub running_handlers: Gauge,
    pub shards: Gauge,
    pub nodes: Gauge,
    pub has_lease: Gauge,
}

/// What a transaction adds, if it is committed.
#[derive(Default)]
pub(crate) struct Tally {
    pub events: EventCounts,
    pub expired_leases: u64,
    pub set_aside: u64,
    pub task_waits: Vec<Duration>,
}

#[derive(Default)]
pub(crate) struct EventCounts {
    started: u64,
    by_status: [u64; STATUSES.len()],
    steps: u64,
    failed_attempts: u64,
}

impl EventCounts {
    pub fn add(&mut self, events: &[EventKind]) {
        for event in events {
            match event {
                EventKind::Started { .. } => self.started += 1,
                EventKind::ActionStarted { .. } => self.steps += 1,
                EventKind::AttemptFailed { .. } => self.failed_attempts += 1,
                EventKind::StatusChanged { status, .. } => {
                    if let Some(place) = STATUSES.iter().position(|counted| counted == status) {
                        self.by_status[place] += 1;
                    }
                }
                _ => {}
            }
        }
    }
}

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("advm");
        macro_rules! metric {
            ($name:literal, $help:literal, $metric:expr) => {{
                let metric = $metric;
                registry.register($name, $help, Clone::clone(&metric));
                metric
            }};
        }
        let counter = <Counter>::default;
        let gauge = <Gauge>::default;
        let metrics = Self {
            started: metric!("instances_started", "Instances started, called ones too", counter()),
            by_status: metric!(
                "instances",
                "Instances that came to this status",
                Family::default()
            ),
            steps: metric!("steps", "Actions started", counter()),
            failed_attempts: metric!(
                "task_attempts_failed",
                "Attempts at tasks that failed",
                counter()
            ),
            expired_leases: metric!(
                "task_leases_expired",
                "Tasks whose worker let its lease run out",
                counter()
            ),
            failed_commits: metric!("commits_failed", "Commits that failed", counter()),
            set_aside: metric!(
                "instances_set_aside",
                "Instances that failed because a stored record can't be read",
                counter()
            ),
            task_wait: metric!(
                "task_wait_seconds",
                "From a task's offer to its handing out",
                Histogram::new(exponential_buckets(0.001, 4.0, 14))
            ),
            commit_time: metric!(
                "commit_seconds",
                "How long a transaction took",
                Histogram::new(exponential_buckets(0.000_125, 2.0, 16))
            ),
            awake: metric!("instances_awake", "Instances in memory", gauge()),
            mailbox_depth: metric!(
                "mailbox_depth",
                "Items that wait for a turn, in all instances' mailboxes",
                gauge()
            ),
            commit_queue: metric!(
                "commit_queue_depth",
                "Requests that wait for their partition",
                gauge()
            ),
            waiting_workers: metric!("workers_waiting", "Polls that wait for a task", gauge()),
            running_handlers: metric!(
                "handlers_running",
                "Handlers at work on this node's tasks",
                gauge()
            ),
            shards: metric!("shard_leases", "Shards that this node runs", gauge()),
            nodes: metric!("cluster_nodes", "Nodes that have a lease", gauge()),
            has_lease: metric!(
                "lease_held",
                "1 while this node has its lease and reaches its store",
                gauge()
            ),
            registry,
        };
        STATUSES.iter().for_each(|status| _ = metrics.of_status(*status));
        metrics
    }
}

impl Metrics {
    pub fn text(&self) -> String {
        let mut text = String::new();
        _ = encode(&mut text, &self.registry);
        text
    }

    /// `tally` is `None` if the commit failed.
    pub fn note_commit(&self, took: Duration, tally: Option<Tally>) {
        self.commit_time.observe(took.as_secs_f64());
        let Some(tally) = tally else {
            self.failed_commits.inc();
            return;
        };
        self.started.inc_by(tally.events.started);
        self.steps.inc_by(tally.events.steps);
        self.failed_attempts.inc_by(tally.events.failed_attempts);
        self.set_aside.inc_by(tally.set_aside);
        self.expired_leases.inc_by(tally.expired_leases);
        for (status, count) in
            STATUSES.into_iter().zip(tally.events.by_status).filter(|(_, count)| *count > 0)
        {
            self.of_status(status).inc_by(count);
        }
        tally.task_waits.iter().for_each(|wait| self.task_wait.observe(wait.as_secs_f64()));
    }

    fn of_status(&self, status: Status) -> Counter {
        self.by_status.get_or_create(&[("status", status.to_string())]).clone()
    }
}
