//! The writes of one commit. A store applies the fields in the order in which they stand here, and
//! keeps all of them or none.

use std::sync::Arc;

use advm_protocol::InstanceId;

use crate::{
    records::{
        instance::InstanceRecord,
        message::{Due, Payload},
        page::Page,
        task::{FinishedTasks, TaskKey, TaskRecord},
    },
    time::Time,
};

/// History is cut into chunks of about this size.
pub const CHUNK_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Batch {
    pub models: Vec<Deployment>,
    /// Each instance once, and a parent before its children.
    pub records: Vec<RecordWrite>,
    /// Instances whose records can't be read, and must stay as they are. Lists find them as failed.
    pub listed_as_failed: Vec<InstanceId>,
    pub new_messages: Vec<NewMessage>,
    /// Each message once.
    pub postponed_messages: Vec<Postponement>,
    /// Instances that have ended, so that the messages which waited for them are due.
    pub released_messages: Vec<InstanceId>,
    pub removed_messages: Vec<(InstanceId, i64)>,
    pub checkpoint: Checkpoint,
    /// The partition's journal rows with a lower number are no longer needed.
    pub journal_start: Option<i64>,
    pub journal_row: Option<JournalRow>,
    /// With their history, and their failed and finished tasks. Their children are no longer found
    /// by these ids, which new instances may take.
    pub removed_instances: Vec<InstanceId>,
}

pub struct Deployment {
    pub version: Arc<str>,
    pub source: String,
    /// The names and labels that stand for this version from now on.
    pub names: Vec<String>,
}

pub struct RecordWrite {
    pub record: Arc<InstanceRecord>,
    /// For a new child: when its parent started. That tells the parent from other instances that had
    /// or will have its id.
    pub parent_started: Option<Time>,
}

pub struct NewMessage {
    pub number: i64,
    pub to: InstanceId,
    pub due: Due,
    pub sent: Option<Time>,
    pub payload: Payload,
}

pub struct Postponement {
    pub number: i64,
    pub to: InstanceId,
    pub due: Due,
    /// For a signal that waits for room.
    pub topic: Option<i64>,
}

/// Snapshots, history and tasks on their way into their tables.
#[derive(Default)]
pub struct Checkpoint {
    pub removed_snapshots: Vec<InstanceId>,
    pub pages: Vec<(InstanceId, Page)>,
    pub history: Vec<(InstanceId, HistoryChunk)>,
    /// The chunks with no event after that number are removed.
    pub trimmed_history: Vec<(InstanceId, u64)>,
    pub tasks: Vec<Arc<TaskRecord>>,
    pub finished_tasks: Vec<(InstanceId, FinishedTasks)>,
    pub removed_tasks: Vec<TaskKey>,
    /// They are kept, but no longer found as ready, held or due.
    pub tasks_set_aside: Vec<TaskKey>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HistoryChunk {
    /// The number of its last event.
    pub last: u64,
    pub lines: String,
}

/// See [`journal`](crate::journal).
#[derive(Clone)]
pub struct JournalRow {
    /// Rises with each commit of its partition.
    pub number: i64,
    /// The ids of the instances that it speaks of, a line each. They show whom a damaged row harms.
    pub instances: Option<String>,
    pub writes: Vec<u8>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.models.is_empty()
            && self.records.is_empty()
            && self.listed_as_failed.is_empty()
            && self.new_messages.is_empty()
            && self.postponed_messages.is_empty()
            && self.released_messages.is_empty()
            && self.removed_messages.is_empty()
            && self.checkpoint.rows() == 0
            && self.journal_start.is_none()
            && self.journal_row.is_none()
            && self.removed_instances.is_empty()
    }
}

impl NewMessage {
    /// One that only wakes its receiver.
    pub fn wake_up(number: i64, to: InstanceId) -> Self {
        Self { number, to, due: Due::Now, sent: None, payload: Payload::Continue }
    }
}

impl Checkpoint {
    /// Roughly how many rows it writes or removes.
    pub fn rows(&self) -> usize {
        self.removed_snapshots.len()
            + self.pages.len()
            + self.history.len()
            + self.trimmed_history.len()
            + self.tasks.len()
            + self.finished_tasks.len()
            + self.removed_tasks.len()
            + self.tasks_set_aside.len()
    }
}

/// Adds events to an instance's unwritten history, in the last chunk if they fit.
pub fn append_history(chunks: &mut Vec<HistoryChunk>, last: u64, lines: &str) {
    match chunks.last_mut() {
        Some(chunk) if chunk.lines.len() + lines.len() <= CHUNK_BYTES => {
            chunk.last = last;
            chunk.lines += lines;
        }
        _ => chunks.push(HistoryChunk { last, lines: lines.into() }),
    }
}
