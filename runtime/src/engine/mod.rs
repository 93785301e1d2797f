//! The embedding API.

mod assemble;
mod builder;
mod inspect;
mod instance;
pub mod messages;
mod start;
mod steering;
mod workers;

use std::{collections::BTreeSet, fmt, sync::Arc};

use advm_protocol::{Deployed, InstanceFilter, InstanceId, InstancePage, NodeState};
pub use builder::EngineBuilder;
pub use inspect::{Contents, ModelPage, StoredActivity};
pub use instance::Instance;

use crate::{
    Error,
    actors::{Arbiters, Cluster, Services},
    desk::{Access, Desk, Version},
    store::{DEFAULT_POOL, Member, NodeId, system_time},
};
use advm_load::Model;

/// Runs activities on its own threads. Clones share one engine.
///
/// It stops when the last `Engine` and [`Instance`] are dropped, or at [`Engine::shutdown`].
#[derive(Clone)]
pub struct Engine(Arc<Inner>);

struct Inner {
    services: Arc<Services>,
    dry_run_seed: Option<u64>,
    has_outside_workers: bool,
    node_name: Option<String>,
    /// Only `None` while this is dropped.
    threads: Option<Vec<Arbiters>>,
}

impl Engine {
    /// Begins to set up an engine.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }

    /// Stores a model, and makes its activities the ones that their names and labels start.
    ///
    /// Running instances, and the activities that they call, keep the version that they started with.
    pub async fn deploy(&self, model: &Model) -> Result<Vec<Deployed>, Error> {
        self.warn_of_unknown_services(model);
        let (copy, is_durable) = (model.clone(), self.0.services.setup.is_durable());
        let prepared = tokio::task::spawn_blocking(move || Version::of(copy, is_durable)).await;
        let (version, source) = prepared.map_err(|_| Error::Stopped)??;
        let deployed = model.activities().map(|activity| {
            let mut deployed = Deployed::default();
            (deployed.name, deployed.version) =
                (activity.name().to_owned(), version.id.to_string());
            deployed
        });
        let deployed = deployed.collect();
        self.desk().ask(Access::Write, move |session| session.deploy(version, &source)).await?;
        Ok(deployed)
    }

    /// Finds an instance, also one from before a restart. It isn't woken for that.
    pub async fn instance(&self, id: &InstanceId) -> Result<Instance, Error> {
        let watchers = self.0.services.watchers.clone();
        let (watch, id) = (watchers.watch(id), id.clone());
        self.desk()
            .ask(Access::Read, move |session| {
                session.record(&id).map(|record| watchers.announce(record))
            })
            .await?;
        Ok(Instance::new(self.clone(), watch))
    }

    /// Lists instances, newest first.
    pub async fn instances(&self, filter: InstanceFilter) -> Result<InstancePage, Error> {
        let (before, limit) = (parse_cursor(filter.cursor.as_deref())?, page_size(filter.limit)?);
        self.desk().ask(Access::Look, move |session| session.list(&filter, before, limit)).await
    }

    /// The nodes of its cluster, oldest first, as of the last half second. Alone, it lists itself.
    pub fn nodes(&self) -> Result<Vec<NodeState>, Error> {
        let Some(roster) = self.cluster().map(Cluster::roster) else {
            let mut alone = NodeState::default();
            (alone.name, alone.pool) =
                (self.0.node_name.clone().unwrap_or_default(), DEFAULT_POOL.into());
            (alone.shards, alone.healthy) = (crate::store::SHARDS_PER_POOL as usize, true);
            return Ok(vec![alone]);
        };
        let state = |(id, member): (&NodeId, &Member)| {
            let runners = roster.shards.keys().filter_map(|shard| roster.runner(*shard));
            let mut state = NodeState::default();
            (state.name, state.pool) = (member.name.clone(), member.pool.clone());
            (state.epoch, state.shards) =
                (id.cast_unsigned(), runners.filter(|(node, _)| node == id).count());
            (state.healthy, state.joined_at) =
                (member.is_punctual, Some(system_time(member.joined)));
            state
        };
        match &roster.outage {
            Some(cause) => Err(Error::Store(cause.clone())),
            None => Ok(roster.members.iter().map(state).collect()),
        }
    }

