//! Lists the activities that have been deployed.

use std::sync::Arc;

use advm_load::Model;
use advm_store::{contract::queries::Queries, error::StoreError};
use serde::Serialize;

use crate::{
    environment::{Environment, compute},
    error::Error,
    query::paging::bad_cursor,
};

const VERSIONS_PER_PAGE: usize = 50;
const SOURCE_BYTES_PER_PAGE: usize = 8 << 20;

/// Some model versions, in the order of their ids.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ModelPage {
    /// The activities of those versions.
    pub activities: Vec<StoredActivity>,
    /// The cursor of the next page, if there is one.
    pub next: Option<String>,
}

/// One activity in one version.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StoredActivity {
    /// Its name.
    pub name: String,
    /// Its label.
    pub label: Option<String>,
    /// Its model's version.
    pub version: String,
    /// Whether its name starts this version.
    pub current: bool,
}

pub(crate) async fn list_models(
    queries: &dyn Queries,
    environment: &Arc<dyn Environment>,
    all: bool,
    after: &str,
) -> Result<ModelPage, Error> {
    if !after.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(bad_cursor());
    }
    let versions = queries.model_versions(all, after, VERSIONS_PER_PAGE + 1).await?;
    let mut sources = Vec::new();
    let mut bytes = 0;
    for version in versions.iter().take(VERSIONS_PER_PAGE) {
        if bytes > SOURCE_BYTES_PER_PAGE {
            break;
        }
        // One that can't be read has no names to list, and must not hide the others.
        let source = match queries.model(version).await {
            Err(StoreError::Unreadable(_)) => String::new(),
            source => source?.unwrap_or_default(),
        };
        bytes += source.len();
        sources.push((version.clone(), source));
    }
    let next = sources.last().filter(|_| sources.len() < versions.len());
    let next = next.map(|(version, _)| version.clone());

    let mut activities = compute(environment, move || activities_in(sources)).await?;
    for activity in &mut activities {
        let current = queries.activity_version(&activity.name).await?;
        activity.current = current.as_ref() == Some(&activity.version);
    }
    activities.retain(|activity| all || activity.current);
    Ok(ModelPage { activities, next })
}

fn activities_in(sources: Vec<(String, String)>) -> Vec<StoredActivity> {
    let mut activities = Vec::new();
    for (version, source) in sources {
        for (name, label) in Model::names_in(&source) {
            activities.push(StoredActivity {
                name,
                label,
                version: version.clone(),
                current: false,
            });
        }
    }
    activities
}
