//! The connection, and the tables that lie under the buffer.

use std::sync::Arc;

use advm_protocol::{
    InstanceId,
    codec::{decode, encode},
};
use lz4_flex::block::{DecompressError, uncompressed_size};
use rusqlite::{Connection, OptionalExtension, Params, Row, params, types::FromSql};
use serde::de::DeserializeOwned;

use crate::store::{
    FinishedTask, StoreError, StoreResult, TaskKey, TaskRecord, TaskState,
    buffer::{Changes, Entry, Rows, Summary, end_of_span, finished_task_in},
};
use advm_vm::ExecutionId;

const BEST_COMPRESSION: usize = 256;

pub(super) struct Tables(pub Connection);

impl Tables {
    pub fn execute(&self, sql: &str, parameters: impl Params) -> StoreResult<()> {
        self.0.prepare_cached(sql)?.execute(parameters)?;
        Ok(())
    }

    pub fn value<T: FromSql>(&self, sql: &str, parameters: impl Params) -> StoreResult<Option<T>> {
        Ok(self
            .0
            .prepare_cached(sql)?
            .query_row(parameters, |row| row.get(0))
            .optional()?
            .flatten())
    }

    pub fn record<T: DeserializeOwned>(
        &self,
        sql: &str,
        parameters: impl Params,
    ) -> StoreResult<Option<T>> {
        Ok(self.value::<Vec<u8>>(sql, parameters)?.map(|bytes| decode(&bytes)).transpose()?)
    }

    pub fn rows<T>(
        &self,
        sql: &str,
        parameters: impl Params,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> StoreResult<Vec<T>> {
        Ok(self.0.prepare_cached(sql)?.query_map(parameters, read)?.collect::<Result<_, _>>()?)
    }

    pub fn apply(&self, id: &InstanceId, changes: Changes) -> StoreResult<()> {
        let id = id.as_str();
        for (first, last, tasks) in changes.rows_of_finished_tasks()? {
            let row = params![id, last, first, tasks];
            self.execute("INSERT OR IGNORE INTO finished_tasks VALUES (?, ?, ?, ?)", row)?;
        }
        if changes.removes_pages {
            self.execute("DELETE FROM snapshots WHERE instance = ?", [id])?;
        }
        for (page, bytes) in changes.pages {
            match bytes.is_empty() {
                true => self.execute("DELETE FROM snapshots WHERE instance = ? AND page = ?", params![id, page]),
                false => self.execute(
                    "INSERT INTO snapshots VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET bytes = ?3",
                    params![id, page, bytes],
                ),
            }?;
        }
        for (last, lines) in changes.history {
            self.execute(
                "INSERT INTO history VALUES (?, ?, ?)",
                params![id, count(last), compress(lines.as_bytes())],
            )?;
        }
        for (execution, task) in changes.tasks {
            match task {
                Some(task) => self.put_task(&task),
                None => self.execute(
                    "DELETE FROM tasks WHERE instance = ? AND node = ? AND serial = ?",
                    columns(id, execution),
                ),
            }?;
        }
        changes.tasks_set_aside.into_iter().try_for_each(|execution| {
            let sql = "UPDATE tasks SET ready_as = NULL, wake = NULL, held_locally = 0
                       WHERE instance = ? AND node = ? AND serial = ?";
            self.execute(sql, columns(id, execution))
        })
    }

    pub fn finished_task(&self, key: &TaskKey) -> StoreResult<Option<FinishedTask>> {
        let sql = "SELECT tasks FROM finished_tasks
                   WHERE instance = ?1 AND last BETWEEN ?2 AND ?3 AND first <= ?2";
        let serial = key.execution.serial;
        let place = params![key.instance.as_str(), count(serial), count(end_of_span(serial))];
        finished_task_in(&self.rows(sql, place, |row| row.get(0))?, key.execution)
    }

    fn put_task(&self, task: &TaskRecord) -> StoreResult<()> {
        let (instance, node, serial) = columns(task.key.instance.as_str(), task.key.execution);
        self.execute(
            "INSERT INTO tasks VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10)
             ON CONFLICT DO UPDATE SET open = ?4, held_locally = ?5, ready_as = ?6, rank = ?7, offered = ?8, wake = ?9, record = ?10",
            params![
                instance,
                node,
                serial,
                task.is_open(),
                task.state == TaskState::HeldLocally,
                task.is_ready().then_some(&*task.name),
                -i64::from(task.priority),
                task.offered,
                task.wake_time(),
                encode(task)?,
            ],
        )
    }
}

impl Rows for Tables {
    fn summary(&mut self, id: &InstanceId) -> StoreResult<Summary> {
        let sql = "SELECT open, node, serial FROM tasks WHERE instance = ?";
        let tasks = self.rows(sql, [id.as_str()], |row| Ok((execution(row)?, row.get(0)?)))?;
        let last = self.value("SELECT max(last) FROM history WHERE instance = ?", [id.as_str()])?;
        Ok(Summary { history_length: last.map_or(0, i64::unsigned_abs), tasks })
    }

