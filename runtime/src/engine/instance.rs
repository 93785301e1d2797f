use std::fmt;

use advm_protocol::{InstanceId, Outcome, Status};
use tokio::sync::oneshot;

use super::{Engine, Error};
use crate::actors::{Entry, Mail};

/// A handle to one activity instance. Dropping it doesn't stop the instance.
#[derive(Clone)]
pub struct Instance {
    engine: Engine,
    entry: Entry,
}

/// How an instance stands at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct InstanceState {
    /// Its own status. It stays running while a child is stuck or has failed.
    pub status: Status,
    /// The instance that called it and waits for it.
    pub parent: Option<InstanceId>,
    /// The instances that it called and that haven't ended.
    pub children: Vec<InstanceId>,
    /// Those of its children that can't go on.
    pub blocked_by: Vec<InstanceId>,
}

impl Instance {
    pub(super) fn new(engine: Engine, entry: Entry) -> Self {
        Self { engine, entry }
    }

    /// Its id.
    pub fn id(&self) -> &InstanceId {
        &self.entry.id
    }

    /// The name of its activity.
    pub fn activity(&self) -> &str {
        &self.entry.activity
    }

    /// Waits until it has ended, or until nothing in its call tree can go on.
    ///
    /// A stuck or failed instance lives on, with its tokens, until it is retried or terminated.
    pub async fn wait(&self) -> Result<Outcome, Error> {
        loop {
            let outcome = self.outcome_when(|_| true).await?;
            if has_ended(&outcome) {
                return Ok(outcome);
            }
            // Mail that is already on its way may set it going again.
            self.state().await?;
            if self.entry.outcome.borrow().as_ref() == Some(&outcome) {
                return Ok(outcome);
            }
        }
    }

    /// Ends it and all its descendants but detached ones, and waits until they have stopped.
    ///
    /// If it completed first, the outcome says so. Terminating a child that its caller waits for is
    /// the fault `terminated` in the caller.
    pub async fn terminate(&self) -> Result<Outcome, Error> {
        self.send(Mail::Terminate);
        self.outcome_when(has_ended).await
    }

    /// Lets it and its descendants go on from their faults. Tasks get all their attempts again.
    pub async fn retry(&self) -> Result<InstanceState, Error> {
        self.send(Mail::Retry);
        self.state().await
    }

    /// How it stands now.
    pub async fn state(&self) -> Result<InstanceState, Error> {
        let (reply, answer) = oneshot::channel();
        self.send(Mail::Describe(reply));
        let (status, children, blocked_by) = match answer.await {
            Ok(description) => (description.status, description.children, description.blocked_by),
            Err(_) => (self.outcome_when(has_ended).await?.status, Vec::new(), Vec::new()),
        };
        Ok(InstanceState { status, parent: self.entry.parent.clone(), children, blocked_by })
    }

    fn send(&self, mail: Mail) {
        self.engine.0.services.send(self.id(), mail);
    }

    async fn outcome_when(&self, wanted: impl Fn(&Outcome) -> bool) -> Result<Outcome, Error> {
        let mut outcomes = self.entry.outcome.clone();
        let outcome = outcomes.wait_for(|outcome| outcome.as_ref().is_some_and(&wanted)).await;
        outcome.ok().and_then(|outcome| outcome.clone()).ok_or(Error::Stopped)
    }
}

fn has_ended(outcome: &Outcome) -> bool {
    matches!(outcome.status, Status::Completed | Status::Terminated)
}

impl fmt::Debug for Instance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Instance")
            .field("id", self.id())
            .field("activity", &self.activity())
            .finish()
    }
}
