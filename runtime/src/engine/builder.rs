use std::{collections::HashMap, fmt, num::NonZero, sync::Arc, thread, time::Duration};

use advm_protocol::Event;
use serde::{Serialize, de::DeserializeOwned};
use tokio::runtime::Handle;

use super::{Engine, Inner};
use crate::{
    Error, Task, TaskError,
    actors::{Arbiters, Observer, Services, Setup},
    desk::{Clerk, Clock, Handler, Settings, erase_handler},
    store,
};

const DEFAULT_IDLE_AFTER: Duration = Duration::from_secs(10);

/// The settings of an [`Engine`].
#[derive(Default)]
#[must_use]
pub struct EngineBuilder {
    handlers: HashMap<String, Handler>,
    observer: Option<Observer>,
    dry_run_seed: Option<u64>,
    threads: Option<NonZero<usize>>,
    store: Option<String>,
    retention: Option<Duration>,
    idle_after: Option<Duration>,
    has_outside_workers: bool,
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

    /// Where instances live: `sqlite:PATH`, or `memory`, which is the default.
    ///
    /// On SQLite, whatever the engine has acknowledged survives a crash, and an engine that opens the
    /// same file goes on with it.
    pub fn store(mut self, url: impl Into<String>) -> Self {
        self.store = Some(url.into());
        self
    }

    /// How long an ended instance and its history are kept.
    ///
    /// Unless set, SQLite keeps them for ever, and memory keeps no ended instance and no history.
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

    /// Lets activities start whose tasks have no handler, for [`Engine::take_tasks`] to hand out.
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

    /// Opens the store and starts the engine's threads.
    pub async fn build(self) -> Result<Engine, Error> {
        let Self {
            handlers,
            observer,
            dry_run_seed,
            threads,
            store,
            retention,
            idle_after,
            has_outside_workers,
        } = self;
        let url = store.as_deref().unwrap_or("memory");
        if dry_run_seed.is_some() && url != "memory" {
            return Err(Error::Startup("a dry run uses the memory store".into()));
        }
        let store = store::open(url).map_err(Error::Startup)?;
        let is_durable = store.is_durable();
        let (keeps_the_past, is_observed) = (is_durable || retention.is_some(), observer.is_some());
        let settings = Settings {
            retention,
            keeps_the_past,
            is_observed,
            handled_tasks: handlers.keys().cloned().collect(),
        };
        let (clerk, desk) = Clerk::open(store, settings, Clock::new(dry_run_seed.is_some()))?;

        // On one thread, a seed also fixes the order among instances.
        let one = NonZero::<usize>::MIN;
        let count = dry_run_seed
            .map(|_| one)
            .or(threads)
            .unwrap_or_else(|| thread::available_parallelism().unwrap_or(one));
        let start = |name, count| {
            Arbiters::start(name, count)
                .map_err(|error| Error::Startup(format!("can't start a thread: {error}")))
        };
        let mut threads = vec![start("advm", count)?];
        // A clerk that waits for the disk must not hold up an arbiter.
        if is_durable {
            threads.push(start("advm-store", one)?);
        }
        let services = Services::new(Setup {
            desk,
            handlers,
            observer,
            host: Handle::try_current().ok(),
            arbiters: threads[0].handles(),
            idle_after: is_durable.then(|| idle_after.unwrap_or(DEFAULT_IDLE_AFTER)),
            records_events: keeps_the_past || is_observed,
        });
        threads[threads.len() - 1].handles()[0].spawn(clerk.run(services.clone()));
        Ok(Engine(Arc::new(Inner {
            services,
            dry_run_seed,
            has_outside_workers,
            threads: Some(threads),
        })))
    }
}

impl fmt::Debug for EngineBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EngineBuilder")
            .field("handlers", &self.handlers.keys())
            .finish_non_exhaustive()
    }
}
