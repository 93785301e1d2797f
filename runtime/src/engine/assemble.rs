//! Puts an engine together, and starts its threads.

use std::{io, num::NonZero, sync::Arc, thread, time::Duration};

use advm_model::native::is_pool_name;
use advm_store::{
    contract::store::{OpenStore, StoreOptions},
    open::open,
    shard::{DEFAULT_POOL, SHARDS_PER_POOL},
};
use foldhash::HashMap;
use futures_util::future::OptionFuture;
use tokio::{
    runtime::Handle,
    sync::{mpsc, oneshot, watch},
};

use crate::{
    actors::costly::CostlyThreads,
    clock::Clock,
    cluster::member::Cluster,
    engine::inner::Inner,
    environment::{Arbiter, Environment, SystemEnvironment},
    error::Error,
    local::{node::LocalNode, supervisor::Supervisor},
    partition::{
        handle::{Inboxes, PartitionHandle},
        job::Control,
        shared::Shared,
        thread::PartitionThread,
    },
    query::{models::ModelCache, watch::Watchers},
    remote_tasks::do_remote_tasks,
    router::Router,
    settings::{Observer, Settings},
    task::{AttemptResult, Handler},
    trace::span::Tracer,
};

const DEFAULT_IDLE_AFTER: Duration = Duration::from_secs(10);
const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(120);
const DEFAULT_LEASE: Duration = Duration::from_secs(3);
const LEASES: std::ops::RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(600);
const SHORTEST_COMMIT_TIMEOUT: Duration = Duration::from_secs(5);
/// Each has a connection, and PostgreSQL allows 100 unless it is told otherwise.
const MAX_DEFAULT_PARTITIONS_IN_CLUSTER: usize = 16;

/// What an `EngineBuilder` has been told.
#[derive(Default)]
pub(super) struct Options {
    pub handlers: HashMap<String, Handler>,
    pub observer: Option<Observer>,
    pub tracer: Option<Arc<dyn Tracer>>,
    pub dry_run_seed: Option<u64>,
    pub threads: Option<NonZero<usize>>,
    pub store: Option<String>,
    pub connect_timeout: Option<Duration>,
    pub lease: Option<Duration>,
    pub node_name: Option<String>,
    pub pool: Option<String>,
    pub retention: Option<Duration>,
    pub idle_after: Option<Duration>,
    pub has_outside_workers: bool,
    pub environment: Option<Arc<dyn Environment>>,
    /// It takes the place of `store`, and must have as many partitions as there are `threads`.
    pub open_store: Option<OpenStore>,
}

pub(super) async fn assemble(mut options: Options) -> Result<Inner, Error> {
    let store_options = store_options(&options)?;
    let OpenStore { store, link } = open_store(&mut options, store_options.clone()).await?;
    let dry_run_seed = options.dry_run_seed;
    let has_outside_workers = options.has_outside_workers;
    let settings = settings(options, &store_options, store.is_durable(), link.is_some());
    let environment = settings.environment.clone();
    let control = environment.start_arbiter("advm-control".into()).map_err(no_thread)?;

    let (partitions, inboxes) = (0..settings.partitions).map(|_| PartitionHandle::new()).unzip();
    let (results_to_route, results) = mpsc::unbounded_channel();
    let (failures, failed_epochs) = mpsc::unbounded_channel();
    let costly_threads = || Arc::new(CostlyThreads::new(environment.clone(), settings.partitions));
    let shared = Arc::new(Shared {
        partitions,
        health: Default::default(),
        models: ModelCache::new(store.queries(), environment.clone(), settings.is_cluster),
        watchers: Arc::new(Watchers::new(settings.is_cluster)),
        matcher: Default::default(),
        cascades: Default::default(),
        costly_threads: dry_run_seed.is_none().then(costly_threads),
        handler_runtime: handler_runtime(&control).await?,
        results_to_route,
        failures,
        membership: link.as_ref().map(|link| link.membership.clone()),
        observer_lock: Default::default(),
        live_instances: Default::default(),
        settings,
    });
    let (arbiters, controls) = start_partitions(&shared, inboxes)?;

    let local = Arc::new(LocalNode { shared: shared.clone(), queries: store.queries() });
    let (cluster, cluster_work) =
        link.map(|link| Cluster::new(store_options.pool, local.clone(), link)).unzip();
    let router = Arc::new(Router { local, cluster });
    let remote_tasks = watch::Sender::new(());
    let background = {
        let router = router.clone();
        let remote_tasks = remote_tasks.clone();
        async move {
            let cluster_work = OptionFuture::from(cluster_work);
            tokio::join!(
                route_results(&router, results),
                cluster_work,
                do_remote_tasks(router.clone(), remote_tasks)
            );
        }
    };

    let supervisor = Supervisor::new(shared, store, controls, failed_epochs);
    let (stop, mut should_stop) = watch::channel(false);
    let (is_running, stopped) = watch::channel(());
    let (started, first_epoch) = oneshot::channel();
    // The threads go on until the store is closed, even if the last handle is dropped sooner.
    let threads = (arbiters, control.clone());
    control.spawn(async move || {
        let background = actix::spawn(background);
        supervisor.run(started, async move { _ = should_stop.wait_for(|stop| *stop).await }).await;
        background.abort();
        _ = background.await;
        drop((is_running, threads));
    });

    let first_epoch = first_epoch.await.unwrap_or(Err(Error::Stopped));
    match &router.cluster {
        // A database may be down for a moment, so a member keeps trying.
        Some(cluster) => cluster.until_shards_are_held().await,
        None => first_epoch?,
    }
    Ok(Inner { router, dry_run_seed, has_outside_workers, stop, stopped, remote_tasks, control })
}

