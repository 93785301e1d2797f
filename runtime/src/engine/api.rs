//! The handle to an engine.

use std::{collections::BTreeSet, fmt, sync::Arc};

use advm_load::Model;
use advm_protocol::{
    Deployed, InstanceFilter, InstanceId, InstancePage, NodeState, OfferedTask, Poll, TaskError,
    Values,
};
use advm_store::batch::Deployment;
use serde::Serialize;

use crate::{
    engine::{
        inner::Inner,
        instance::Instance,
        nodes, start,
        workers::{offers, poll_request, task_key},
    },
    environment::compute,
    error::Error,
    query::{
        paging::page_size,
        stored_models::{ModelPage, list_models},
        tasks::TaskQueue,
    },
    version::ModelVersion,
};

/// A deployment is lost with its epoch whenever shards move, and is safe to repeat.
const DEPLOYMENT_ATTEMPTS: usize = 5;

/// Runs activities on its own threads. Clones share one engine.
///
/// It stops when the last `Engine` and [`Instance`] are dropped, or at [`Engine::shutdown`].
#[derive(Clone)]
pub struct Engine(pub(super) Arc<Inner>);

impl Engine {
    /// Stores a model, and makes its activities the ones that their names and labels start.
    ///
    /// Running instances, and the activities that they call, keep the version that they started with.
    pub async fn deploy(&self, model: &Model) -> Result<Vec<Deployed>, Error> {
        self.warn_of_unknown_services(model);
        let shared = self.0.shared();
        let copy = model.clone();
        let is_durable = shared.settings.is_durable;
        let prepare = move || ModelVersion::of(copy, is_durable);
        let (version, source) = compute(&shared.settings.environment, prepare).await??;
        let version = shared.models.insert(Arc::new(version));
        for attempt in 1.. {
            let names = version.names().cloned().collect();
            let deployment =
                Deployment { version: version.id.clone(), source: source.clone(), names };
            match self.0.router.local.deploy(deployment).await {
                Ok(()) => break,
                Err(Error::Unavailable(_)) if attempt < DEPLOYMENT_ATTEMPTS => {}
                Err(error) => return Err(error),
            }
        }
        let deployed = model.activities().map(|activity| {
            let mut deployed = Deployed::default();
            deployed.name = activity.name().to_owned();
            deployed.version = version.id.to_string();
            deployed
        });
        Ok(deployed.collect())
    }

    /// The activities that can be started or, with `all`, those of every version ever deployed.
    pub async fn models(&self, all: bool, cursor: Option<&str>) -> Result<ModelPage, Error> {
        let environment = &self.0.shared().settings.environment;
        list_models(self.0.queries()?, environment, all, cursor.unwrap_or_default()).await
    }

    /// A version that was deployed.
    pub async fn model(&self, version: &str) -> Result<Model, Error> {
        let shared = self.0.shared();
        shared.health.check_running()?;
        Ok(shared.models.named_version(version).await?.model.clone())
    }

    /// Starts an instance. `inputs` is a struct or map with a field for each input, or `()`.
    ///
    /// It returns once the instance's first turn is in the store.
    pub async fn start(&self, activity: &str, inputs: impl Serialize) -> Result<Instance, Error> {
        start::start(&self.0, activity, start::values(inputs)?).await
    }

    /// Like [`start`](Self::start), under your own id, which makes it safe to repeat.
    ///
    /// The same id again gives the same instance, for as long as the store keeps it. With another
    /// activity or other inputs it is [`Error::IdConflict`].
    pub async fn start_with_id(
        &self,
        id: &str,
        activity: &str,
        inputs: impl Serialize,
    ) -> Result<Instance, Error> {
        start::start_with_id(&self.0, start::checked_id(id)?, activity, start::values(inputs)?)
            .await
    }

    /// Finds an instance, also one from before a restart. It isn't woken for that.
    pub async fn instance(&self, id: &InstanceId) -> Result<Instance, Error> {
        Instance::find(&self.0, id).await
    }

    /// Lists instances, newest first.
    pub async fn instances(&self, filter: InstanceFilter) -> Result<InstancePage, Error> {
        self.0.instance_reader()?.list(filter).await
    }

    /// Leases the tasks that are ready now, by priority and then by age. In a backlog, a task that
    /// follows a result goes before older ones of its priority.
    pub async fn take_tasks(&self, poll: &Poll) -> Result<Vec<OfferedTask>, Error> {
        self.0.router.take_tasks(&poll_request(poll)?).await.map(offers)
    }

    /// Like [`take_tasks`](Self::take_tasks), but waits for one until `patience` resolves.
    pub async fn wait_for_tasks(
        &self,
        poll: &Poll,
        patience: impl Future<Output = ()>,
    ) -> Result<Vec<OfferedTask>, Error> {
        self.0.router.wait_for_tasks(&poll_request(poll)?, patience).await.map(offers)
    }

