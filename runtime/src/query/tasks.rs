//! Open tasks, read without leasing them.

use std::time::SystemTime;

use advm_load::Field;
use advm_protocol::{InstanceId, Values};
use advm_store::{
    contract::queries::Queries,
    records::task::{IndexEntry, TaskKey, TaskRecord},
    time::system_time,
};
use serde::Serialize;

use crate::{
    error::Error,
    query::{models::ModelCache, paging::bad_cursor},
};

/// A larger input is for a worker, and not for a person to read.
const MAX_INPUT_BYTES: usize = 64 << 10;
const MAX_QUEUES: usize = 200;

/// A task or choice that waits for its result.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct OpenTask {
    /// The id by which it is completed.
    pub id: String,
    /// The task's name.
    pub task: String,
    /// The instance that wants it done.
    pub instance: InstanceId,
    /// That instance's activity.
    pub activity: String,
    /// Its node there.
    pub node: String,
    /// The node's label.
    pub label: Option<String>,
    /// The node's lane.
    pub lane: Option<String>,
    /// The values at its input pins. `None` if they take more than 64 KiB.
    pub inputs: Option<Values>,
    /// A choice's question.
    pub question: Option<String>,
    /// A choice's answers.
    pub options: Vec<String>,
    /// The outputs that the model uses. A choice has none here.
    pub outputs: Vec<Field>,
    /// Whether a poll would get it now. If not, it is leased, paused or between attempts.
    pub ready: bool,
    /// Whether its instance is paused. A result is then stored, and takes effect after the resume.
    pub paused: bool,
    /// When it was offered.
    #[serde(with = "advm_protocol::rfc3339")]
    pub offered_at: Option<SystemTime>,
}

/// The first ready tasks of one name, in the order in which workers would get them.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TaskQueue {
    /// That name.
    pub task: String,
    /// The tasks.
    pub tasks: Vec<OpenTask>,
    /// The cursor of those after them, if there are any.
    pub next: Option<String>,
}

pub(crate) struct TaskReader<'a> {
    pub queries: &'a dyn Queries,
    pub models: &'a ModelCache,
}

impl TaskReader<'_> {
    /// Those of the first 200 names, but for service calls.
    pub async fn queues(&self, limit: usize) -> Result<Vec<TaskQueue>, Error> {
        let mut names = self.queries.ready_task_names().await?;
        names.retain(|name| !name.starts_with("http:"));
        names.sort();
        names.truncate(MAX_QUEUES);
        // No answer holds more tasks than the longest page.
        let limit = limit.min(1000 / names.len().max(1));
        let mut queues = Vec::new();
        for name in names {
            queues.push(self.queue(name, None, limit).await?);
        }
        queues.retain(|queue| !queue.tasks.is_empty());
        Ok(queues)
    }

    pub async fn queue(
        &self,
        task: String,
        cursor: Option<&str>,
        limit: usize,
    ) -> Result<TaskQueue, Error> {
        let after =
            cursor.map_or(Some(IndexEntry::lowest()), parse_entry).ok_or_else(bad_cursor)?;
        let entries = self.queries.ready_tasks(&task, after, limit + 1).await?;
        let mut tasks = Vec::new();
        for entry in entries.iter().take(limit) {
            match self.read(&entry.key).await {
                // Its instance is set aside when a worker would get it.
                Err(Error::Damaged(_)) => {}
                read => tasks.extend(read?),
            }
        }
        let next = (entries.len() > limit).then(|| {
            let IndexEntry { position: (rank, offered), key } = &entries[limit - 1];
            format!("{}/{offered}/{key}", -rank)
        });
        Ok(TaskQueue { task, tasks, next })
    }

    /// `None` unless it is open.
    pub async fn describe(&self, task: &TaskRecord) -> Result<Option<OpenTask>, Error> {
        if !task.is_open() {
            return Ok(None);
        }
        let version = self.models.version(&task.version).await?;
        let info = version.task_info(task)?;
        let model = version.model.definition();
        let nodes = &model.activities[version.place(&task.activity)?].nodes;
        let declared = nodes.iter().find(|node| node.name.text == info.node());
        let outputs = info.outputs().filter(|_| info.question().is_none());
        let is_small = task.paged_inputs.is_empty() && task.inputs.byte_len() <= MAX_INPUT_BYTES;
        Ok(Some(OpenTask {
            id: task.key.to_string(),
            task: task.name.to_string(),
            instance: task.key.instance.clone(),
            activity: task.activity.to_string(),
            node: info.node().into(),
            label: info.label().map(Into::into),
            lane: declared.and_then(|node| node.lane.clone()),
            inputs: is_small.then(|| task.inputs.clone()),
            question: info.question().map(Into::into),
            options: info.options().to_vec(),
            outputs: outputs
                .map(|(pin, wanted)| Field::new(model, pin, wanted, wanted.is_none()))
                .collect(),
            ready: task.is_ready(),
            paused: task.withheld,
            offered_at: Some(system_time(task.offered)),
        }))
    }

    async fn read(&self, key: &TaskKey) -> Result<Option<OpenTask>, Error> {
        match self.queries.task(key).await? {
            Some(task) => self.describe(&task).await,
            None => Ok(None),
        }
    }
}

fn parse_entry(cursor: &str) -> Option<IndexEntry> {
    let (priority, rest) = cursor.split_once('/').filter(|_| !cursor.contains('\0'))?;
    let (offered, key) = rest.split_once('/')?;
    let position = (-i64::from(priority.parse::<i32>().ok()?), offered.parse().ok()?);
    Some(IndexEntry { position, key: key.parse().ok()? })
}
