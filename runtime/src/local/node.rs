//! Takes requests to this node's partitions.

use std::sync::Arc;

use advm_protocol::{InstanceId, Values};
use advm_store::{batch::Deployment, contract::queries::Queries, records::task::TaskKey};
use advm_vm::ExecutionId;
use futures_util::future::try_join_all;
use tokio::sync::oneshot;

use crate::{
    actors::host::MailboxItem,
    error::Error,
    partition::{
        handle::PartitionHandle,
        job::{InstanceJob, Job, ReportOutcome, Responder, TaskReport},
        shared::Shared,
    },
    request::{Answer, FollowUpPoll, Reply, Request, RoutedRequest},
    task_errors::{CANCELLED, DONE, check_attempt, closed},
};

pub(crate) struct LocalNode {
    pub shared: Arc<Shared>,
    pub queries: Arc<dyn Queries>,
}

/// Which of a partition's inboxes a job goes into.
#[derive(Clone, Copy)]
pub(super) enum Urgency {
    Normal,
    Urgent,
}

impl LocalNode {
    /// Answers after the commit.
    pub async fn perform(&self, id: &InstanceId, request: RoutedRequest) -> Result<Answer, Error> {
        match request {
            RoutedRequest::Instance(Request::Complete(execution, outputs, poll)) => {
                self.complete(id, execution, outputs, poll).await
            }
            RoutedRequest::Instance(mut request) => {
                self.fill_in_version(&mut request).await?;
                self.ask_instance(id, request).await
            }
            RoutedRequest::Fail { key, attempt, failure } => {
                self.report_on_attempt(key, attempt, TaskReport::Failure { attempt, failure }).await
            }
            RoutedRequest::Heartbeat { key, attempt } => {
                self.report_on_attempt(key, attempt, TaskReport::Heartbeat { attempt }).await
            }
            RoutedRequest::Checkpoint => {
                let job = |reply| {
                    Job::Instance(id.clone(), InstanceJob::Checkpoint(Reply::Caller(reply)))
                };
                self.ask(self.shared.partition(id), Urgency::Normal, job).await
            }
        }
    }

    /// All go to one partition, so that they are stored in the order in which they are answered.
    pub async fn deploy(&self, deployment: Deployment) -> Result<(), Error> {
        let job = |reply| Job::Deploy(deployment, Reply::Caller(reply));
        let stored = self.ask(&self.shared.partitions[0], Urgency::Normal, job).await;
        // One whose answer is lost may have been stored too.
        self.shared.models.note_deployment();
        stored.map(drop)
    }

    /// Brings the store's table of tasks up to date, for a reader.
    pub async fn checkpoint_tasks(&self) -> Result<(), Error> {
        let job = |reply| Job::CheckpointTasks(Reply::Caller(reply));
        let partitions = self.shared.partitions.iter();
        try_join_all(partitions.map(|it| self.ask(it, Urgency::Normal, job))).await.map(drop)
    }

    /// One partition can wake another that has just been idle. So all are idle together only if each
    /// has been idle twice, with no job in between.
    pub async fn idle(&self) {
        let mut earlier = None;
        while self.shared.health.check_running().is_ok() {
            let partitions = self.shared.partitions.iter();
            let asked = partitions.map(|it| self.ask(it, Urgency::Normal, Job::WhenIdle));
            let jobs_received = try_join_all(asked).await.ok();
            if jobs_received.is_some() && jobs_received == earlier {
                return;
            }
            earlier = jobs_received;
        }
    }

    pub(super) async fn ask<T>(
        &self,
        partition: &PartitionHandle,
        urgency: Urgency,
        job: impl FnOnce(Responder<T>) -> Job,
    ) -> Result<T, Error> {
        let Shared { health, settings, .. } = &*self.shared;
        health.check_running()?;
        health.note_caller();
        let (reply, answer) = oneshot::channel();
        match urgency {
            Urgency::Normal => partition.send(job(reply)).await,
            Urgency::Urgent => partition.send_urgent(job(reply)),
        }
        answer.await.unwrap_or_else(|_| Err(health.refusal(settings.is_cluster)))
    }

    async fn ask_instance(&self, id: &InstanceId, request: Request) -> Result<Answer, Error> {
        let urgency = if request.is_terminate() { Urgency::Urgent } else { Urgency::Normal };
        let job = |reply| {
            let item = MailboxItem::Request(request, Reply::Caller(reply));
            Job::Instance(id.clone(), InstanceJob::Item(item))
        };
        self.ask(self.shared.partition(id), urgency, job).await
    }

    /// A request from another node names its version, but doesn't bring it.
    async fn fill_in_version(&self, request: &mut Request) -> Result<(), Error> {
        let (id, version) = match request {
            Request::Start { record, version: version @ None, .. } => (&*record.version, version),
            Request::Migrate { migration, version: version @ None } => {
                (migration.version.as_deref().unwrap_or_default(), version)
            }
            _ => return Ok(()),
        };
        *version = Some(Box::pin(self.shared.models.version(id)).await?);
        Ok(())
    }

    /// The instance decides whether a result counts. For one that doesn't, its task's record says why.
    async fn complete(
        &self,
        id: &InstanceId,
        execution: ExecutionId,
        outputs: Values,
        poll: Option<Arc<FollowUpPoll>>,
    ) -> Result<Answer, Error> {
        let request = Request::Complete(execution, outputs.clone(), poll);
        if self.ask_instance(id, request).await?.took_effect() {
            return Ok(Answer::Effect(true));
        }
        let key = TaskKey { instance: id.clone(), execution };
        match self.report(&key, TaskReport::Unawaited(outputs)).await? {
            ReportOutcome::NoSuchTask(Some(task)) if task.was_cancelled => {
                Err(closed(&key, CANCELLED))
            }
            ReportOutcome::NoSuchTask(None) => Err(Error::UnknownTask(key.to_string())),
            _ => Ok(Answer::Effect(false)),
        }
    }

    async fn report_on_attempt(
        &self,
        key: TaskKey,
        attempt: Option<u32>,
        report: TaskReport,
    ) -> Result<Answer, Error> {
        match self.report(&key, report).await? {
            ReportOutcome::Accepted => Ok(Answer::Effect(true)),
            ReportOutcome::NoSuchTask(None) => Err(Error::UnknownTask(key.to_string())),
            ReportOutcome::NoSuchTask(Some(task)) => {
                check_attempt(&key, task.attempt, attempt)?;
                Err(closed(&key, if task.was_cancelled { CANCELLED } else { DONE }))
            }
        }
    }

    async fn report(&self, key: &TaskKey, report: TaskReport) -> Result<ReportOutcome, Error> {
        let TaskKey { instance, execution } = key;
        let job =
            |reply| Job::Instance(instance.clone(), InstanceJob::Report(*execution, report, reply));
        match self.ask(self.shared.partition(instance), Urgency::Normal, job).await? {
            ReportOutcome::NoSuchTask(None) => {
                Ok(ReportOutcome::NoSuchTask(self.queries.finished_task(key).await?))
            }
            outcome => Ok(outcome),
        }
    }
}
