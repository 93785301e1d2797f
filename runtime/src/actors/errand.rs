//! What a caller wants of the node that holds an instance. In a cluster it may travel there, and may
//! be done twice, so every errand is safe to repeat.

use std::sync::Arc;

use advm_protocol::{InstanceId, MigrationReport, SignalReceipt, Values, codec::as_json};
use serde::{Deserialize, Serialize};

use super::{
    Request, Services,
    mail::{Mail, Reply},
};
use crate::{
    Error, TaskError,
    desk::{Access, Failure},
    store::{Post, TaskKey},
};
use advm_vm::{SignalKey, Snapshot};

/// Nodes of two releases exchange these during an upgrade, so variants are only ever added at the end.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Errand {
    Request(Request),
    Fail { key: TaskKey, attempt: Option<u32>, error: Failure },
    Heartbeat { key: TaskKey, attempt: Option<u32> },
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Answer {
    /// Whether an errand took effect. It doesn't for an instance that exists already, or a result
    /// that the instance doesn't wait for.
    Effect(bool),
    /// `None` if the instance has ended without taking the signal.
    Signal(SignalKey, Option<SignalReceipt>),
    Migration(#[serde(with = "as_json")] MigrationReport),
    /// With the version that it fits. `None` if the instance has ended.
    Snapshot(Option<Box<(Arc<str>, Snapshot)>>),
}

impl Answer {
    pub fn took_effect(&self) -> bool {
        !matches!(self, Self::Effect(false))
    }
}

impl Errand {
    /// Whether a node may do it that only looks after the instance, because its pool has no node.
    pub(super) fn runs_nothing(&self) -> bool {
        matches!(self, Self::Request(Request::Command(Post::Terminate(_)) | Request::Flush))
    }
}

impl Services {
    /// Answers after the commit, wherever the instance is.
    pub async fn request(
        self: &Arc<Self>,
        id: &InstanceId,
        request: Request,
    ) -> Result<Answer, Error> {
        self.route(id, Errand::Request(request)).await
    }

    pub async fn complete(self: &Arc<Self>, key: TaskKey, outputs: Values) -> Result<(), Error> {
        self.request(&key.instance, Request::Complete(key.execution, outputs)).await.map(drop)
    }

    pub async fn fail(
        self: &Arc<Self>,
        key: TaskKey,
        attempt: Option<u32>,
        error: &TaskError,
    ) -> Result<(), Error> {
        let error = error.clone().into_failure();
        self.route(&key.instance.clone(), Errand::Fail { key, attempt, error }).await.map(drop)
    }

    pub async fn heartbeat(
        self: &Arc<Self>,
        key: TaskKey,
        attempt: Option<u32>,
    ) -> Result<(), Error> {
        self.route(&key.instance.clone(), Errand::Heartbeat { key, attempt }).await.map(drop)
    }

    async fn route(self: &Arc<Self>, id: &InstanceId, errand: Errand) -> Result<Answer, Error> {
        match &self.setup.cluster {
            Some(cluster) => Box::pin(cluster.route(self, id, errand)).await,
            None => self.perform(id, errand).await,
        }
    }

    /// Does it on this node.
    pub(super) async fn perform(
        self: &Arc<Self>,
        id: &InstanceId,
        errand: Errand,
    ) -> Result<Answer, Error> {
        let desk = self.desk();
        match errand {
            Errand::Request(Request::Start { record, version: None, is_fresh }) => {
                let wanted = record.version.clone();
                let version =
                    Some(desk.ask(Access::Read, move |session| session.version(&wanted)).await?);
                self.ask_instance(id, Request::Start { record, version, is_fresh }).await
            }
            // The instance decides whether a result counts. For one that doesn't, the store knows why.
            Errand::Request(Request::Complete(execution, outputs)) => {
                if self
                    .ask_instance(id, Request::Complete(execution, outputs.clone()))
                    .await?
                    .took_effect()
                {
                    return Ok(Answer::Effect(true));
                }
                let key = TaskKey { instance: id.clone(), execution };
                desk.ask(Access::Write, move |session| session.complete_unawaited(&key, &outputs))
                    .await
                    .map(|()| Answer::Effect(false))
            }
            Errand::Request(Request::Migrate { migration, version: None }) => {
                let wanted = migration.version.clone().unwrap_or_default();
                let version =
                    Some(desk.ask(Access::Read, move |session| session.version(&wanted)).await?);
                self.ask_instance(id, Request::Migrate { migration, version }).await
            }
            Errand::Request(request) => self.ask_instance(id, request).await,
            Errand::Fail { key, attempt, error } => desk
                .ask(Access::Write, move |session| session.fail_task(&key, attempt, &error))
                .await
                .map(|()| Answer::Effect(true)),
            Errand::Heartbeat { key, attempt } => desk
                .ask(Access::Write, move |session| session.extend_lease(&key, attempt))
                .await
                .map(|()| Answer::Effect(true)),
        }
    }

    async fn ask_instance(
        self: &Arc<Self>,
        id: &InstanceId,
        request: Request,
    ) -> Result<Answer, Error> {
        let (reply, answer) = tokio::sync::oneshot::channel();
        self.send(id, Mail::Request(request, Reply::Caller(reply)));
        answer.await.unwrap_or(Err(Error::Stopped))
    }
}
