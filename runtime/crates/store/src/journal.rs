//! Makes the writes of every step (snapshot, history, tasks) durable with one row for each commit.
//!
//! A partition keeps those writes in memory too, and puts them into their tables a little later, in a
//! checkpoint. Most are undone by a later step before then, and never reach a table. The journal is
//! read only after an epoch has ended without its last checkpoint.
//!
//! A row is a compressed run of entries: four bytes of length, lowest first, then an id and a write.

use std::{collections::BTreeMap, sync::Arc};

use advm_protocol::{
    InstanceId,
    codec::{decode_up_to, encode_onto},
};
use advm_vm::ExecutionId;
use serde::{Deserialize, Serialize};

use crate::{
    batch::{Checkpoint, HistoryChunk, JournalRow, append_history},
    compression::{compress, decompress},
    error::{StoreError, StoreResult},
    format::RecordKind,
    records::{
        page::JOURNAL_GAP,
        task::{FinishedTask, FinishedTasks, TaskKey, TaskRecord},
    },
};

/// `StoredWrite` reads these back, so the two have the same variants in the same order.
#[derive(Serialize)]
pub enum Write<'a> {
    /// A page without bytes is removed.
    Page(u32, #[serde(with = "serde_bytes")] &'a [u8]),
    RemovePages,
    /// With the number of its last event.
    History(u64, &'a str),
    Task(&'a TaskRecord),
    FinishTask(ExecutionId, FinishedTask),
    RemoveTask(ExecutionId),
    SetTaskAside(ExecutionId),
    /// The instance's earlier entries, and its later writes in this commit, are in the tables.
    Checkpoint,
    /// For a task with paged inputs, which `JournalWriter::add` puts in place of `Task`.
    EncodedTask(#[serde(with = "serde_bytes")] &'a [u8]),
}

#[derive(Deserialize)]
enum StoredWrite {
    Page(u32, #[serde(with = "serde_bytes")] Vec<u8>),
    RemovePages,
    History(u64, String),
    Task(Arc<TaskRecord>),
    FinishTask(ExecutionId, FinishedTask),
    RemoveTask(ExecutionId),
    SetTaskAside(ExecutionId),
    Checkpoint,
    EncodedTask(#[serde(with = "serde_bytes")] Vec<u8>),
}

/// Builds the row of one commit.
#[derive(Default)]
pub struct JournalWriter {
    entries: Vec<u8>,
    instances: String,
}

impl JournalWriter {
    /// To be called once for each instance that has entries in this row.
    pub fn add_instance(&mut self, id: &InstanceId) {
        self.instances += id.as_str();
        self.instances.push('\n');
    }

    pub fn add(&mut self, id: &InstanceId, write: &Write<'_>) -> StoreResult<()> {
        let version = match write {
            Write::Task(task) if !task.paged_inputs.is_empty() => {
                return self.add(id, &Write::EncodedTask(&task.encode()?));
            }
            Write::Checkpoint | Write::EncodedTask(_) => 2,
            _ => 1,
        };
        let start = self.entries.len();
        self.entries.extend([0; 4]);
        encode_onto(version, &(id, write), &mut self.entries)?;
        let length = (self.entries.len() - start - 4) as u32;
        self.entries[start..start + 4].copy_from_slice(&length.to_le_bytes());
        Ok(())
    }

    pub fn byte_len(&self) -> usize {
        self.entries.len()
    }

    /// `None` if it has no entries.
    pub fn row(&self, number: i64) -> Option<JournalRow> {
        (!self.entries.is_empty()).then(|| JournalRow {
            number,
            instances: Some(self.instances.clone()),
            writes: compress(&self.entries),
        })
    }

    /// Makes it ready for the next row. It keeps a usual amount of its memory.
    pub fn clear(&mut self) {
        self.entries.clear();
        self.entries.shrink_to(1 << 20);
        self.instances.clear();
        self.instances.shrink_to(1 << 16);
    }
}

/// What the rows of a journal come to.
#[derive(Default)]
pub struct Replay {
    pub checkpoint: Checkpoint,
    /// The rows that can't be read. A store keeps them apart.
    pub damaged_rows: Vec<JournalRow>,
    /// The instances that have lost writes with those rows. Each has the page `JOURNAL_GAP` in the
    /// checkpoint, and needs a message, so that it wakes and is set aside.
    pub harmed: Vec<InstanceId>,
}

/// The sum of one instance's entries since its last checkpoint.
#[derive(Default)]
struct Changes {
    removes_pages: bool,
    pages: BTreeMap<u32, Vec<u8>>,
    history: Vec<HistoryChunk>,
    finished_tasks: FinishedTasks,
    /// `None` for one that is removed, or has finished.
    tasks: BTreeMap<ExecutionId, Option<Arc<TaskRecord>>>,
    tasks_set_aside: Vec<ExecutionId>,
    gap: Option<String>,
}

/// `rows` are in the order of their commits. It fails only if a damaged row doesn't say whom it harms.
pub fn replay(rows: Vec<JournalRow>) -> StoreResult<Replay> {
    let mut replay = Replay::default();
    let mut instances = BTreeMap::<InstanceId, Changes>::new();
    for row in rows {
        match (read_entries(&row.writes), &row.instances) {
            (Ok(entries), _) => {
                for (id, write) in entries {
                    instances.entry(id).or_default().add(write);
                }
            }
            (Err(StoreError::Unreadable(cause) | StoreError::Unavailable(cause)), Some(ids)) => {
                tracing::error!("a row of the journal is set aside: {cause}");
                for id in ids.lines() {
                    instances.entry(id.into()).or_default().gap = Some(cause.clone());
                }
                replay.damaged_rows.push(row);
            }
            (Err(cause), None) => {
                return Err(StoreError::Unavailable(format!("its journal can't be read: {cause}")));
            }
        }
    }
    for (id, changes) in instances {
        if changes.gap.is_some() {
            replay.harmed.push(id.clone());
        }
        changes.move_into(&mut replay.checkpoint, &id);
    }
    Ok(replay)
}

fn read_entries(row: &[u8]) -> StoreResult<Vec<(InstanceId, StoredWrite)>> {
    let row = decompress(row)?;
    let mut entries = Vec::new();
    let mut rest = &row[..];
    while !rest.is_empty() {
        let split = rest
            .split_first_chunk()
            .and_then(|(length, rest)| rest.split_at_checked(u32::from_le_bytes(*length) as usize));
        let (entry, later) =
            split.ok_or_else(|| StoreError::Unreadable("a row is cut short".into()))?;
        rest = later;
        entries.push(read_entry(entry)?);
    }
    Ok(entries)
}

fn read_entry(entry: &[u8]) -> StoreResult<(InstanceId, StoredWrite)> {
    let (id, mut write) = decode_up_to(RecordKind::Journal.newest(), entry)?;
    if let StoredWrite::EncodedTask(bytes) = &write {
        write = StoredWrite::Task(TaskRecord::decode(bytes)?.into());
    }
    // A task is stored under its own key, so this one would go into another instance's rows.
    if matches!(&write, StoredWrite::Task(task) if task.key.instance != id) {
        return Err(StoreError::Unreadable("an entry holds another instance's task".into()));
    }
    Ok((id, write))
}

impl Changes {
    fn add(&mut self, write: StoredWrite) {
        match write {
            StoredWrite::Page(number, bytes) => _ = self.pages.insert(number, bytes),
            StoredWrite::RemovePages => {
                self.removes_pages = true;
                self.pages.clear();
            }
            StoredWrite::History(last, lines) => append_history(&mut self.history, last, &lines),
            StoredWrite::Task(task) => {
                self.tasks_set_aside.retain(|execution| *execution != task.key.execution);
                self.tasks.insert(task.key.execution, Some(task));
            }
            StoredWrite::FinishTask(execution, finished) => {
                self.finished_tasks.push((execution, finished));
                self.tasks.insert(execution, None);
            }
            StoredWrite::RemoveTask(execution) => _ = self.tasks.insert(execution, None),
            StoredWrite::SetTaskAside(execution) => self.tasks_set_aside.push(execution),
            StoredWrite::Checkpoint => *self = Self::default(),
            // `read_entry` has made a `Task` of it.
            StoredWrite::EncodedTask(_) => {}
        }
    }

    fn move_into(self, checkpoint: &mut Checkpoint, id: &InstanceId) {
        if let Some(cause) = self.gap {
            // The damaged row may have told of a checkpoint, so the tables may be ahead of the other
            // entries or behind them. They are left as they are.
            checkpoint.pages.push((id.clone(), (JOURNAL_GAP, cause.into_bytes().into())));
            return;
        }
        let key = |execution| TaskKey { instance: id.clone(), execution };
        if self.removes_pages {
            checkpoint.removed_snapshots.push(id.clone());
        }
        for (number, bytes) in self.pages {
            checkpoint.pages.push((id.clone(), (number, bytes.into())));
        }
        checkpoint.history.extend(self.history.into_iter().map(|chunk| (id.clone(), chunk)));
        for (execution, task) in self.tasks {
            match task {
                Some(task) => checkpoint.tasks.push(task),
                None => checkpoint.removed_tasks.push(key(execution)),
            }
        }
        if !self.finished_tasks.is_empty() {
            checkpoint.finished_tasks.push((id.clone(), self.finished_tasks));
        }
        checkpoint.tasks_set_aside.extend(self.tasks_set_aside.into_iter().map(key));
    }
}
