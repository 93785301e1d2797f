//! Tasks that are open or have failed, and what is left of finished ones.

use std::{fmt, str::FromStr, sync::Arc};

use advm_protocol::{
    InstanceId, Value, Values,
    codec::{CodecError, decode, decode_up_to, encode, encode_as},
};
use advm_vm::ExecutionId;
use serde::{Deserialize, Serialize};

use crate::{format::RecordKind, records::trace::TaskTrace, time::Time};

const FINISHED_TASKS_PER_ROW: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TaskKey {
    pub instance: InstanceId,
    pub execution: ExecutionId,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TaskRecord {
    pub key: TaskKey,
    pub name: Arc<str>,
    pub version: Arc<str>,
    pub activity: Arc<str>,
    /// Its number in that version, which after a migration is not the one in its key.
    pub node: usize,
    pub depth: usize,
    /// Dropped when it fails.
    pub inputs: Values,
    pub priority: i32,
    pub offered: Time,
    pub awaited: bool,
    pub detached: bool,
    pub state: TaskState,
    /// Whether its instance is paused.
    pub withheld: bool,
    /// How often it has been handed out.
    pub attempt: u32,
    /// The last attempt that is over, so that a late report about it changes nothing.
    pub spent_attempt: u32,
    /// What counts against `retry.attempts`. An expired lease doesn't.
    pub failures: u32,
    pub deadline: Option<Time>,
    /// The length of its last lease, which a heartbeat renews.
    pub lease: Time,
    pub trace: Option<TaskTrace>,
    /// The inputs that a page of the snapshot holds, each with that page. They are stored as null,
    /// and whoever loads the task fills them in.
    #[serde(skip)]
    pub paged_inputs: PagedInputs,
}

pub type PagedInputs = Vec<(Arc<str>, u32)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TaskState {
    Ready,
    BackingOff {
        until: Time,
    },
    Leased {
        until: Time,
    },
    /// With a handler in this process, which needs no lease.
    HeldLocally,
    Failed,
}

/// What is left of a task that is done or cancelled: enough to answer a late report about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FinishedTask {
    pub was_cancelled: bool,
    pub attempt: u32,
}

pub type FinishedTasks = Vec<(ExecutionId, FinishedTask)>;

/// A task's place in an index. Lower goes first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct IndexEntry {
    pub position: Position,
    pub key: TaskKey,
}

/// Among ready tasks: the negated priority, and the time of the offer. Among tasks to wake: the
/// time, and 0.
pub type Position = (i64, Time);

impl IndexEntry {
    pub fn lowest() -> Self {
        let key = TaskKey { instance: "".into(), execution: ExecutionId { node: 0, serial: 0 } };
        Self { position: (i64::MIN, 0), key }
    }
}

impl TaskRecord {
    pub fn encode(&self) -> Result<Vec<u8>, CodecError> {
        if self.paged_inputs.is_empty() {
            return encode(self);
        }
        let mut stored = self.clone();
        for (pin, _) in &self.paged_inputs {
            stored.inputs.insert(pin.clone(), Value::NULL);
        }
        encode_as(2, &(stored, &self.paged_inputs))
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, CodecError> {
        if bytes.first() == Some(&1) {
            return decode(bytes);
        }
        let (task, paged_inputs) = decode_up_to(RecordKind::Task.newest(), bytes)?;
        Ok(Self { paged_inputs, ..task })
    }

    /// Like `decode`, for the row of that key.
    pub fn from_row(key: &TaskKey, bytes: &[u8]) -> Result<Arc<Self>, CodecError> {
        let task = Self::decode(bytes)?;
        if task.key != *key {
            return Err(CodecError::Damaged("it is another task's".into()));
        }
        Ok(Arc::new(task))
    }

    pub fn is_open(&self) -> bool {
        self.state != TaskState::Failed
    }

    pub fn is_ready(&self) -> bool {
        self.state == TaskState::Ready && !self.withheld
    }

    /// Where it stands among the ready tasks of its name.
    pub fn rank(&self) -> Position {
        (-i64::from(self.priority), self.offered)
    }

    /// When its lease, back-off or timeout ends.
    pub fn wake_time(&self) -> Option<Time> {
        let until = match self.state {
            TaskState::BackingOff { until } | TaskState::Leased { until } => Some(until),
            _ => None,
        };
        until.into_iter().chain(self.deadline).min()
    }
}

/// The id that workers see.
impl fmt::Display for TaskKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.instance, self.execution.node, self.execution.serial)
    }
}

impl FromStr for TaskKey {
    type Err = ();

    fn from_str(id: &str) -> Result<Self, ()> {
        let (rest, serial) = id.rsplit_once('.').ok_or(())?;
        let (instance, node) = rest.rsplit_once('.').ok_or(())?;
        let node = node.parse::<u32>().map_err(drop)? as usize;
        let serial = serial.parse::<i64>().map_err(drop)?.try_into().map_err(drop)?;
        Ok(Self { instance: instance.into(), execution: ExecutionId { node, serial } })
    }
}

/// An execution from the columns `node` and `serial`.
pub fn execution_of(node: i64, serial: i64) -> ExecutionId {
    ExecutionId { node: node as usize, serial: serial.cast_unsigned() }
}

/// Packs finished tasks some to a row. Each row comes with its lowest and highest serial, by which
/// it is found.
pub fn finished_task_rows(
    mut tasks: FinishedTasks,
) -> Result<Vec<(i64, i64, Vec<u8>)>, CodecError> {
    tasks.sort_by_key(|(execution, _)| execution.serial);
    let mut rows = Vec::new();
    for range in tasks.chunk_by(|a, b| end_of_range(a.0.serial) == end_of_range(b.0.serial)) {
        for row in range.chunks(FINISHED_TASKS_PER_ROW) {
            let first = row[0].0.serial.cast_signed();
            let last = row[row.len() - 1].0.serial.cast_signed();
            rows.push((first, last, encode(&row)?));
        }
    }
    Ok(rows)
}

/// A row of finished tasks keeps to one range of serials, so that a search reads no further than the
/// end of that range. This is stored format.
pub fn end_of_range(serial: u64) -> u64 {
    serial | 1023
}

/// Searches rows that `finished_task_rows` made.
pub fn finished_task_in_rows(
    rows: &[Vec<u8>],
    execution: ExecutionId,
) -> Result<Option<FinishedTask>, CodecError> {
    let mut tasks = FinishedTasks::new();
    for row in rows {
        tasks.extend(decode_up_to::<FinishedTasks>(RecordKind::FinishedTasks.newest(), row)?);
    }
    Ok(finished_task_in(&tasks, execution))
}

pub fn finished_task_in(tasks: &FinishedTasks, execution: ExecutionId) -> Option<FinishedTask> {
    tasks.iter().rfind(|(finished, _)| *finished == execution).map(|(_, task)| *task)
}
