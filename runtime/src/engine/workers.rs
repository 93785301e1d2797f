//! Tasks for workers outside the engine.

use advm_protocol::{OfferedTask, Poll, Values};
use serde::Serialize;

use super::Engine;
use crate::{
    Error, TaskError,
    desk::{Leased, Wish},
    store::TaskKey,
};

const MAX_TASKS: usize = 1000;

fn wish(poll: &Poll) -> Result<Wish, Error> {
    if poll.lease.is_zero() || poll.tasks.len() > MAX_TASKS {
        return Err(Error::BadInput(format!(
            "a poll needs a `lease` above zero, and names at most {MAX_TASKS} tasks"
        )));
    }
    Ok(Wish::new(&poll.tasks, poll.max.min(MAX_TASKS), poll.lease))
}

impl Engine {
    /// Leases the tasks that are ready now, by priority and then by age.
    pub async fn take_tasks(&self, poll: &Poll) -> Result<Vec<OfferedTask>, Error> {
        self.0.services.take_tasks(&wish(poll)?).await.map(offers)
    }

    /// Like [`take_tasks`](Self::take_tasks), but waits for one until `patience` resolves.
    pub async fn wait_for_tasks(
        &self,
        poll: &Poll,
        patience: impl Future<Output = ()>,
    ) -> Result<Vec<OfferedTask>, Error> {
        self.0.services.wait_for_tasks(&wish(poll)?, patience).await.map(offers)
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
