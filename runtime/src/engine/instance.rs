use std::{fmt, sync::Arc};

use advm_protocol::{Cause, HistoryPage, InstanceId, InstanceState, Outcome, Status};

use super::{Engine, page_size, parse_cursor};
use crate::{
    Error,
    actors::{Answer, Request, Watch},
    desk::Access,
    store::{InstanceRecord, Post},
};

/// A handle to one activity instance. Dropping it doesn't stop the instance.
#[derive(Clone)]
pub struct Instance {
    pub(super) engine: Engine,
    watch: Arc<Watch>,
}

impl Instance {
    pub(super) fn new(engine: Engine, watch: Watch) -> Self {
        Self { engine, watch: Arc::new(watch) }
    }

    /// Its id.
    pub fn id(&self) -> &InstanceId {
        &self.watch.id
    }

    /// Waits until it has ended, or until nothing in its call tree can go on.
    ///
    /// A stuck or failed instance lives on, with its tokens, until it is retried or terminated.
    pub async fn wait(&self) -> Result<Outcome, Error> {
        loop {
            let record = self.watch.until(|record| record.outcome().is_some()).await?;
            if record.ended.is_none() {
                // Mail that is already on its way may set it going again.
                self.request(Request::Flush).await?;
            }
            if let Some(outcome) = self.record()?.outcome() {
                return Ok(outcome.clone());
            }
        }
    }

    /// Waits until its own status is other than running.
    pub async fn wait_while_running(&self) -> Result<(), Error> {
        self.watch.until(|record| record.status() != Status::Running).await.map(drop)
    }

    /// Ends it and all its descendants but detached ones, and waits until they have ended.
    ///
    /// If it completed first, the outcome says so. Terminating a child that its caller waits for is
    /// the fault `terminated` in the caller.
    pub async fn terminate(&self) -> Result<Outcome, Error> {
        self.request(Request::Command(Post::Terminate(Cause::Request))).await?;
        Ok(self.watch.until(|record| record.settled().is_some()).await?.own.clone())
    }

    /// Lets it and its descendants go on from their faults. Tasks get all their attempts again.
    pub async fn retry(&self) -> Result<InstanceState, Error> {
        self.command(Post::Retry).await
    }

    /// Keeps it from starting anything and from handing out its tasks. Its descendants follow.
    pub async fn pause(&self) -> Result<InstanceState, Error> {
        self.command(Post::Pause).await
    }

    /// Undoes a pause, also in its descendants. Results and timers that came meanwhile take effect.
    pub async fn resume(&self) -> Result<InstanceState, Error> {
        self.command(Post::Resume).await
    }

    /// How it stands now.
    pub async fn state(&self) -> Result<InstanceState, Error> {
        let (watch, is_shared) = (self.watch.clone(), self.engine.cluster().is_some());
        self.engine
            .desk()
            .ask(Access::Look, move |session| {
                let known = watch.latest().ok_or(Error::Stopped)?;
                let may_be_stale = is_shared && known.settled().is_none();
                let record = if may_be_stale { session.record(&watch.id)? } else { known };
                session.describe(&record)
            })
            .await
    }

    /// A page of its events: 100 unless `limit` says otherwise, and at most 1,000.
    ///
    /// `cursor` is the `next` of the page before, or the `seq` of the last event that you have seen.
    pub async fn history(
        &self,
        cursor: Option<&str>,
        limit: Option<usize>,
    ) -> Result<HistoryPage, Error> {
        let (id, after, limit) =
            (self.id().clone(), parse_cursor(cursor)?.unwrap_or(0), page_size(limit)?);
        self.engine
            .desk()
            .ask(Access::Look, move |session| session.history(&id, after, limit))
            .await
    }

    pub(super) fn record(&self) -> Result<Arc<InstanceRecord>, Error> {
        self.watch.latest().ok_or(Error::Stopped)
    }

    async fn command(&self, command: Post) -> Result<InstanceState, Error> {
        self.request(Request::Command(command)).await?;
        self.state().await
    }

    /// `None` if it is known to have ended.
    pub(super) async fn request(&self, request: Request) -> Result<Option<Answer>, Error> {
        if self.record()?.ended.is_some() {
            return Ok(None);
        }
        let answer = self.engine.0.services.request(self.id(), request).await?;
        // Another node may have committed it.
        if self.engine.cluster().is_some() {
            self.engine.instance(self.id()).await?;
        }
        Ok(Some(answer))
    }
}

impl fmt::Debug for Instance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Instance").field(self.id()).finish()
    }
}
