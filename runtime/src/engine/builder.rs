use std::{collections::HashMap, fmt, num::NonZero, sync::Arc, time::Duration};

use advm_protocol::Event;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Task, TaskError, Tracer,
    actors::Observer,
    desk::{Handler, erase_handler},
};

/// The settings of an [`Engine`](crate::Engine).
#[derive(Default)]
#[must_use]
pub struct EngineBuilder {
    pub(super) handlers: HashMap<String, Handler>,
    pub(super) observer: Option<Observer>,
    pub(super) tracer: Option<Arc<dyn Tracer>>,
    pub(super) dry_run_seed: Option<u64>,
    pub(super) threads: Option<NonZero<usize>>,
    pub(super) store: Option<String>,
    pub(super) store_patience: Option<Duration>,
    pub(super) node_name: Option<String>,
    pub(super) pool: Option<String>,
    pub(super) retention: Option<Duration>,
    pub(super) idle_after: Option<Duration>,
    pub(super) has_outside_workers: bool,
}

impl EngineBuilder {
    /// Does the task `name` with an async function.
    ///
    /// The fields of `I` are the action's input pins, and those of `O` its output pins; either may
    /// be `()`. A choice is the task `Activity.node`, with the input `token` and the output `choice`.
    ///
    /// Handlers run on the tokio runtime that calls [`build`](Self::build). A cancelled task's
    /// future is dropped. A panic fails that task's instance, with no further attempt.
    pub fn handler<I, O, F>(
        self,
        name: impl Into<String>,
        handler: impl Fn(I) -> F + Send + Sync + 'static,
    ) -> Self
    where
        I: DeserializeOwned,
        O: Serialize,
        F: Future<Output = Result<O, TaskError>> + Send + 'static,
    {
        self.handler_with_task(name, move |inputs, _| handler(inputs))
    }

    /// Like [`handler`](Self::handler), for a function that also needs the task's id or attempt.
    pub fn handler_with_task<I, O, F>(
        mut self,
        name: impl Into<String>,
        handler: impl Fn(I, Task) -> F + Send + Sync + 'static,
    ) -> Self
    where
        I: DeserializeOwned,
        O: Serialize,
        F: Future<Output = Result<O, TaskError>> + Send + 'static,
    {
        self.handlers.insert(name.into(), erase_handler(handler));
        self
    }

    /// Where instances live: `sqlite:PATH`, `postgres://…`, or `memory`, which is the default.
    ///
    /// On SQLite, whatever the engine has acknowledged survives a crash, and an engine that opens the
    /// same file goes on with it. All engines that open one PostgreSQL database form a cluster.
    pub fn store(mut self, url: impl Into<String>) -> Self {
        self.store = Some(url.into());
        self
    }

    /// How long [`build`](Self::build) waits for a database that can't be reached yet: 2 minutes
    /// unless set.
    pub fn store_patience(mut self, patience: Duration) -> Self {
        self.store_patience = Some(patience);
        self
    }

    /// What instances, and a cluster's list of nodes, call this engine.
    pub fn node_name(mut self, name: impl Into<String>) -> Self {
        self.node_name = Some(name.into());
        self
    }

    /// In a cluster, makes this a node for the calls with `placement: { pool: NAME }`. It runs other
    /// instances only while the pool `default` has no node.
    pub fn pool(mut self, name: impl Into<String>) -> Self {
        self.pool = Some(name.into());
        self
    }

    /// How long an ended instance and its history are kept.
    ///
    /// Unless set, a durable store keeps them for ever, and memory keeps no ended instance and no history.
    pub fn retention(mut self, retention: Duration) -> Self {
        self.retention = Some(retention);
        self
    }

    /// How long an idle instance stays in memory, on a durable store: 10 s unless set. With zero, it
    /// is restored from its snapshot for every turn.
    pub fn idle_after(mut self, grace: Duration) -> Self {
        self.idle_after = Some(grace);
        self
    }

    /// Lets activities start whose tasks have no handler, for [`take_tasks`](crate::Engine::take_tasks) to hand out.
    pub fn outside_workers(mut self) -> Self {
        self.has_outside_workers = true;
        self
    }

    /// Calls `observer` with the events of all instances, in the order of their commits.
    ///
    /// It runs on the thread that commits, so a slow observer slows the engine.
    pub fn on_event(mut self, observer: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        self.observer = Some(Box::new(observer));
        self
    }

    /// Gives every root instance a trace, and sends the spans to `tracer`.
    pub fn tracer(mut self, tracer: impl Tracer) -> Self {
        self.tracer = Some(Arc::new(tracer));
        self
    }

    /// Walks diagrams without doing their work.
    ///
    /// Tasks without a handler yield nulls, and missing inputs are null. Choices, and guards that
    /// can't be evaluated, follow `seed`. Time is virtual. A run fails after 10,000 steps.
    pub fn dry_run(mut self, seed: u64) -> Self {
        self.dry_run_seed = Some(seed);
        self
    }

    /// How many threads run instances. The default is one for each core.
    pub fn threads(mut self, threads: NonZero<usize>) -> Self {
        self.threads = Some(threads);
        self
    }
}

impl fmt::Debug for EngineBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EngineBuilder")
            .field("handlers", &self.handlers.keys())
            .finish_non_exhaustive()
    }
}
