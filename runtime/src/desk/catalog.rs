//! Model versions: kept in the store as native text, and compiled when needed.

use std::sync::{Arc, OnceLock};

use dashmap::DashMap;
use foldhash::{HashMap, fast::RandomState};

use super::{Access, Desk, Session};
use crate::Error;
use advm_load::Model;
use advm_model::plan::Plan;

/// Past this many, versions that no live instance uses are dropped from memory.
const MAX_CACHED: usize = 256;

pub(crate) struct Version {
    pub id: Arc<str>,
    pub model: Model,
    /// By name or label.
    places: HashMap<String, usize>,
    /// By activity: its tasks that have no handler, worked out at its first start.
    pub unhandled_tasks: Vec<OnceLock<Vec<String>>>,
}

/// The versions that names were last found to stand for. Only the clerk changes it.
///
/// Where other nodes may deploy, it lasts only for the reads that were waiting when it was filled.
pub(crate) type Startable = DashMap<String, Arc<Version>, RandomState>;

impl Desk {
    pub async fn version_to_start(&self, activity: &str) -> Result<Arc<Version>, Error> {
        let is_alone = self.settings.roster.is_none();
        let known = is_alone.then(|| self.settings.startable.get(activity).map(|it| it.clone()));
        if let Some(version) = known.flatten() {
            return Ok(version);
        }
        let name = activity.to_owned();
        self.ask(Access::Read, move |session| session.version_to_start(&name)).await
    }
}

impl Version {
    /// Also returns the text to store. Its hash is the id, so layout and comments don't count.
    ///
    /// For a durable store the text is read back, so that what runs now is what runs after a restart.
    pub fn of(model: Model, is_durable: bool) -> Result<(Self, String), Error> {
        let source = model.to_yaml();
        let id = &blake3::hash(source.as_bytes()).to_hex()[..32];
        let unfit = |error| Error::BadInput(format!("the model has no valid native form: {error}"));
        let model =
            if is_durable { Model::from_stored(id, &source).map_err(unfit)? } else { model };
        Ok((Self::new(id, model), source))
    }

    pub fn place(&self, activity: &str) -> Result<usize, Error> {
        self.places.get(activity).copied().ok_or_else(|| {
            Error::Damaged(format!("the model {} has no activity `{activity}`", self.id))
        })
    }

    pub fn plan(&self, activity: &str) -> Result<&Plan, Error> {
        Ok(&self.model.program()[self.place(activity)?])
    }

    fn new(id: &str, model: Model) -> Self {
        let places = model
            .places_by_name()
            .into_iter()
            .map(|(name, place)| (name.to_owned(), place))
            .collect();
        Self {
            id: id.into(),
            places,
            unhandled_tasks: model.program().iter().map(|_| OnceLock::new()).collect(),
            model,
        }
    }
}

impl Session<'_> {
    pub fn deploy(&mut self, version: Version, source: &str) -> Result<(), Error> {
        self.settings.startable.clear();
        self.store.put_model(&version.id, source)?;
        for name in version.places.keys() {
            self.store.put_activity(name, &version.id)?;
        }
        self.cache(version);
        Ok(())
    }

    /// The version that a name or label stands for now.
    pub fn current_version(&mut self, activity: &str) -> Result<Arc<Version>, Error> {
        let id = self
            .store
            .activity_version(activity)?
            .ok_or_else(|| Error::UnknownActivity(activity.to_owned()))?;
        self.version(&id)
    }

    fn version_to_start(&mut self, activity: &str) -> Result<Arc<Version>, Error> {
        if let Some(version) = self.settings.startable.get(activity) {
            return Ok(version.clone());
        }
        let version = self.current_version(activity)?;
        if self.settings.startable.len() >= MAX_CACHED {
            self.settings.startable.clear();
        }
        self.settings.startable.insert(activity.into(), version.clone());
        Ok(version)
    }

    /// Like `version`, for an id that comes from outside.
    pub fn named_version(&mut self, id: &str) -> Result<Arc<Version>, Error> {
        let may_exist = id.bytes().all(|byte| byte.is_ascii_hexdigit());
        if self.memory.versions.contains_key(id) || (may_exist && self.store.model(id)?.is_some()) {
            return self.version(id);
        }
        Err(Error::UnknownVersion(format!("{id:.100}")))
    }

    pub fn version(&mut self, id: &str) -> Result<Arc<Version>, Error> {
        if let Some(version) = self.memory.versions.get(id) {
            return Ok(version.clone());
        }
        let source = self
            .store
            .model(id)?
            .ok_or_else(|| Error::Damaged(format!("the model {id} is missing")))?;
        let model =
            Model::from_stored(id, &source).map_err(|error| Error::Damaged(error.to_string()))?;
        Ok(self.cache(Version::new(id, model)))
    }

    fn cache(&mut self, version: Version) -> Arc<Version> {
        let versions = &mut self.memory.versions;
        if versions.len() >= MAX_CACHED {
            versions.retain(|_, version| Arc::strong_count(version) > 1);
        }
        versions.entry(version.id.clone()).or_insert_with(|| Arc::new(version)).clone()
    }
}
