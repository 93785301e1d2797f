//! Looks at models, tasks and tokens, and changes nothing.

use advm_protocol::Values;
use serde::Serialize;

use super::{Engine, Instance, page_size};
use crate::{
    Error, OpenTask, TaskQueue,
    actors::{Answer, Pages, Request},
    desk::{Access, Session},
    recording::is_trace_page,
    store::TaskKey,
};
use advm_load::Model;
use advm_vm::TokenView;

const VERSIONS_PER_PAGE: usize = 50;
const SOURCE_BYTES_PER_PAGE: usize = 8 << 20;
const MAX_TOKENS_SHOWN: usize = 1000;
const MAX_TASKS_SHOWN: usize = 50;
const VALUE_BYTES_SHOWN: usize = 4 << 20;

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

/// What an instance holds as of its last commit. One that has ended holds nothing.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Contents {
    /// Up to 1,000, or 4 MiB of values.
    pub tokens: Vec<TokenView>,
    /// Whether there are more.
    pub truncated: bool,
    /// Its variables.
    pub vars: Values,
    /// Up to 50 of the tasks and choices that it waits for.
    pub tasks: Vec<OpenTask>,
}

impl Engine {
    /// The activities that can be started or, with `all`, those of every version ever deployed.
    pub async fn models(&self, all: bool, cursor: Option<&str>) -> Result<ModelPage, Error> {
        let after = cursor.unwrap_or_default().to_owned();
        if !after.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(Error::BadInput("`cursor` must be the `next` of an earlier page".into()));
        }
        let read = move |session: &mut Session<'_>| {
            let versions = session.store.model_versions(all, &after, VERSIONS_PER_PAGE + 1)?;
            let (mut sources, mut bytes) = (Vec::new(), 0);
            for version in versions.iter().take(VERSIONS_PER_PAGE) {
                if bytes <= SOURCE_BYTES_PER_PAGE {
                    let source = session.store.model(version)?.unwrap_or_default();
                    bytes += source.len();
                    sources.push((version.clone(), source));
                }
            }
            let next = sources.last().filter(|_| sources.len() < versions.len());
            Ok((next.map(|(version, _)| version.clone()), sources))
        };
        let (next, sources) = self.desk().ask(Access::Look, read).await?;
        // Reading a large model would hold up the store.
        let named = tokio::task::spawn_blocking(move || {
            let activities = sources.into_iter().flat_map(|(version, source)| {
                let stored = move |(name, label)| StoredActivity {
                    name,
                    label,
                    version: version.clone(),
                    current: false,
                };
                Model::names_in(&source).into_iter().map(stored)
            });
            activities.collect::<Vec<_>>()
        });
        let mut activities = named.await.map_err(|_| Error::Stopped)?;
        let mark = move |session: &mut Session<'_>| {
            for it in &mut activities {
                it.current =
                    session.store.activity_version(&it.name)?.as_ref() == Some(&it.version);
            }
            activities.retain(|it| all || it.current);
            Ok(ModelPage { activities, next })
        };
        self.desk().ask(Access::Look, mark).await
    }

    /// A version that was deployed.
    pub async fn model(&self, version: &str) -> Result<Model, Error> {
        let version = version.to_owned();
        let read =
            move |session: &mut Session<'_>| Ok(session.named_version(&version)?.model.clone());
        self.desk().ask(Access::Look, read).await
    }

    /// The first tasks that are ready under each name, for up to 200 names. None is leased.
    pub async fn task_queues(&self, limit: Option<usize>) -> Result<Vec<TaskQueue>, Error> {
        let limit = page_size(limit)?;
        self.desk().ask(Access::Look, move |session| session.task_queues(limit)).await
    }

    /// A page of the tasks that are ready under one name. None is leased.
    pub async fn task_queue(
        &self,
        task: &str,
        cursor: Option<&str>,
        limit: Option<usize>,
    ) -> Result<TaskQueue, Error> {
        let (task, cursor, limit) = (task.to_owned(), cursor.map(String::from), page_size(limit)?);
        let read =
            move |session: &mut Session<'_>| session.task_queue(task, cursor.as_deref(), limit);
        self.desk().ask(Access::Look, read).await
    }
}

impl Instance {
    /// Its tokens, variables and open tasks. It isn't woken for that.
    pub async fn contents(&self) -> Result<Contents, Error> {
        let id = self.id().clone();
        // An instance on a store that isn't durable never sleeps, and keeps its state to itself.
        let mut live = None;
        if !self.engine.0.services.setup.is_durable()
            && let Some(Answer::Snapshot(snapshot)) = self.request(Request::Snapshot).await?
        {
            live = snapshot;
        }
        let read = move |session: &mut Session<'_>| {
            let (record, mut pages) = (session.record(&id)?, session.store.pages(&id)?);
            pages.retain(|page| !is_trace_page(page));
            let (version, snapshot) = match live {
                Some(live) => *live,
                None if pages.is_empty() || record.ended.is_some() => {
                    return Ok(Contents::default());
                }
                None => (record.version.clone(), Pages::read(&pages)?.1),
            };
            let version = session.version(&version)?;
            let plan = version.plan(&record.activity)?;
            let mut contents = Contents { vars: snapshot.vars().clone(), ..Contents::default() };
            let mut bytes = 0;
            for token in snapshot.tokens(plan) {
                contents.truncated =
                    contents.tokens.len() == MAX_TOKENS_SHOWN || bytes > VALUE_BYTES_SHOWN;
                if contents.truncated {
                    break;
                }
                bytes += token.value.as_ref().map_or(0, |value| value.byte_len());
                contents.tokens.push(token);
            }
            let tasks = snapshot.executions().filter(|(node, _)| plan.task(*node).is_some());
            for (_, execution) in tasks.take(MAX_TASKS_SHOWN) {
                contents
                    .tasks
                    .extend(session.open_task(&TaskKey { instance: id.clone(), execution })?);
            }
            Ok(contents)
        };
        self.engine.desk().ask(Access::Look, read).await
    }
}
