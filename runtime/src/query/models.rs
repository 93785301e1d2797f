//! The compiled versions of models. The store keeps them as text, and each is compiled on a thread of
//! its own when it is first needed.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::Duration,
};

use advm_store::contract::queries::Queries;
use dashmap::DashMap;
use foldhash::fast::RandomState;
use tokio::{
    sync::{Mutex, Semaphore, watch},
    time::{Instant, sleep},
};

use crate::{
    environment::{Environment, compute},
    error::Error,
    version::ModelVersion,
};

/// Past this many, versions that nothing uses are dropped from memory.
const MAX_CACHED: usize = 256;
/// Or past this much of their text. A compiled model can take 50 times as much.
const MAX_CACHED_SOURCE_BYTES: usize = 8 << 20;
/// Several, so that a small model doesn't wait for a huge one.
const MAX_COMPILING: usize = 4;
/// How long a model that can't be read is not tried again, since thousands may need it at once.
const DAMAGE_IS_REMEMBERED: Duration = Duration::from_secs(1);
/// When starts come faster than a name is read, this lets more of them share a read, and then a commit.
const PAUSE_BETWEEN_LOOKUPS: Duration = Duration::from_millis(2);

pub(crate) struct ModelCache {
    queries: Arc<dyn Queries>,
    environment: Arc<dyn Environment>,
    /// Whether other nodes may deploy too.
    is_cluster: bool,
    versions: DashMap<Arc<str>, Arc<ModelVersion>, RandomState>,
    /// Whoever has a version's lock compiles it. The lock holds the last damage that was found.
    compilations: DashMap<Arc<str>, Arc<Mutex<Option<Damage>>>, RandomState>,
    compilers: Semaphore,
    /// By name or label.
    names: DashMap<String, Arc<Name>, RandomState>,
    /// Orders deployments and look-ups.
    counter: AtomicU64,
    last_deployment: AtomicU64,
}

/// With when it was found.
type Damage = (Instant, Error);

#[derive(Default)]
struct Name {
    /// Whoever has it reads what the name stands for.
    reading: Mutex<()>,
    /// All who wait hear of a read at once, and needn't queue for the lock.
    latest: watch::Sender<Lookup>,
}

#[derive(Default)]
struct Lookup {
    /// The counter's value just before the read.
    began: u64,
    version: Option<Arc<str>>,
}

impl Name {
    /// What a read has found that began after that count.
    async fn found_after(&self, count: u64) -> Option<Arc<str>> {
        let mut latest = self.latest.subscribe();
        latest.wait_for(|lookup| lookup.began > count).await.ok()?.version.clone()
    }
}

impl ModelCache {
    pub fn new(
        queries: Arc<dyn Queries>,
        environment: Arc<dyn Environment>,
        is_cluster: bool,
    ) -> Self {
        Self {
            queries,
            environment,
            is_cluster,
            versions: DashMap::default(),
            compilations: DashMap::default(),
            compilers: Semaphore::new(MAX_COMPILING),
            names: DashMap::default(),
            counter: AtomicU64::new(0),
            last_deployment: AtomicU64::new(0),
        }
    }

    pub fn cached(&self, id: &str) -> Option<Arc<ModelVersion>> {
        self.versions.get(id).map(|version| version.clone())
    }

    /// One that a stored record refers to.
    pub async fn version(&self, id: &str) -> Result<Arc<ModelVersion>, Error> {
        let found = self.find(id).await?;
        found.ok_or_else(|| Error::Damaged(format!("the model {id} is missing")))
    }

    /// Like `version`, for an id that comes from outside.
    pub async fn named_version(&self, id: &str) -> Result<Arc<ModelVersion>, Error> {
        let may_exist = id.bytes().all(|byte| byte.is_ascii_hexdigit());
        let found = if may_exist { self.find(id).await? } else { None };
        found.ok_or_else(|| Error::UnknownVersion(format!("{id:.100}")))
    }

    /// The version that a name or label stands for, as of every deployment that has been answered.
    ///
    /// In a cluster that takes a read which begins after this call, and all who wait share one.
    pub async fn current_version(&self, activity: &str) -> Result<Arc<ModelVersion>, Error> {
        let needed = if self.is_cluster { self.tick() } else { self.last_deployment.load(SeqCst) };
        let known = self.names.get(activity).map(|name| name.clone());
        let name = known.unwrap_or_else(|| {
            if self.names.len() >= MAX_CACHED {
                self.names.clear();
            }
            self.names.entry(activity.into()).or_default().clone()
        });
        let should_pause = self.is_cluster && name.reading.try_lock().is_err();
        let version = tokio::select! {
            biased;
            version = name.found_after(needed) => version,
            _reading = name.reading.lock() => {
                if should_pause {
                    sleep(PAUSE_BETWEEN_LOOKUPS).await;
                }
                let began = self.tick();
                let version = self.queries.activity_version(activity).await?.map(Arc::from);
                name.latest.send_replace(Lookup { began, version: version.clone() });
                version
            }
        };
        self.version(&version.ok_or_else(|| Error::UnknownActivity(activity.into()))?).await
    }

    /// For a version that is about to be deployed, so that nobody compiles it a second time.
    pub fn insert(&self, version: Arc<ModelVersion>) -> Arc<ModelVersion> {
        let idle = self.versions.iter().filter(|cached| Arc::strong_count(cached) == 1);
        let source_bytes: usize = idle.map(|cached| cached.source_bytes).sum();
        if self.versions.len() >= MAX_CACHED || source_bytes > MAX_CACHED_SOURCE_BYTES {
            self.versions.retain(|_, version| Arc::strong_count(version) > 1);
        }
        self.versions.entry(version.id.clone()).or_insert(version).clone()
    }

    pub fn note_deployment(&self) {
        self.last_deployment.fetch_max(self.tick(), SeqCst);
    }

    fn tick(&self) -> u64 {
        self.counter.fetch_add(1, SeqCst) + 1
    }

    async fn find(&self, id: &str) -> Result<Option<Arc<ModelVersion>>, Error> {
        if let Some(version) = self.cached(id) {
            return Ok(Some(version));
        }
        let compilation = self.compilations.entry(id.into()).or_default().clone();
        let mut damage = compilation.lock().await;
        if let Some(version) = self.cached(id) {
            return Ok(Some(version));
        }
        if let Some((_, error)) = damage.as_ref().filter(|it| it.0.elapsed() < DAMAGE_IS_REMEMBERED)
        {
            return Err(error.clone());
        }
        let compiled = self.compile(id).await;
        match &compiled {
            Err(error @ Error::Damaged(_)) => *damage = Some((Instant::now(), error.clone())),
            _ => _ = self.compilations.remove(id),
        }
        compiled
    }

    async fn compile(&self, id: &str) -> Result<Option<Arc<ModelVersion>>, Error> {
        let _compiler = self.compilers.acquire().await;
        let Some(source) = self.queries.model(id).await? else { return Ok(None) };
        let id = id.to_owned();
        let version = compute(&self.environment, move || ModelVersion::from_stored(&id, &source));
        Ok(Some(self.insert(Arc::new(version.await??))))
    }
}
