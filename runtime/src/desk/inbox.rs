//! Open tasks, read without leasing them.

use std::{cmp::Reverse, sync::Arc, time::SystemTime};

use advm_protocol::{InstanceId, Values};
use serde::Serialize;

use super::Session;
use crate::{
    Error,
    store::{TaskKey, TaskRank, TaskRecord, readable, system_time},
};
use advm_load::Field;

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

impl Session<'_> {
    /// Those of the first 200 names, but for service calls.
    pub fn task_queues(&mut self, limit: usize) -> Result<Vec<TaskQueue>, Error> {
        let mut names = self.store.ready_task_names()?;
        names.retain(|name| !name.starts_with("http:"));
        names.sort();
        names.truncate(MAX_QUEUES);
        // No answer holds more tasks than the longest page.
        let limit = limit.min(1000 / names.len().max(1));
        let mut queues = Vec::new();
        for name in names {
            queues.push(self.task_queue(name, None, limit)?);
        }
        queues.retain(|queue| !queue.tasks.is_empty());
        Ok(queues)
    }

    pub fn task_queue(
        &mut self,
        task: String,
        cursor: Option<&str>,
        limit: usize,
    ) -> Result<TaskQueue, Error> {
        let unknown = || Error::BadInput("`cursor` must be the `next` of an earlier page".into());
        let after = cursor.map(|cursor| parse_rank(cursor).ok_or_else(unknown)).transpose()?;
        let keys = self.store.ready_tasks(&task, after.as_ref(), limit + 1)?;
        let (mut tasks, mut next) = (Vec::new(), None);
        for key in keys.iter().take(limit) {
            let Some(record) = readable(self.store.task(key), key)?.flatten() else { continue };
            next = Some(format!("{}/{}/{key}", record.priority, record.offered));
            tasks.extend(self.describe_task(record)?);
        }
        Ok(TaskQueue { task, tasks, next: next.filter(|_| keys.len() > limit) })
    }

    pub fn open_task(&mut self, key: &TaskKey) -> Result<Option<OpenTask>, Error> {
        let record = readable(self.store.task(key), key)?.flatten();
        record.map_or(Ok(None), |record| self.describe_task(record))
    }

    fn describe_task(&mut self, record: Arc<TaskRecord>) -> Result<Option<OpenTask>, Error> {
        if !record.is_open() {
            return Ok(None);
        }
        let (info, version) = (self.task_info(&record)?, self.version(&record.version)?);
        let model = version.model.definition();
        let nodes = &model.activities[version.place(&record.activity)?].nodes;
        let declared = nodes.iter().find(|node| node.name.text == info.node());
        let outputs = info.outputs().filter(|_| info.question().is_none());
        Ok(Some(OpenTask {
            id: record.key.to_string(),
            task: record.name.to_string(),
            activity: record.activity.to_string(),
            node: info.node().into(),
            label: info.label().map(Into::into),
            lane: declared.and_then(|node| node.lane.clone()),
            question: info.question().map(Into::into),
            options: info.options().to_vec(),
            outputs: outputs
                .map(|(pin, wanted)| Field::new(model, pin, wanted, wanted.is_none()))
                .collect(),
            ready: record.is_ready(),
            offered_at: Some(system_time(record.offered)),
            inputs: Some(record.inputs.clone())
                .filter(|inputs| inputs.byte_len() <= MAX_INPUT_BYTES),
            instance: record.key.instance.clone(),
        }))
    }
}

fn parse_rank(cursor: &str) -> Option<TaskRank> {
    let (priority, rest) = cursor.split_once('/')?;
    let (offered, key) = rest.split_once('/')?;
    Some((Reverse(priority.parse().ok()?), offered.parse().ok()?, key.parse().ok()?))
        .filter(|_| !cursor.contains('\0'))
}
