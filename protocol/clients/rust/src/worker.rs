use std::{collections::HashMap, fmt, num::NonZero, sync::Arc, time::Duration};

use advm_protocol::{OfferedTask, TaskError, Values};
use futures_util::FutureExt;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    attempt::{Handler, permanent},
    client::Client,
    error::ClientError,
    scheduler::{Scheduler, Settings},
};

/// Does a node's tasks with async functions: polls, keeps leases alive, and reports.
///
/// It waits out a node that is down or overloaded, and keeps a result until it is stored.
#[must_use]
pub struct Worker {
    client: Client,
    handlers: HashMap<String, Handler>,
    concurrency: usize,
    lease: Duration,
}

impl Worker {
    /// A worker that does 16 tasks at once, on leases of 30 s.
    pub fn new(client: Client) -> Self {
        Self { client, handlers: HashMap::new(), concurrency: 16, lease: Duration::from_secs(30) }
    }

    /// Does the task `name`. The fields of `I` are its input pins, and those of `O` its output pins.
    ///
    /// If the task is cancelled or goes to another worker, the future is dropped at the next heartbeat.
    pub fn handler<I, O, F>(
        mut self,
        name: impl Into<String>,
        handler: impl Fn(I, OfferedTask) -> F + Send + Sync + 'static,
    ) -> Self
    where
        I: DeserializeOwned,
        O: Serialize,
        F: Future<Output = Result<O, TaskError>> + Send + 'static,
    {
        let erased = move |task: OfferedTask| {
            let work = task
                .inputs
                .to()
                .map(|inputs| handler(inputs, task))
                .map_err(|error| permanent("bad_input", error));
            let outputs =
                async move { Values::from_fields(work?.await?).map_err(TaskError::bad_output) };
            outputs.boxed()
        };
        self.handlers.insert(name.into(), Arc::new(erased));
        self
    }

    /// How many tasks it does at once.
    pub fn concurrency(self, concurrency: NonZero<usize>) -> Self {
        Self { concurrency: concurrency.get(), ..self }
    }

    /// How soon a task goes to another worker if this one dies. Heartbeats come three times as often.
    pub fn lease(self, lease: Duration) -> Self {
        Self { lease, ..self }
    }

    /// Works until `shutdown` resolves, and then finishes the tasks that it has.
    ///
    /// It fails if the node refuses a poll for good, as it does a wrong token.
    pub async fn run(self, shutdown: impl Future<Output = ()>) -> Result<(), ClientError> {
        let Self { client, handlers, concurrency, lease } = self;
        Scheduler::new(Settings { client, handlers, concurrency, lease }).run(shutdown).await
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker")
            .field("client", &self.client)
            .field("handlers", &self.handlers.keys())
            .finish_non_exhaustive()
    }
}
