//! Puts an engine together from its settings.

use std::{io, num::NonZero, sync::Arc, thread, time::Duration};

use tokio::{runtime::Handle, sync::oneshot};

use super::{Engine, EngineBuilder, Inner};
use crate::{
    Error,
    actors::{Arbiters, Cluster, Services, Setup},
    desk::{Clerk, Clock, Metrics, Settings},
    store::{self, DEFAULT_POOL, Identity, Link},
};
use advm_model::native::is_pool_name;

const DEFAULT_IDLE_AFTER: Duration = Duration::from_secs(10);
const DEFAULT_STORE_PATIENCE: Duration = Duration::from_secs(120);
const ONE: NonZero<usize> = NonZero::<usize>::MIN;

impl EngineBuilder {
    /// Opens the store and starts the engine's threads.
    pub async fn build(self) -> Result<Engine, Error> {
        let url = self.store.as_deref().unwrap_or("memory");
        if self.dry_run_seed.is_some() && url != "memory" {
            return Err(Error::Startup("a dry run uses the memory store".into()));
        }
        let (identity, patience) =
            (self.identity()?, self.store_patience.unwrap_or(DEFAULT_STORE_PATIENCE));
        let (store, link) =
            store::open(url, identity.clone(), patience).await.map_err(Error::Startup)?;
        let (is_durable, metrics) = (store.is_durable(), Arc::new(Metrics::default()));
        let settings = Settings {
            retention: self.retention,
            keeps_the_past: is_durable || self.retention.is_some(),
            is_observed: self.observer.is_some(),
            handled_tasks: self.handlers.keys().cloned().collect(),
            node_name: self.node_name.clone(),
            tracer: self.tracer.clone(),
            metrics: metrics.clone(),
            startable: Default::default(),
            roster: link.as_ref().map(|link| link.roster.clone()),
        };
        let (cluster, readers, incoming) = match link {
            Some(Link { roster, news, outbox, inbox, readers }) => {
                (Some(Cluster::new(identity.pool, roster, outbox)), readers, Some((news, inbox)))
            }
            None => (None, Vec::new(), None),
        };
        let records_events = settings.keeps_the_past || settings.is_observed;
        let clock = Clock::new(self.dry_run_seed.is_some());
        let (clerk, desk) = Clerk::new(store, readers, settings, clock).map_err(no_thread)?;

        // On one thread, a seed also fixes the order among instances.
        let count = self.dry_run_seed.map(|_| ONE).or(self.threads);
        let count = count.unwrap_or_else(|| thread::available_parallelism().unwrap_or(ONE));
        let mut threads = vec![Arbiters::start("advm", count).map_err(no_thread)?];
        let services = Services::new(Setup {
            desk,
            handlers: self.handlers.into_iter().collect(),
            observer: self.observer,
            host: host(&threads[0]).await?,
            cluster,
            arbiters: threads[0].handles(),
            idle_after: is_durable.then(|| self.idle_after.unwrap_or(DEFAULT_IDLE_AFTER)),
            records_events,
            tracer: self.tracer,
            metrics,
        });
        if let Some((news, inbox)) = incoming {
            threads.push(Arbiters::start("advm-cluster", ONE).map_err(no_thread)?);
            threads[1].handles()[0].spawn(Cluster::run(services.clone(), news, inbox));
        }
        let engine = Engine(Arc::new(Inner {
            services: services.clone(),
            dry_run_seed: self.dry_run_seed,
            has_outside_workers: self.has_outside_workers,
            node_name: self.node_name,
            threads: Some(threads),
        }));
        // A clerk that waits for the disk must not hold up an arbiter.
        if is_durable {
            clerk.start(services).await?;
        } else {
            services.setup.arbiters[0].spawn(clerk.run(services.clone()));
        }
        if let Some(cluster) = engine.cluster() {
            cluster.settle_in().await;
        }
        Ok(engine)
    }

    fn identity(&self) -> Result<Identity, Error> {
        let pool = self.pool.as_deref().unwrap_or(DEFAULT_POOL);
        if !is_pool_name(pool) {
            return Err(Error::Startup(
                "a pool's name has 1 to 63 ASCII letters, digits, `-` or `_`".into(),
            ));
        }
        let name = self.node_name.clone().unwrap_or_else(|| format!("advm-{}", std::process::id()));
        Ok(Identity { name, pool: pool.into() })
    }
}

/// The caller's runtime, or else an arbiter's.
async fn host(arbiters: &Arbiters) -> Result<Handle, Error> {
    if let Ok(host) = Handle::try_current() {
        return Ok(host);
    }
    let (tell, handle) = oneshot::channel();
    arbiters.handles()[0].spawn_fn(|| _ = tell.send(Handle::current()));
    handle.await.map_err(|_| Error::Stopped)
}

fn no_thread(error: io::Error) -> Error {
    Error::Startup(format!("can't start a thread: {error}"))
}
