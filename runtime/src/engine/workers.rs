//! Tasks for workers outside the engine.

use std::time::Duration;

use advm_protocol::{OfferedTask, Values};
use serde::Serialize;

use super::Engine;
use crate::{
    Error, TaskError,
    desk::{Leased, Wish},
    store::TaskKey,
};

const DEFAULT_LEASE: Duration = Duration::from_secs(30);
const MAX_TASKS: usize = 1000;

/// What a worker asks for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Poll {
    /// The names of the tasks that it can do.
    pub tasks: Vec<String>,
    /// The most to hand out: 1 unless set, and at most 1,000.
    pub max: usize,
    /// How long each is the worker's, before it goes to another: 30 s unless set.
    pub lease: Duration,
}

impl Poll {
    /// Asks for one task with one of these names.
    pub fn new(tasks: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { tasks: tasks.into_iter().map(Into::into).collect(), max: 1, lease: DEFAULT_LEASE }
    }

    fn wish(&self) -> Result<Wish, Error> {
        if self.lease.is_zero() || self.tasks.len() > MAX_TASKS {
            return Err(Error::BadInput(format!(
                "a poll needs a `lease` above zero, and names at most {MAX_TASKS} tasks"
            )));
        }
        Ok(Wish::new(&self.tasks, self.max.min(MAX_TASKS), self.lease))
    }
}

impl Engine {
    /// Leases the tasks that are ready now, by priority and then by age.
    pub async fn take_tasks(&self, poll: &Poll) -> Result<Vec<OfferedTask>, Error> {
        self.0.services.take_tasks(&poll.wish()?).await.map(offers)
    }

    /// Like [`take_tasks`](Self::take_tasks), but waits for one until `patience` resolves.
    pub async fn wait_for_tasks(
        &self,
        poll: &Poll,
        patience: impl Future<Output = ()>,
    ) -> Result<Vec<OfferedTask>, Error> {
        self.0.services.wait_for_tasks(&poll.wish()?, patience).await.map(offers)
    }

    /// Gives a task its result. The first one counts, from whichever attempt; later ones succeed and
    /// change nothing.
    pub async fn complete_task(&self, id: &str, outputs: impl Serialize) -> Result<(), Error> {
        let outputs =
            Values::from_fields(outputs).map_err(|error| Error::BadOutput(error.to_string()))?;
        self.0.services.complete(key(id)?, outputs).await
    }

    /// Spends an attempt of the task. With `attempt`, it is refused if that is not the latest.
    pub async fn fail_task(
        &self,
        id: &str,
        attempt: Option<u32>,
        error: TaskError,
    ) -> Result<(), Error> {
        self.0.services.fail(key(id)?, attempt, &error).await
    }

    /// Renews a task's lease. With `attempt`, it is refused if that is not the latest.
    pub async fn heartbeat(&self, id: &str, attempt: Option<u32>) -> Result<(), Error> {
        self.0.services.heartbeat(key(id)?, attempt).await
    }
}

fn offers(tasks: Vec<Leased>) -> Vec<OfferedTask> {
    let offer = |(task, info): Leased| {
        let mut offer = OfferedTask::default();
        if let Some(context) = task.trace_context() {
            (offer.traceparent, offer.tracestate) =
                (Some(context.to_string()), context.state.as_deref().map(Into::into));
        }
        (offer.id, offer.task, offer.attempt) =
            (task.key.to_string(), task.name.to_string(), task.attempt);
        (offer.instance, offer.inputs) = (task.key.instance.clone(), task.inputs.clone());
        (offer.question, offer.options) =
            (info.question().map(Into::into), info.options().to_vec());
        offer
    };
    tasks.into_iter().map(offer).collect()
}

fn key(id: &str) -> Result<TaskKey, Error> {
    id.parse().map_err(|()| Error::UnknownTask(format!("{id:.300}")))
}
