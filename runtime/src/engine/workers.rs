//! Tasks for workers outside the engine.

use std::time::Duration;

use advm_protocol::{OfferedTask, Values};
use serde::Serialize;
use tokio::sync::oneshot;

use super::Engine;
use crate::{
    Error, TaskError,
    desk::{Access, Poller, Session},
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
}

impl Engine {
    /// Leases the tasks that are ready now, by priority and then by age.
    pub async fn take_tasks(&self, poll: &Poll) -> Result<Vec<OfferedTask>, Error> {
        self.enlist(poll, false).await?.await.unwrap_or(Err(Error::Stopped))
    }

    /// Like [`take_tasks`](Self::take_tasks), but waits for one until `patience` resolves.
    pub async fn wait_for_tasks(
        &self,
        poll: &Poll,
        patience: impl Future<Output = ()>,
    ) -> Result<Vec<OfferedTask>, Error> {
        let mut answer = self.enlist(poll, true).await?;
        tokio::select! {
            tasks = &mut answer => tasks.unwrap_or(Err(Error::Stopped)),
            () = patience => {
                // The clerk closes it between two commits, so no task is leased to a worker who has left.
                let withdraw = move |_: &mut Session<'_>| {
                    answer.close();
                    answer.try_recv().unwrap_or(Ok(Vec::new()))
                };
                self.desk().ask(Access::Read, withdraw).await
            }
        }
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
        let key = key(id)?;
        self.desk()
            .ask(Access::Write, move |session| session.fail_task(&key, attempt, &error))
            .await
    }

    /// Renews a task's lease. With `attempt`, it is refused if that is not the latest.
    pub async fn heartbeat(&self, id: &str, attempt: Option<u32>) -> Result<(), Error> {
        let key = key(id)?;
        self.desk().ask(Access::Write, move |session| session.extend_lease(&key, attempt)).await
    }

    async fn enlist(
        &self,
        poll: &Poll,
        waits: bool,
    ) -> Result<oneshot::Receiver<Result<Vec<OfferedTask>, Error>>, Error> {
        if poll.lease.is_zero() || poll.tasks.len() > MAX_TASKS {
            return Err(Error::BadInput(format!(
                "a poll needs a `lease` above zero, and names at most {MAX_TASKS} tasks"
            )));
        }
        let (reply, answer) = oneshot::channel();
        let names = poll.tasks.iter().map(|name| name.as_str().into()).collect();
        let poller =
            Poller { names, max: poll.max.min(MAX_TASKS), lease: poll.lease, waits, reply };
        self.desk().ask(Access::Write, |session| session.add_poller(poller)).await?;
        Ok(answer)
    }
}

fn key(id: &str) -> Result<TaskKey, Error> {
    id.parse().map_err(|()| Error::UnknownTask(format!("{id:.300}")))
}