    fn task(&mut self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>> {
        self.record(
            "SELECT record FROM tasks WHERE instance = ? AND node = ? AND serial = ?",
            columns(key.instance.as_str(), key.execution),
        )
    }

    fn index(
        &mut self,
        name: Option<&str>,
        ((major, minor), key): &Entry,
        limit: usize,
    ) -> StoreResult<Vec<(Entry, Option<Arc<TaskRecord>>)>> {
        let sql = match name {
            Some(_) => {
                "SELECT instance, node, serial, rank, offered FROM tasks
                 WHERE ready_as = ?1 AND (rank, offered, instance, node, serial) > (?2, ?3, ?4, ?5, ?6)
                 ORDER BY 4, 5, 1, 2, 3 LIMIT ?7"
            }
            None => {
                "SELECT instance, node, serial, wake, 0 FROM tasks
                 WHERE wake IS NOT NULL AND (wake, instance, node, serial) > (?2, ?4, ?5, ?6)
                 ORDER BY 4, 1, 2, 3 LIMIT ?7"
            }
        };
        let (instance, node, serial) = columns(key.instance.as_str(), key.execution);
        self.rows(sql, params![name, major, minor, instance, node, serial, count(limit)], |row| {
            Ok((((row.get(3)?, row.get(4)?), task_key(row)?), None))
        })
    }
}

/// History and the journal repeat themselves so much that this costs less than the writing it spares.
pub(super) fn compress(bytes: &[u8]) -> Vec<u8> {
    lz4_flex::compress_prepend_size(bytes)
}

pub(super) fn decompress(bytes: &[u8]) -> StoreResult<Vec<u8>> {
    let unreadable = |cause: DecompressError| StoreError::Unreadable(cause.to_string());
    let (size, block) = uncompressed_size(bytes).map_err(unreadable)?;
    // A damaged size must not reserve all memory.
    let plain = lz4_flex::decompress(block, size.min(block.len() * BEST_COMPRESSION))
        .map_err(unreadable)?;
    match plain.len() == size {
        true => Ok(plain),
        false => Err(StoreError::Unreadable("a compressed block is cut short".into())),
    }
}

/// SQLite's integers are signed.
pub(super) fn count(number: impl TryInto<i64>) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}

fn columns(id: &str, execution: ExecutionId) -> (&str, i64, i64) {
    (id, count(execution.node), count(execution.serial))
}

pub(super) fn instance_id(row: &Row<'_>, column: usize) -> rusqlite::Result<InstanceId> {
    Ok(row.get_ref(column)?.as_str()?.into())
}

pub(super) fn task_key(row: &Row<'_>) -> rusqlite::Result<TaskKey> {
    Ok(TaskKey { instance: instance_id(row, 0)?, execution: execution(row)? })
}

fn execution(row: &Row<'_>) -> rusqlite::Result<ExecutionId> {
    let (node, serial) = (row.get::<_, u32>(1)?, row.get::<_, i64>(2)?);
    Ok(ExecutionId { node: node as usize, serial: serial.unsigned_abs() })
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}
