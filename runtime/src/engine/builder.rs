use std::{collections::HashMap, fmt, num::NonZero, sync::Arc, thread};

use advm_protocol::Event;
use serde::{Serialize, de::DeserializeOwned};

use super::{Engine, Error, Inner};
use crate::actors::{Arbiters, Handler, Observer, Services, Task, TaskError, erase_handler};

/// The settings of an [`Engine`].
#[derive(Default)]
#[must_use]
pub struct EngineBuilder {
    handlers: HashMap<String, Handler>,
    observer: Option<Observer>,
    dry_run_seed: Option<u64>,
    threads: Option<NonZero<usize>>,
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

    /// Calls `observer` with the events of all instances, each instance's in order.
    ///
    /// It runs on the engine's threads, so a slow observer slows the engine.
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

    /// Starts the engine's threads.
    pub async fn build(self) -> Result<Engine, Error> {
        let Self { handlers, observer, dry_run_seed, threads } = self;
        // On one thread, a seed also fixes the order among instances.
        let threads = dry_run_seed.map(|_| NonZero::<usize>::MIN).or(threads);
        let threads = threads
            .unwrap_or_else(|| thread::available_parallelism().unwrap_or(NonZero::<usize>::MIN));
        let arbiters = Arbiters::start(threads).map_err(Error::Threads)?;
        let services = Services::new(&arbiters, handlers, observer, dry_run_seed.is_some());
        Ok(Engine(Arc::new(Inner {
            services,
            deployed: Default::default(),
            dry_run_seed,
            _arbiters: arbiters,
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