fn store_options(options: &Options) -> Result<StoreOptions, Error> {
    let pool = options.pool.as_deref().unwrap_or(DEFAULT_POOL);
    if !is_pool_name(pool) {
        return Err(Error::Startup(
            "a pool's name has 1 to 63 ASCII letters, digits, `-` or `_`".into(),
        ));
    }
    let lease = options.lease.unwrap_or(DEFAULT_LEASE);
    if !LEASES.contains(&lease) {
        return Err(Error::Startup("a node's lease lasts from 1 s to 10 minutes".into()));
    }
    Ok(StoreOptions {
        partitions: partition_count(options),
        node_name: options
            .node_name
            .clone()
            .unwrap_or_else(|| format!("advm-{}", std::process::id())),
        pool: pool.into(),
        lease,
        connect_timeout: options.connect_timeout.unwrap_or(DEFAULT_CONNECT_TIMEOUT),
    })
}

fn partition_count(options: &Options) -> usize {
    let is_cluster = options.store.as_deref().is_some_and(advm_store::open::is_postgres);
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    let wanted = match options.threads {
        // On one thread, a seed also fixes the order among instances.
        _ if options.dry_run_seed.is_some() => 1,
        Some(threads) => threads.get(),
        None if is_cluster => cores.min(MAX_DEFAULT_PARTITIONS_IN_CLUSTER),
        None => cores,
    };
    wanted.min(SHARDS_PER_POOL as usize)
}

async fn open_store(
    options: &mut Options,
    store_options: StoreOptions,
) -> Result<OpenStore, Error> {
    let url = options.store.as_deref().unwrap_or("memory");
    if options.dry_run_seed.is_some() && url != "memory" {
        return Err(Error::Startup("a dry run uses the memory store".into()));
    }
    match options.open_store.take() {
        Some(store) => Ok(store),
        None => open(url, store_options).await.map_err(Error::Startup),
    }
}

fn settings(
    options: Options,
    store: &StoreOptions,
    is_durable: bool,
    is_cluster: bool,
) -> Settings {
    let environment = options.environment.unwrap_or_else(|| Arc::new(SystemEnvironment));
    Settings {
        clock: Clock::new(environment.clone(), options.dry_run_seed.is_some()),
        environment,
        metrics: Default::default(),
        handlers: options.handlers,
        observer: options.observer,
        tracer: options.tracer,
        node_name: options.node_name,
        partitions: store.partitions,
        is_durable,
        is_cluster,
        idle_after: is_durable.then(|| options.idle_after.unwrap_or(DEFAULT_IDLE_AFTER)),
        retention: options.retention,
        commit_timeout: store.lease.max(SHORTEST_COMMIT_TIMEOUT),
    }
}

fn start_partitions(
    shared: &Arc<Shared>,
    inboxes: Vec<Inboxes>,
) -> Result<(Vec<Arbiter>, Vec<mpsc::UnboundedSender<Control>>), Error> {
    let start = |(index, inboxes)| {
        let environment = &shared.settings.environment;
        let arbiter = environment.start_arbiter(format!("advm-{index}")).map_err(no_thread)?;
        let (control, controls) = mpsc::unbounded_channel();
        let thread = PartitionThread::new(shared.clone(), index, inboxes, controls);
        arbiter.spawn(|| thread.run());
        Ok((arbiter, control))
    };
    inboxes.into_iter().enumerate().map(start).collect()
}

/// The number of running handlers bounds these results.
async fn route_results(router: &Arc<Router>, mut results: mpsc::UnboundedReceiver<AttemptResult>) {
    while let Some(result) = results.recv().await {
        let router = router.clone();
        actix::spawn(async move { router.hand_in(result).await });
    }
}

/// The caller's runtime, or else the arbiter's.
async fn handler_runtime(arbiter: &Arbiter) -> Result<Handle, Error> {
    if let Ok(runtime) = Handle::try_current() {
        return Ok(runtime);
    }
    let (tell, runtime) = oneshot::channel();
    arbiter.spawn(async || _ = tell.send(Handle::current()));
    runtime.await.map_err(|_| Error::Stopped)
}

fn no_thread(error: io::Error) -> Error {
    Error::Startup(format!("can't start a thread: {error}"))
}
