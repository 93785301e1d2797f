//! The one writer of the store. Whatever waits at the desk shares one transaction, and nothing is
//! released or answered before that is committed.
//!
//! The desk also does what the passing of time asks for, and hands tasks to workers and handlers.

mod cascade;
mod catalog;
mod clerk;
mod clock;
mod commit;
mod dispatch;
mod handler;
mod history;
mod inbox;
mod metrics;
mod queries;
mod readers;
mod session;
mod tasks;
mod tenancy;
mod upkeep;

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

pub(crate) use self::{
    catalog::Version,
    clerk::{Clerk, Outlets, Settings},
    clock::{Busy, Clock},
    commit::{Commit, NewTask},
    dispatch::{Leased, Poller, Wish},
    handler::{Handler, erase_handler},
    metrics::Metrics,
    queries::Stored,
    session::Session,
};
pub use self::{
    handler::Task,
    inbox::{OpenTask, TaskQueue},
};
use crate::{Error, store::StoreResult};
pub(crate) use advm_protocol::{AttemptFailure as Failure, TaskError};

/// CEL recurses over expressions and values, with large frames in a debug build.
pub(crate) const STACK_BYTES: usize = 16 << 20;

/// The way to the clerk. Each instance and each caller has at most one job waiting there.
pub(crate) struct Desk {
    jobs: mpsc::UnboundedSender<Box<dyn Job>>,
    readers: Option<std::sync::mpsc::Sender<Box<dyn Job>>>,
    settings: Arc<Settings>,
    pub clock: Arc<Clock>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// Sees what has been committed, and is answered at once.
    Read,
    /// Like `Read`, for work that needs nothing of the clerk's, and may run beside it.
    Look,
    /// Is answered after the commit.
    Write,
}

trait Job: Send {
    fn access(&self) -> Access;
    /// Fails only if the transaction is lost.
    fn run(&mut self, session: &mut Session<'_>) -> StoreResult<()>;
    fn finish(self: Box<Self>, transaction: Result<(), Error>);
}

struct Order<T, W, D> {
    access: Access,
    work: Option<W>,
    result: Result<T, Error>,
    done: D,
    _busy: Busy,
}

impl Desk {
    pub fn is_closed(&self) -> bool {
        self.jobs.is_closed()
    }

    /// `done` is called on the clerk's thread. If `work` returns an error other than the store's, it
    /// must not have written anything.
    pub fn submit<T: Send + 'static>(
        &self,
        access: Access,
        work: impl FnOnce(&mut Session<'_>) -> Result<T, Error> + Send + 'static,
        done: impl FnOnce(Result<T, Error>) + Send + 'static,
    ) {
        let order = Order {
            access,
            work: Some(work),
            result: Err(Error::Stopped),
            done,
            _busy: self.clock.busy(),
        };
        let refused = match &self.readers {
            Some(readers) if access == Access::Look && !self.jobs.is_closed() => {
                readers.send(Box::new(order)).map_err(|refused| refused.0)
            }
            _ => self.jobs.send(Box::new(order)).map_err(|refused| refused.0),
        };
        if let Err(job) = refused {
            job.finish(Err(Error::Stopped));
        }
    }

    pub async fn ask<T: Send + 'static>(
        &self,
        access: Access,
        work: impl FnOnce(&mut Session<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, answer) = oneshot::channel();
        self.submit(access, work, |result| _ = reply.send(result));
        answer.await.unwrap_or(Err(Error::Stopped))
    }
}

impl<T: Send, W, D> Job for Order<T, W, D>
where
    W: FnOnce(&mut Session<'_>) -> Result<T, Error> + Send,
    D: FnOnce(Result<T, Error>) + Send,
{
    fn access(&self) -> Access {
        self.access
    }

    fn run(&mut self, session: &mut Session<'_>) -> StoreResult<()> {
        if let Some(work) = self.work.take() {
            self.result = work(session);
        }
        match &self.result {
            Err(Error::Store(cause)) => Err(crate::store::StoreError::Unavailable(cause.clone())),
            _ => Ok(()),
        }
    }

    fn finish(self: Box<Self>, transaction: Result<(), Error>) {
        (self.done)(transaction.and(self.result));
    }
}
