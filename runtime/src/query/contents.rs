//! Shows an instance's tokens, variables and open tasks.

use std::{collections::BTreeMap, sync::Arc};

use advm_protocol::{InstanceId, Values};
use advm_vm::{Snapshot, TokenView};
use serde::Serialize;

use crate::{
    error::Error,
    query::tasks::{OpenTask, TaskReader},
    snapshot::layout::SnapshotPages,
};

const MAX_TOKENS_SHOWN: usize = 1000;
const MAX_TASKS_SHOWN: usize = 50;
const VALUE_BYTES_SHOWN: usize = 4 << 20;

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

/// `live` is a snapshot from the instance's actor, with its version, for a store that has none.
pub(crate) async fn read_contents(
    reader: &TaskReader<'_>,
    id: &InstanceId,
    live: Option<(Arc<str>, Snapshot)>,
) -> Result<Contents, Error> {
    let rows = reader.queries.rows(id).await?;
    let record = rows.record.ok_or_else(|| Error::UnknownInstance(id.clone()))?;
    let (version, snapshot) = match live {
        Some(live) => live,
        None if rows.pages.is_empty() || record.ended.is_some() || record.is_set_aside() => {
            return Ok(Contents::default());
        }
        None => (record.version.clone(), SnapshotPages::read(&rows.pages)?.1),
    };
    let version = reader.models.version(&version).await?;
    let plan = version.plan(&record.activity)?;
    let mut contents = Contents { vars: snapshot.vars().clone(), ..Contents::default() };
    let mut bytes = 0;
    for token in snapshot.tokens(plan) {
        contents.truncated = contents.tokens.len() == MAX_TOKENS_SHOWN || bytes > VALUE_BYTES_SHOWN;
        if contents.truncated {
            break;
        }
        bytes += token.value.as_ref().map_or(0, |value| value.byte_len());
        contents.tokens.push(token);
    }
    let stored = BTreeMap::from_iter(rows.tasks);
    let waiting = snapshot.executions().filter(|(node, _)| plan.task(*node).is_some());
    for (_, execution) in Vec::from_iter(waiting.take(MAX_TASKS_SHOWN)) {
        if let Some(Ok(task)) = stored.get(&execution) {
            contents.tasks.extend(reader.describe(task).await?);
        }
    }
    Ok(contents)
}