    /// Gives a task its result. The first one counts, from whichever attempt; later ones succeed and
    /// change nothing.
    pub async fn complete_task(&self, id: &str, outputs: impl Serialize) -> Result<(), Error> {
        let outputs =
            Values::from_fields(outputs).map_err(|error| Error::BadOutput(error.to_string()))?;
        self.0.router.complete(&task_key(id)?, outputs, None).await
    }

    /// Gives tasks their results, and leases the next tasks, in the same commits where it can. A poll
    /// that fails gets no tasks.
    #[doc(hidden)]
    pub async fn complete_and_take_tasks(
        &self,
        results: Vec<(&str, Values)>,
        poll: Option<&Poll>,
    ) -> (Vec<Result<(), Error>>, Vec<OfferedTask>) {
        let results = results.into_iter().map(|(id, outputs)| Ok((task_key(id)?, outputs)));
        let request = poll.and_then(|poll| poll_request(poll).ok());
        let (completed, tasks) = self.0.router.complete_and_take(results.collect(), request).await;
        (completed, offers(tasks))
    }

    /// Spends an attempt of the task. With `attempt`, it is refused if that is not the latest.
    pub async fn fail_task(
        &self,
        id: &str,
        attempt: Option<u32>,
        error: TaskError,
    ) -> Result<(), Error> {
        self.0.router.fail(&task_key(id)?, attempt, error).await
    }

    /// Renews a task's lease. With `attempt`, it is refused if that is not the latest.
    pub async fn heartbeat(&self, id: &str, attempt: Option<u32>) -> Result<(), Error> {
        self.0.router.heartbeat(&task_key(id)?, attempt).await
    }

    /// The first tasks that are ready under each name, for up to 200 names. None is leased.
    pub async fn task_queues(&self, limit: Option<usize>) -> Result<Vec<TaskQueue>, Error> {
        let limit = page_size(limit)?;
        self.0.router.local.checkpoint_tasks().await?;
        self.0.task_reader()?.queues(limit).await
    }

    /// A page of the tasks that are ready under one name. None is leased.
    pub async fn task_queue(
        &self,
        task: &str,
        cursor: Option<&str>,
        limit: Option<usize>,
    ) -> Result<TaskQueue, Error> {
        let limit = page_size(limit)?;
        self.0.router.local.checkpoint_tasks().await?;
        self.0.task_reader()?.queue(task.to_owned(), cursor, limit).await
    }

    /// The nodes of its cluster, oldest first, as of the last half second. Alone, it lists itself.
    pub fn nodes(&self) -> Result<Vec<NodeState>, Error> {
        nodes::nodes(&self.0)
    }

    /// This node's metrics, in the OpenMetrics text format that Prometheus reads. In memory, instances
    /// and steps are counted only with a `retention` or an observer.
    pub fn metrics(&self) -> String {
        nodes::metrics(&self.0)
    }

    /// Waits until no instance can move, no handler runs, and no timer or lease is set. That
    /// includes detached work. In a cluster it speaks of this node's shards alone.
    pub async fn idle(&self) {
        loop {
            self.0.router.local.idle().await;
            if self.0.remote_tasks.is_closed() {
                return;
            }
            self.0.remote_tasks.closed().await;
        }
    }

    /// Fails if a commit hangs or has failed in the last few seconds, or the engine has stopped.
    pub async fn health(&self) -> Result<(), Error> {
        nodes::health(&self.0)
    }

    /// Finishes the commits under way, drops running handlers, and closes the store.
    ///
    /// On a durable store nothing is lost: the next engine hands those tasks out again. In a cluster
    /// the other nodes take this one's shards at once.
    pub async fn shutdown(&self) {
        if let Some(cluster) = &self.0.router.cluster {
            cluster.begin_to_leave().await;
        }
        self.0.stop.send_replace(true);
        _ = self.0.stopped.clone().changed().await;
    }

    fn warn_of_unknown_services(&self, model: &Model) {
        let handlers = &self.0.shared().settings.handlers;
        let plans = model.program().iter();
        let tasks = plans.flat_map(|plan| (0..plan.nodes.len()).filter_map(|node| plan.task(node)));
        let unhandled = tasks.filter(|task| !handlers.contains_key(task.name()));
        let services = unhandled.filter_map(|task| Some(&task.service_call()?.service));
        for service in BTreeSet::from_iter(services) {
            tracing::warn!(
                "a model calls the service `{service}`, and this node has no address for it"
            );
        }
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").finish_non_exhaustive()
    }
}
