//! How a program sets up an engine.

use std::{fmt, num::NonZero, sync::Arc, time::Duration};

use advm_protocol::{Event, TaskError};
use advm_store::contract::store::{OpenStore, Store};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    engine::{
        api::Engine,
        assemble::{Options, assemble},
    },
    environment::Environment,
    error::Error,
    task::{Task, erase_handler},
    trace::span::Tracer,
};

/// The settings of an [`Engine`].
#[derive(Default)]
#[must_use]
pub struct EngineBuilder(Options);

impl Engine {
    /// Begins to set up an engine.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }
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
        self.0.handlers.insert(name.into(), erase_handler(handler));
        self
    }

    /// Where instances live: `sqlite:PATH`, `postgres://…`, or `memory`, which is the default.
    ///
    /// On SQLite, whatever the engine has acknowledged survives a crash, and an engine that opens the
    /// same file goes on with it. All engines that open one PostgreSQL database form a cluster.
    pub fn store(mut self, url: impl Into<String>) -> Self {
        self.0.store = Some(url.into());
        self
    }

    /// How long [`build`](Self::build) waits for a database that can't be reached yet: 2 minutes
    /// unless set.
    pub fn store_patience(mut self, patience: Duration) -> Self {
        self.0.connect_timeout = Some(patience);
        self
    }

    /// What instances, and a cluster's list of nodes, call this engine.
    pub fn node_name(mut self, name: impl Into<String>) -> Self {
        self.0.node_name = Some(name.into());
        self
    }

    /// In a cluster, makes this a node for the calls with `placement: { pool: NAME }`. It runs other
    /// instances only while the pool `default` has no node.
    pub fn pool(mut self, name: impl Into<String>) -> Self {
        self.0.pool = Some(name.into());
        self
    }

    /// How long an ended instance and its history are kept.
    ///
    /// Unless set, a durable store keeps them for ever, and memory keeps no ended instance and no history.
    pub fn retention(mut self, retention: Duration) -> Self {
        self.0.retention = Some(retention);
        self
    }

    /// How long an idle instance stays in memory, on a durable store: 10 s unless set. With zero, it
    /// is restored from its snapshot for every turn.
    pub fn idle_after(mut self, grace: Duration) -> Self {
        self.0.idle_after = Some(grace);
        self
    }

    /// Lets activities start whose tasks have no handler, for [`take_tasks`](crate::Engine::take_tasks) to hand out.
    pub fn outside_workers(mut self) -> Self {
        self.0.has_outside_workers = true;
        self
    }

    /// Calls `observer` with the events of all instances, once they are committed. An event comes after
    /// those that led to it.
    ///
    /// It runs on the threads that commit, one call at a time, so a slow observer slows the engine.
    pub fn on_event(mut self, observer: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        self.0.observer = Some(Box::new(observer));
        self
    }

    /// Gives every root instance a trace, and sends the spans to `tracer`.
    pub fn tracer(mut self, tracer: impl Tracer) -> Self {
        self.0.tracer = Some(Arc::new(tracer));
        self
    }

    /// Walks diagrams without doing their work.
    ///
    /// Tasks without a handler yield nulls, and missing inputs are null. Choices, and guards that
    /// can't be evaluated, follow `seed`. Time is virtual. A run fails after 10,000 steps.
    pub fn dry_run(mut self, seed: u64) -> Self {
        self.0.dry_run_seed = Some(seed);
        self
    }

    /// How many threads run instances, each with its own share of the 64 shards. The default is one for
    /// each core, and at most 16 on PostgreSQL, where each has a connection.
    pub fn threads(mut self, threads: NonZero<usize>) -> Self {
        self.0.threads = Some(threads);
        self
    }

    /// In a cluster, how long after its last sign of life this node loses its shards: 3 s unless set,
    /// and from 1 s to 10 minutes. A node whose process ends loses them sooner.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.0.lease = Some(lease);
        self
    }

    /// Runs the engine on another clock, other threads and a store that is open already. That must have
    /// one partition for each of the engine's [`threads`](Self::threads).
    #[doc(hidden)]
    pub fn simulated(self, environment: Arc<dyn Environment>, store: Arc<dyn Store>) -> Self {
        self.simulated_node(environment, OpenStore { store, link: None })
    }

    /// Like `simulated`, for a store that other nodes may share.
    #[doc(hidden)]
    pub fn simulated_node(mut self, environment: Arc<dyn Environment>, store: OpenStore) -> Self {
        self.0.environment = Some(environment);
        self.0.open_store = Some(store);
        self
    }

    /// Opens the store and starts the engine's threads.
    pub async fn build(self) -> Result<Engine, Error> {
        Ok(Engine(Arc::new(assemble(self.0).await?)))
    }
}

impl fmt::Debug for EngineBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EngineBuilder")
            .field("handlers", &self.0.handlers.keys())
            .finish_non_exhaustive()
    }
}
