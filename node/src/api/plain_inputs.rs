//! Knows which activities can be started on a thread that serves HTTP.
//!
//! Checking even a small value against a schema can take long. So a start with inputs runs on other
//! threads, unless an earlier start has shown that its activity has only built-in types.

use std::{
    collections::HashMap,
    sync::{PoisonError, RwLock},
};

use advm_runtime::Engine;

const BUILT_IN_TYPES: [&str; 6] = ["string", "int", "number", "bool", "list", "object"];
const MAX_ACTIVITIES: usize = 1024;

/// What the latest start under each name showed.
#[derive(Default)]
pub(super) struct PlainInputs(RwLock<HashMap<String, Seen>>);

struct Seen {
    version: String,
    is_plain: bool,
}

impl PlainInputs {
    pub fn has(&self, name: &str) -> bool {
        let seen = self.0.read().unwrap_or_else(PoisonError::into_inner);
        seen.get(name).is_some_and(|seen| seen.is_plain)
    }

    /// Notes that `name` has started this activity of this version.
    pub async fn learn(&self, engine: &Engine, name: &str, activity: &str, version: &str) {
        let is_known = {
            let seen = self.0.read().unwrap_or_else(PoisonError::into_inner);
            seen.get(name).is_some_and(|seen| seen.version == version)
        };
        if is_known {
            return;
        }
        let model = engine.model(version).await.ok();
        let is_plain = model.and_then(|model| model.activity(activity).ok()).is_some_and(|found| {
            let mut types = found.plan().inputs.iter().flat_map(|input| &input.value_type);
            types.all(|value_type| BUILT_IN_TYPES.contains(&value_type.name()))
        });
        let mut seen = self.0.write().unwrap_or_else(PoisonError::into_inner);
        if seen.len() >= MAX_ACTIVITIES {
            seen.clear();
        }
        seen.insert(name.into(), Seen { version: version.into(), is_plain });
    }

    /// For a refused start, which may have met a version that another node deployed.
    pub fn forget(&self, name: &str) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).remove(name);
    }

    /// For a deployment.
    pub fn forget_all(&self) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).clear();
    }
}
