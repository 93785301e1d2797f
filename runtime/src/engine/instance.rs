//! The handle to one instance.

use std::{fmt, sync::Arc};

use advm_model::native::MAX_SIGNAL_NAME_BYTES;
use advm_protocol::{
    Cause, HistoryPage, InstanceId, InstanceState, Migration, MigrationReport, Outcome,
    SignalReceipt, SignalStatus, SignalWarning, Status, Value,
};
use advm_store::records::{
    instance::InstanceRecord,
    message::{Payload, Signal},
};
use advm_vm::SignalKey;
use serde::Serialize;

use crate::{
    engine::{
        inner::Inner,
        steering::{review_pause, review_resume, review_retry},
    },
    error::Error,
    history::read::read_history,
    query::{
        contents::{Contents, read_contents},
        instances::is_paused,
        paging::{page_size, parse_cursor},
        watch::Watch,
    },
    request::{Answer, Request},
    trace::ids::caller_context,
};

/// A handle to one activity instance. Dropping it doesn't stop the instance.
#[derive(Clone)]
pub struct Instance {
    pub(super) engine: Arc<Inner>,
    watch: Arc<Watch>,
}

impl Instance {
    pub(super) fn new(engine: Arc<Inner>, watch: Watch) -> Self {
        Self { engine, watch: Arc::new(watch) }
    }

    pub(super) async fn find(engine: &Arc<Inner>, id: &InstanceId) -> Result<Self, Error> {
        Ok(Self::new(engine.clone(), engine.find(id).await?))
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
                // A message that is already on its way may set it going again.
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
        self.request(Request::Command(Payload::Terminate(Cause::Request))).await?;
        Ok(self.watch.until(|record| record.settled().is_some()).await?.own.clone())
    }

    /// Lets it and its descendants go on from their faults. Only what has faulted starts again, and a
    /// task does so under its old id, with all its attempts.
    ///
    /// If nothing has failed, the state has a `warning`. An instance that is stuck, or has failed for
    /// good, gives [`Error::WrongStatus`].
    pub async fn retry(&self) -> Result<InstanceState, Error> {
        // Detached tasks outlive their instance, and may have been set aside.
        if self.record()?.ended.is_some() && self.engine.shared().settings.is_durable {
            self.engine.router.request(self.id(), Request::Command(Payload::Retry)).await?;
        }
        let has_failed = |record: &InstanceRecord| record.status() == Status::Failed;
        let before = self.latest_record().await?;
        let had_effect = match self.command(Payload::Retry, &before, has_failed).await {
            Err(Error::BadInput(cause)) => return Err(Error::WrongStatus(cause)),
            other => other?,
        };
        review_retry(self.state().await?, had_effect, before.outcome())
    }

    /// Keeps it from starting anything and from handing out its tasks. Its descendants follow.
    ///
    /// One that has failed or is stuck keeps that status, and shows the pause as `paused`.
    pub async fn pause(&self) -> Result<InstanceState, Error> {
        self.request(Request::Command(Payload::Pause)).await?;
        Ok(review_pause(self.state().await?))
    }

    /// Undoes a pause, also in its descendants. Results and timers that came meanwhile take effect.
    ///
    /// If nothing is paused, the state has a `warning`, and an instance that has failed or is stuck
    /// gives [`Error::WrongStatus`].
    pub async fn resume(&self) -> Result<InstanceState, Error> {
        let before = self.latest_record().await?;
        let had_effect = self.command(Payload::Resume, &before, is_paused).await?;
        review_resume(self.state().await?, had_effect, self.record()?.outcome())
    }

    /// How it stands now.
    pub async fn state(&self) -> Result<InstanceState, Error> {
        self.engine.instance_reader()?.describe(&*self.latest_record().await?).await
    }

    /// Its tokens, variables and open tasks. It isn't woken for that.
    pub async fn contents(&self) -> Result<Contents, Error> {
        // An instance on a store that isn't durable keeps its state to itself while it is awake.
        let mut live = None;
        if !self.engine.shared().settings.is_durable
            && let Some(Answer::Snapshot(snapshot)) = self.request(Request::Snapshot).await?
        {
            live = snapshot.map(|snapshot| *snapshot);
        }
        self.engine.router.checkpoint(self.id()).await?;
        read_contents(&self.engine.task_reader()?, self.id(), live).await
    }

    /// A page of its events: 100 unless `limit` says otherwise, and at most 1,000.
    ///
    /// `cursor` is the `next` of the page before, or the `seq` of the last event that you have seen.
    pub async fn history(
        &self,
        cursor: Option<&str>,
        limit: Option<usize>,
    ) -> Result<HistoryPage, Error> {
        let after = parse_cursor(cursor)?.unwrap_or(0);
        let limit = page_size(limit)?;
        self.engine.router.checkpoint(self.id()).await?;
        read_history(self.engine.queries()?, self.id(), after, limit).await
    }

