//! One write, and what the writes to one instance add up to.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use advm_protocol::codec::{decode, encode};
use serde::{Deserialize, Serialize};

use crate::store::{CHUNK_BYTES, FinishedTask, StoreResult, TaskRecord};
use advm_vm::ExecutionId;

const FINISHED_TASKS_PER_ROW: usize = 64;

/// SQLite's journal holds these, so they are stored format.
#[derive(Serialize, Deserialize)]
pub(in crate::store) enum Write {
    /// An empty page is removed.
    Page(u32, #[serde(with = "serde_bytes")] Vec<u8>),
    RemovePages,
    /// With the number of its last event.
    History(u64, String),
    Task(Arc<TaskRecord>),
    FinishTask(ExecutionId, FinishedTask),
    RemoveTask(ExecutionId),
    SetTaskAside(ExecutionId),
}

/// Pages are to be removed before they are written, and tasks written before they are set aside.
#[derive(Default)]
pub(in crate::store) struct Changes {
    pub removes_pages: bool,
    /// An empty page is removed.
    pub pages: BTreeMap<u32, Vec<u8>>,
    pub history: Vec<(u64, String)>,
    pub finished_tasks: Vec<(ExecutionId, FinishedTask)>,
    /// `None` for one that is removed, or has finished.
    pub tasks: BTreeMap<ExecutionId, Option<Arc<TaskRecord>>>,
    pub tasks_set_aside: BTreeSet<ExecutionId>,
}

impl Changes {
    pub(super) fn add(&mut self, write: Write, has_no_task_rows: bool) {
        match write {
            Write::Page(number, bytes) => _ = self.pages.insert(number, bytes),
            Write::RemovePages => (self.removes_pages, self.pages) = (true, BTreeMap::new()),
            Write::History(last, lines) => match self.history.last_mut() {
                Some(chunk) if chunk.1.len() + lines.len() <= CHUNK_BYTES => {
                    chunk.0 = last;
                    chunk.1 += &lines;
                }
                _ => self.history.push((last, lines)),
            },
            Write::Task(task) => {
                self.tasks_set_aside.remove(&task.key.execution);
                self.tasks.insert(task.key.execution, Some(task));
            }
            Write::FinishTask(execution, finished) => {
                self.finished_tasks.push((execution, finished));
                self.add(Write::RemoveTask(execution), has_no_task_rows);
            }
            Write::RemoveTask(execution) if has_no_task_rows => _ = self.tasks.remove(&execution),
            Write::RemoveTask(execution) => _ = self.tasks.insert(execution, None),
            Write::SetTaskAside(execution) => _ = self.tasks_set_aside.insert(execution),
        }
    }

    /// Each with its lowest and highest serial, by which it is found.
    pub fn rows_of_finished_tasks(&self) -> StoreResult<Vec<(i64, i64, Vec<u8>)>> {
        let mut tasks = self.finished_tasks.clone();
        tasks.sort_by_key(|(execution, _)| execution.serial);
        let row = |tasks: &[(ExecutionId, FinishedTask)]| {
            let [first, last] = [0, tasks.len() - 1].map(|at| tasks[at].0.serial.cast_signed());
            Ok((first, last, encode(&tasks)?))
        };
        let spans = tasks.chunk_by(|a, b| end_of_span(a.0.serial) == end_of_span(b.0.serial));
        spans.flat_map(|span| span.chunks(FINISHED_TASKS_PER_ROW)).map(row).collect()
    }

    pub fn finished_task(&self, execution: ExecutionId) -> Option<FinishedTask> {
        last_of(&self.finished_tasks, execution)
    }
}

/// A row of finished tasks keeps to one span of serials, so that a search reads no further than its
/// end. This is stored format.
pub(in crate::store) fn end_of_span(serial: u64) -> u64 {
    serial | 1023
}

/// `rows` are from `Changes::rows_of_finished_tasks`.
pub(in crate::store) fn finished_task_in(
    rows: &[Vec<u8>],
    execution: ExecutionId,
) -> StoreResult<Option<FinishedTask>> {
    let rows = rows.iter().map(|row| decode::<Vec<_>>(row)).collect::<Result<Vec<_>, _>>()?;
    Ok(last_of(&rows.concat(), execution))
}

fn last_of(tasks: &[(ExecutionId, FinishedTask)], execution: ExecutionId) -> Option<FinishedTask> {
    tasks.iter().rfind(|(finished, _)| *finished == execution).map(|(_, task)| *task)
}
