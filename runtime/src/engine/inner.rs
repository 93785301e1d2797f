//! What an engine's handles share. The engine stops when the last is dropped.

use std::{collections::BTreeSet, sync::Arc};

use advm_protocol::InstanceId;
use advm_store::{contract::queries::Queries, membership::Membership};
use tokio::sync::watch;

use crate::{
    environment::Arbiter,
    error::Error,
    partition::shared::Shared,
    query::{instances::InstanceReader, tasks::TaskReader, watch::Watch},
    router::Router,
    version::ModelVersion,
};

pub(super) struct Inner {
    pub router: Arc<Router>,
    pub dry_run_seed: Option<u64>,
    pub has_outside_workers: bool,
    /// Setting or dropping it stops the engine.
    pub stop: watch::Sender<bool>,
    /// Its sender is dropped once the store is closed.
    pub stopped: watch::Receiver<()>,
    /// It has a receiver for each task of another node that a handler does here.
    pub remote_tasks: watch::Sender<()>,
    /// The supervisor's, which has time for other small work.
    pub control: Arbiter,
}

impl Inner {
    pub fn shared(&self) -> &Shared {
        &self.router.local.shared
    }

    pub fn queries(&self) -> Result<&dyn Queries, Error> {
        self.shared().health.check_running()?;
        Ok(&*self.router.local.queries)
    }

    /// Only in a cluster.
    pub fn membership(&self) -> Option<Arc<Membership>> {
        self.router.cluster.as_ref().map(|cluster| cluster.membership())
    }

    pub fn instance_reader(&self) -> Result<InstanceReader<'_>, Error> {
        let node_name = self.shared().settings.node_name.as_deref();
        Ok(InstanceReader { queries: self.queries()?, node_name, membership: self.membership() })
    }

    pub fn task_reader(&self) -> Result<TaskReader<'_>, Error> {
        Ok(TaskReader { queries: self.queries()?, models: &self.shared().models })
    }

    /// Reads an instance's record, and tells all who watch it.
    pub async fn find(&self, id: &InstanceId) -> Result<Watch, Error> {
        let watchers = &self.shared().watchers;
        let watch = watchers.watch(id);
        let stamp = watchers.stamp();
        let record = self.queries()?.record(id).await?;
        watchers.update(record.ok_or_else(|| Error::UnknownInstance(id.clone()))?, stamp, 0);
        Ok(watch)
    }

    /// Fails if the activity at `place` has tasks that nothing could do.
    pub fn check_handlers(&self, version: &ModelVersion, place: usize) -> Result<(), Error> {
        let settings = &self.shared().settings;
        if self.has_outside_workers || settings.is_cluster || self.dry_run_seed.is_some() {
            return Ok(());
        }
        let missing = version.unhandled_tasks[place].get_or_init(|| {
            let activity = version.model.activities().nth(place);
            let tasks = activity.into_iter().flat_map(|activity| activity.tasks());
            let names = BTreeSet::from_iter(tasks.map(|task| task.name().to_owned()));
            names.into_iter().filter(|name| !settings.handlers.contains_key(name)).collect()
        });
        if missing.is_empty() { Ok(()) } else { Err(Error::MissingHandlers(missing.clone())) }
    }
}