    /// Sends it a signal. That goes to an `accept` of its name, or waits for one. If its activity
    /// has none, the receipt has a `warning`.
    pub async fn signal(
        &self,
        name: &str,
        payload: impl Serialize,
    ) -> Result<SignalReceipt, Error> {
        // In a cluster the request may be made twice, so even this one needs a key.
        let key = self.engine.shared().settings.environment.new_id();
        let mut receipt = self.signal_with_key(key.as_str(), name, payload).await?;
        receipt.repeated = false;
        Ok(receipt)
    }

    /// Like [`signal`](Self::signal), but safe to repeat: the same `key` and name again add
    /// nothing, and tell where the first is now. An instance remembers its last 1,000 keys.
    pub async fn signal_with_key(
        &self,
        key: &str,
        name: &str,
        payload: impl Serialize,
    ) -> Result<SignalReceipt, Error> {
        if name.is_empty() || name.len() > MAX_SIGNAL_NAME_BYTES || key.is_empty() {
            let rule = format!(
                "a signal's name has 1 to {MAX_SIGNAL_NAME_BYTES} bytes, and its key can't be empty"
            );
            return Err(Error::BadInput(rule));
        }
        let sender = caller_context(self.engine.shared().settings.tracer.as_ref());
        let key = SignalKey::of(&[name, key]);
        let signal =
            Signal { name: name.into(), payload: self::payload(payload)?, key, from: None, sender };
        let mut receipt = SignalReceipt::default();
        match self.request(Request::Signal(signal)).await? {
            Some(Answer::Signal(_, Some(standing))) => {
                receipt.status = standing.status;
                receipt.repeated = standing.repeated;
            }
            _ if self.record()?.delivered_signals.contains(&key) => {
                receipt.status = SignalStatus::Delivered;
                receipt.repeated = true;
            }
            _ => return Err(Error::InstanceEnded(self.id().clone())),
        }
        // The signal is stored, so a model that can't be read now must not turn this into a refusal.
        if receipt.status == SignalStatus::Waiting && matches!(self.accepts(name).await, Ok(false))
        {
            receipt.warning = Some(SignalWarning::NoAccept);
        }
        Ok(receipt)
    }

    /// Moves it to another version of its model, with all its tokens or not at all.
    ///
    /// Tasks, timers and children go on as they began. A failed instance stays so until it is retried.
    pub async fn migrate(&self, mut migration: Migration) -> Result<MigrationReport, Error> {
        let models = &self.engine.shared().models;
        let version = match migration.version.take() {
            Some(id) => models.named_version(&id).await?,
            None => models.current_version(&self.record()?.activity).await?,
        };
        if let Ok(place) = version.place(&self.record()?.activity) {
            self.engine.check_handlers(&version, place)?;
        }
        migration.version = Some(version.id.to_string());
        match self.request(Request::Migrate { migration, version: Some(version) }).await? {
            Some(Answer::Migration(report)) => Ok(report),
            _ => Err(Error::InstanceEnded(self.id().clone())),
        }
    }

    pub(super) fn record(&self) -> Result<Arc<InstanceRecord>, Error> {
        self.watch.latest().ok_or(Error::Stopped)
    }

    async fn latest_record(&self) -> Result<Arc<InstanceRecord>, Error> {
        // Another node may have changed it.
        if self.engine.shared().settings.is_cluster && self.record()?.settled().is_none() {
            self.engine.find(self.id()).await?;
        }
        self.record()
    }

    /// Whether its activity has an `accept` of that signal.
    async fn accepts(&self, name: &str) -> Result<bool, Error> {
        let record = self.record()?;
        let version = self.engine.shared().models.version(&record.version).await?;
        let mut actions = version.plan(&record.activity)?.nodes.iter().filter_map(|it| it.action());
        Ok(actions.any(|action| action.accepts().is_some_and(|signal| **signal == *name)))
    }

    /// Returns whether the command found an instance in the call tree that it is meant for.
    ///
    /// The answer alone doesn't tell: it leaves out the descendants, and in a cluster it may be that
    /// to a repeat.
    async fn command(
        &self,
        command: Payload,
        before: &InstanceRecord,
        is_meant: fn(&InstanceRecord) -> bool,
    ) -> Result<bool, Error> {
        let is_needed = self.engine.instance_reader()?.tree_may_have(before, is_meant).await?;
        let answer = self.request(Request::Command(command)).await?;
        Ok(is_needed || answer.is_some_and(|answer| answer.took_effect()))
    }

    /// `None` if it is known to have ended.
    async fn request(&self, request: Request) -> Result<Option<Answer>, Error> {
        if self.record()?.ended.is_some() {
            return Ok(None);
        }
        let answer = self.engine.router.request(self.id(), request).await?;
        // Another node may have committed it.
        if self.engine.shared().settings.is_cluster {
            self.engine.find(self.id()).await?;
        }
        Ok(Some(answer))
    }
}

pub(super) fn payload(value: impl Serialize) -> Result<Value, Error> {
    let unfit = |cause: String| Error::BadInput(format!("the payload: {cause}"));
    let json = serde_json::to_value(value).map_err(|error| unfit(error.to_string()))?;
    Value::try_from(json).map_err(|error| unfit(error.to_string()))
}

impl fmt::Debug for Instance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Instance").field(self.id()).finish()
    }
}
