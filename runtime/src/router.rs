//! Takes requests to their instances, and polls to their tasks, whether the node is alone or not.

use std::{pin::pin, sync::Arc, time::Duration};

use advm_protocol::{InstanceId, TaskError, Values};
use advm_store::{format::RecordKind, records::task::TaskKey};
use futures_util::future::join_all;
use tokio::time::sleep;

use crate::{
    cluster::{
        locator::{Locator, PollKind},
        member::Cluster,
    },
    error::Error,
    local::{
        node::LocalNode,
        polls::{self, Waited},
        results::{TaskResult, complete_together},
    },
    request::{Answer, BatchWork, FollowUpPoll, PollRequest, Request, RoutedRequest},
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
        // Until all nodes know this request, every commit goes straight into the tables.
        let is_known = |it: &Arc<Cluster>| it.membership().formats.allows(RecordKind::Request, 2);
        if self.cluster.as_ref().is_none_or(is_known) {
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
        self.local.shared.health.check_running()?;
        if let Some(cluster) = self.cluster.as_ref().filter(|cluster| cluster.has_peers()) {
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
        self.local.shared.health.check_running()?;
        let mut timeout = pin!(timeout);
        let locator = self.cluster.as_ref().map(|cluster| &cluster.locator);
        let mut guard = None;
        let tasks = loop {
            let must_look = |it: &&Arc<Locator>| guard.is_some() || it.claim_look(&request.names);
            if let Some(locator) = locator.filter(must_look) {
                let tasks = locator.gather(request, PollKind::Waiting).await?;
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

    /// Gives tasks their results. Where it can, it leases the next tasks in the same commits.
    pub async fn complete_and_take(
        &self,
        results: Vec<Result<(TaskKey, Values), Error>>,
        request: Option<PollRequest>,
    ) -> (Vec<Result<(), Error>>, Vec<Leased>) {
        let locator = self.cluster.as_ref().map(|cluster| &cluster.locator);
        let must_look =
            |it: &PollRequest| locator.is_some_and(|locator| locator.claim_look(&it.names));
        let follow_up =
            request.clone().filter(|it| !must_look(it)).map(FollowUpPoll::new).map(Arc::new);
        let completed = self.complete_all(results, follow_up.as_ref()).await;
        let Some(request) = request else { return (completed, Vec::new()) };

        // The results are stored, so the caller must hear of that. Its next poll meets an error again.
        let (room, mut tasks) = match (follow_up, locator) {
            (Some(poll), _) => poll.finish(),
            (None, Some(locator)) => {
                let tasks = locator.gather(&request, PollKind::Waiting).await.unwrap_or_default();
                let mut room = request.clone();
                tasks.iter().for_each(|task| room.count(task));
                (room, tasks)
            }
            (None, None) => (request.clone(), Vec::new()),
        };
        if room.has_room() {
            tasks.extend(polls::take_tasks(&self.local, &room).await.unwrap_or_default());
        }
        tasks.sort_by_key(|leased| leased.task.rank());
        if let Some(locator) = locator {
            locator.note_served(&request, tasks.len());
        }
        (completed, tasks)
    }

    async fn complete_all(
        &self,
        results: Vec<Result<(TaskKey, Values), Error>>,
        poll: Option<&Arc<FollowUpPoll>>,
    ) -> Vec<Result<(), Error>> {
        let mut outcomes = vec![Ok(()); results.len()];
        let mut for_this_node = Vec::with_capacity(results.len());
        let mut for_other_nodes = Vec::new();
        let membership = self.cluster.as_ref().map(|cluster| cluster.membership());
        let is_here = |key: &TaskKey| membership.as_ref().is_none_or(|it| it.runs(&key.instance));
        for (index, result) in results.into_iter().enumerate() {
            match result {
                Ok((key, outputs)) if is_here(&key) => {
                    for_this_node.push(TaskResult { index, key, outputs });
                }
                Ok((key, outputs)) => for_other_nodes.push(TaskResult { index, key, outputs }),
                Err(error) => outcomes[index] = Err(error),
            }
        }
        let here = async {
            let work = BatchWork::default();
            let uncounted = complete_together(&self.local, for_this_node, poll, &work).await;
            if !work.is_too_much() {
                return self.complete_each(uncounted, poll).await;
            }
            let mut outcomes = Vec::new();
            for result in uncounted {
                outcomes.extend(self.complete_each(vec![result], poll).await);
            }
            outcomes
        };
        let (here, elsewhere) = tokio::join!(here, self.complete_each(for_other_nodes, poll));
        for (index, outcome) in here.into_iter().chain(elsewhere) {
            outcomes[index] = outcome;
        }
        outcomes
    }

    async fn complete_each(
        &self,
        results: Vec<TaskResult>,
        poll: Option<&Arc<FollowUpPoll>>,
    ) -> Vec<(usize, Result<(), Error>)> {
        let completions =
            results.into_iter().map(|TaskResult { index, key, outputs }| async move {
                (index, self.complete(&key, outputs, poll.cloned()).await)
            });
        join_all(Vec::from_iter(completions)).await
    }

    async fn route(&self, id: &InstanceId, request: RoutedRequest) -> Result<Answer, Error> {
        match &self.cluster {
            Some(cluster) => Box::pin(cluster.route(id, request)).await,
            None => self.local.perform(id, request).await,
        }
    }
}