    /// This node's metrics, in the OpenMetrics text format that Prometheus reads. In memory, instances
    /// and steps are counted only with a `retention` or an observer.
    pub fn metrics(&self) -> String {
        let (services, nodes) = (&self.0.services, self.nodes().unwrap_or_default());
        let me = self.cluster().map_or(Some(0), |cluster| cluster.roster().me);
        let own = nodes.iter().find(|node| Some(node.epoch.cast_signed()) == me);
        let metrics = &services.setup.metrics;
        metrics.awake.set(services.awake_count() as i64);
        metrics.nodes.set(nodes.len() as i64);
        metrics.shards.set(own.map_or(0, |node| node.shards as i64));
        metrics.has_lease.set(own.is_some().into());
        metrics.text()
    }

    /// Waits until no instance can move, no handler runs, and no timer or lease is set. That
    /// includes detached work. In a cluster it speaks of this node's shards alone.
    pub async fn idle(&self) {
        if let Ok(idle) = self.desk().ask(Access::Read, |session| Ok(session.when_idle())).await {
            _ = idle.await;
        }
    }

    /// Fails if a commit has in the last few seconds, or the engine has stopped.
    pub async fn health(&self) -> Result<(), Error> {
        if let Some(cause) = self.cluster().and_then(|cluster| cluster.roster().outage.clone()) {
            return Err(Error::Store(cause));
        }
        self.desk().ask(Access::Read, |session| session.health()).await
    }

    /// Finishes the commit under way, drops running handlers, and closes the store.
    ///
    /// On a durable store nothing is lost: the next engine hands those tasks out again. In a cluster
    /// the other nodes take this one's shards at once.
    pub async fn shutdown(&self) {
        if let Some(cluster) = self.cluster() {
            cluster.finish_calls().await;
        }
        if let Ok(closed) = self.desk().ask(Access::Read, |session| Ok(session.close())).await {
            _ = closed.await;
        }
    }

    fn warn_of_unknown_services(&self, model: &Model) {
        let actions = model
            .program()
            .iter()
            .flat_map(|plan| (0..plan.nodes.len()).filter_map(|node| plan.task(node)));
        let unknown =
            actions.filter(|task| !self.0.services.setup.handlers.contains_key(task.name()));
        let services: BTreeSet<_> =
            unknown.filter_map(|task| Some(&task.service_call()?.service)).collect();
        for service in services {
            tracing::warn!(
                "a model calls the service `{service}`, and this node has no address for it"
            );
        }
    }

    fn cluster(&self) -> Option<&Cluster> {
        self.0.services.setup.cluster.as_ref()
    }

    fn desk(&self) -> &Desk {
        self.0.services.desk()
    }
}

/// The threads go on until the clerk has stopped the handlers and closed the store.
impl Drop for Inner {
    fn drop(&mut self) {
        let threads = self.threads.take();
        self.services.desk().submit(Access::Read, |session| Ok(session.close()), |_| drop(threads));
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").finish_non_exhaustive()
    }
}

fn parse_cursor<T: std::str::FromStr>(cursor: Option<&str>) -> Result<Option<T>, Error> {
    let parse = |text: &str| {
        text.parse()
            .map_err(|_| Error::BadInput("`cursor` must be the `next` of an earlier page".into()))
    };
    cursor.filter(|text| !text.is_empty()).map(parse).transpose()
}

fn page_size(limit: Option<usize>) -> Result<usize, Error> {
    match limit.unwrap_or(100) {
        0 => Err(Error::BadInput("`limit` must be at least 1".into())),
        limit => Ok(limit.min(1000)),
    }
}
