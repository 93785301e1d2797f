//! One write, and what the writes to one instance add up to.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use serde::{Deserialize, Serialize};

use crate::{
    store::{CHUNK_BYTES, FinishedTask, TaskRecord},
    vm::ExecutionId,
};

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

/// To be applied in the order of the fields.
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

    pub fn finished_task(&self, execution: ExecutionId) -> Option<FinishedTask> {
        let found = self.finished_tasks.iter().rfind(|(finished, _)| *finished == execution);
        found.map(|(_, task)| *task)
    }
}
