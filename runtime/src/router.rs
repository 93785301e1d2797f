//! Takes requests to their instances, and polls to their tasks, whether the node is alone or not.

use std::{pin::pin, sync::Arc, time::Duration};

use advm_protocol::{InstanceId, TaskError, Values};
use advm_store::{format::RecordKind, records::task::TaskKey};
use tokio::time::sleep;

use crate::{
    cluster::{locator::PollKind, member::Cluster},
    error::Error,
    local::{
        node::LocalNode,
        polls::{self, Waited},
    },
    request::{Answer, FollowUpPoll, PollRequest, Request, RoutedRequest},
    task::{AttemptResult, Leased},
};

const PAUSE_AFTER_STORE_FAILURE: Duration = Duration::from_secs(1);

pub(crate) struct Router {
    pub local: Arc<LocalNode>,
    pub cluster: Option<Arc<Cluster>>,
}

impl Router {
    /// Answers after the commit, wherever the instance is.
    pub async fn request(&self, id: &InstanceId, request: Request) -> Result<Answer, Error> {
        self.route(id, RoutedRequest::Instance(request)).await
    }

    pub async fn complete(
        &self,
        key: &TaskKey,
        outputs: Values,
        poll: Option<Arc<FollowUpPoll>>,
    ) -> Result<(), Error> {
        self.request(&key.instance, Request::Complete(key.execution, outputs, poll)).await.map(drop)
    }

    pub async fn fail(
        &self,
        key: &TaskKey,
        attempt: Option<u32>,
        error: TaskError,
    ) -> Result<(), Error> {
        let request =
            RoutedRequest::Fail { key: key.clone(), attempt, failure: error.into_failure() };
        self.route(&key.instance, request).await.map(drop)
    }

    pub async fn heartbeat(&self, key: &TaskKey, attempt: Option<u32>) -> Result<(), Error> {
        let request = RoutedRequest::Heartbeat { key: key.clone(), attempt };
        self.route(&key.instance, request).await.map(drop)
    }

    /// Brings the instance's snapshot, tasks and history in the store's tables up to its last commit.
    pub async fn checkpoint(&self, id: &InstanceId) -> Result<(), Error> {
        self.local.shared.health.check_running()?;
        let has_journal = match &self.cluster {
            Some(cluster) => cluster.membership().formats.allows(RecordKind::Request, 2),
            None => self.local.shared.settings.is_durable,
        };
        if has_journal {
            self.route(id, RoutedRequest::Checkpoint).await?;
        }
        Ok(())
    }

    /// Reports a handler's result, however long that takes.
    pub async fn hand_in(&self, AttemptResult { key, attempt, mut result }: AttemptResult) {
        loop {
            let reported = match result.clone() {
                Ok(outputs) => self.complete(&key, outputs, None).await,
                Err(error) => self.fail(&key, Some(attempt), error).await,
            };
            match reported {
                Err(Error::BadOutput(cause)) => result = Err(TaskError::bad_output(cause)),
                // The work is done, so its result waits for the store.
                Err(Error::Store(_) | Error::Unavailable(_) | Error::Overloaded(_)) => {
                    sleep(PAUSE_AFTER_STORE_FAILURE).await;
                }
                _ => return,
            }
        }
    }

    /// Leases the first tasks that are ready now.
    pub async fn take_tasks(&self, request: &PollRequest) -> Result<Vec<Leased>, Error> {
        if let Some(cluster) = self.cluster_with_peers()? {
            let tasks = cluster.locator.gather(request, PollKind::Immediate).await?;
            if !tasks.is_empty() {
                return Ok(tasks);
            }
        }
        polls::take_tasks(&self.local, request).await
    }

    pub async fn wait_for_tasks(
        &self,
        request: &PollRequest,
        timeout: impl Future<Output = ()>,
    ) -> Result<Vec<Leased>, Error> {
        let mut timeout = pin!(timeout);
        let locator = self.cluster.as_ref().map(|cluster| &cluster.locator);
        let mut guard = None;
        let tasks = loop {
            // Other nodes' tasks would starve if this node's always came first.
            if let Some(cluster) = self.cluster_with_peers()? {
                let tasks = cluster.locator.gather(request, PollKind::Waiting).await?;
                if !tasks.is_empty() {
                    break tasks;
                }
            }
            drop(guard);
            let elsewhere = async { Some(locator?.until_tasks_elsewhere(&request.names).await) };
            let interruption = async {
                tokio::select! {
                    biased;
                    () = &mut timeout => None,
                    Some(guard) = elsewhere => Some(guard),
                }
            };
            match polls::wait_for_tasks(&self.local, request, interruption).await? {
                Waited::Tasks(tasks) => break tasks,
                Waited::Interrupted(None) => return Ok(Vec::new()),
                Waited::Interrupted(found) => guard = found,
            }
        };
        if let Some(locator) = locator {
            locator.note_served(request, tasks.len());
        }
        Ok(tasks)
    }

    /// `None` if the poll must look at other nodes first.
    pub fn follow_up_poll(&self, request: &PollRequest) -> Option<Arc<FollowUpPoll>> {
        let may_skip_look = |cluster: &Arc<Cluster>| cluster.locator.may_skip_look(&request.names);
        let is_allowed = self.cluster.as_ref().is_none_or(may_skip_look);
        is_allowed.then(|| Arc::new(FollowUpPoll::new(request.clone())))
    }

    /// The tasks that its results' commits have leased it, and further ones as far as it has room.
    pub async fn finish_follow_up_poll(
        &self,
        request: &PollRequest,
        poll: &FollowUpPoll,
    ) -> Vec<Leased> {
        let (room, mut tasks) = poll.finish();
        if room.has_room() {
            // What is leased must be delivered, and the next poll meets the error again.
            tasks.extend(polls::take_tasks(&self.local, &room).await.unwrap_or_default());
        }
        tasks.sort_by_key(|leased| leased.task.rank());
        if let Some(cluster) = &self.cluster {
            cluster.locator.note_served(request, tasks.len());
        }
        tasks
    }

    async fn route(&self, id: &InstanceId, request: RoutedRequest) -> Result<Answer, Error> {
        match &self.cluster {
            Some(cluster) => Box::pin(cluster.route(id, request)).await,
            None => self.local.perform(id, request).await,
        }
    }

    fn cluster_with_peers(&self) -> Result<Option<&Cluster>, Error> {
        self.local.shared.health.check_running()?;
        Ok(self.cluster.as_deref().filter(|cluster| cluster.has_peers()))
    }
}
