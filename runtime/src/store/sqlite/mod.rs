//! The store in one SQLite file: write-ahead log, and a sync for every commit.

mod open;

use std::{collections::BTreeSet, fs::File, path::Path, sync::Arc};

use advm_protocol::{
    InstanceId,
    codec::{decode, encode},
};
use rusqlite::{Connection, OptionalExtension, Params, Row, ToSql, params, types::FromSql};
use serde::de::DeserializeOwned;

use super::{
    BACKLOG, Envelope, InstanceRecord, Listed, Page, Post, Selection, Store, StoreError,
    StoreResult, TaskKey, TaskRank, TaskRecord, TaskState, Time, is_among,
};
use crate::vm::ExecutionId;

pub(super) struct SqliteStore {
    connection: Connection,
    /// After the connection, so that it is released last.
    _lock: File,
}

impl SqliteStore {
    pub fn open(path: &Path) -> Result<Self, String> {
        let (connection, lock) = open::open(path)
            .map_err(|cause| format!("can't open the store `{}`: {cause}", path.display()))?;
        Ok(Self { connection, _lock: lock })
    }

    fn execute(&self, sql: &str, parameters: impl Params) -> StoreResult<()> {
        self.connection.prepare_cached(sql)?.execute(parameters)?;
        Ok(())
    }

    fn value<T: FromSql>(&self, sql: &str, parameters: impl Params) -> StoreResult<Option<T>> {
        Ok(self
            .connection
            .prepare_cached(sql)?
            .query_row(parameters, |row| row.get(0))
            .optional()?
            .flatten())
    }

    fn record<T: DeserializeOwned>(
        &self,
        sql: &str,
        parameters: impl Params,
    ) -> StoreResult<Option<T>> {
        Ok(self.value::<Vec<u8>>(sql, parameters)?.map(|bytes| decode(&bytes)).transpose()?)
    }

    fn rows<T>(
        &self,
        sql: &str,
        parameters: impl Params,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> StoreResult<Vec<T>> {
        Ok(self
            .connection
            .prepare_cached(sql)?
            .query_map(parameters, read)?
            .collect::<Result<_, _>>()?)
    }
}

impl Store for SqliteStore {
    fn is_durable(&self) -> bool {
        true
    }

    fn begin(&mut self) -> StoreResult<()> {
        self.execute("BEGIN", [])
    }

    fn commit(&mut self) -> StoreResult<()> {
        self.execute("COMMIT", [])
    }

    fn roll_back(&mut self) {
        // SQLite has already done it after some errors.
        _ = self.execute("ROLLBACK", []);
    }

    fn probe(&mut self) -> StoreResult<()> {
        Ok(self
            .connection
            .execute_batch(&format!("PRAGMA user_version = {}", open::MIGRATIONS.len()))?)
    }

    fn put_model(&mut self, version: &str, source: &str) -> StoreResult<()> {
        self.execute("INSERT OR IGNORE INTO models VALUES (?, ?)", [version, source])
    }

    fn model(&mut self, version: &str) -> StoreResult<Option<String>> {
        self.value("SELECT source FROM models WHERE version = ?", [version])
    }

    fn model_versions(&mut self, all: bool, after: &str, limit: usize) -> StoreResult<Vec<String>> {
        let table = if all { "models" } else { "activities" };
        let sql =
            format!("SELECT DISTINCT version FROM {table} WHERE version > ? ORDER BY 1 LIMIT ?");
        self.rows(&sql, params![after, count(limit)], |row| row.get(0))
    }

    fn put_activity(&mut self, name: &str, version: &str) -> StoreResult<()> {
        self.execute("INSERT OR REPLACE INTO activities VALUES (?, ?)", [name, version])
    }

    fn activity_version(&mut self, name: &str) -> StoreResult<Option<String>> {
        self.value("SELECT version FROM activities WHERE name = ?", [name])
    }

    fn put_instance(&mut self, record: &Arc<InstanceRecord>) -> StoreResult<()> {
        self.execute(
            "INSERT INTO instances (id, activity, parent, status, blocks_caller, settled, record) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
             ON CONFLICT (id) DO UPDATE SET status = ?4, blocks_caller = ?5, settled = ?6, record = ?7",
            params![
                record.id.as_str(),
                &*record.activity,
                record.parent().map(InstanceId::as_str),
                record.status().to_string(),
                record.blocks_caller(),
                record.settled(),
                encode(record)?,
            ],
        )
    }

    fn instance(&mut self, id: &InstanceId) -> StoreResult<Option<Arc<InstanceRecord>>> {
        self.record("SELECT record FROM instances WHERE id = ?", [id.as_str()])
    }

    fn instances(&mut self, selection: &Selection<'_>) -> StoreResult<Vec<Listed>> {
        let (status, parent) = (
            selection.status.map(|status| status.to_string()),
            selection.parent.map(InstanceId::as_str),
        );
        let (before, limit) = (selection.before.unwrap_or(i64::MAX), count(selection.limit));
        let mut sql =
            String::from("SELECT place, id, blocks_caller FROM instances WHERE place < ?");
        let mut parameters: Vec<&dyn ToSql> = vec![&before];
        let equalities =
            [("parent", parent), ("status", status.as_deref()), ("activity", selection.activity)];
        for (column, value) in equalities.iter().filter(|(_, value)| value.is_some()) {
            // Only the first may use its index: they are listed from most to least selective.
            sql += &format!(" AND {}{column} = ?", if parameters.len() > 1 { "+" } else { "" });
            parameters.push(value);
        }
        sql += if selection.only_unsettled { " AND settled IS NULL" } else { "" };
        parameters.push(&limit);
        let read = |row: &Row<'_>| {
            Ok(Listed { place: row.get(0)?, id: instance_id(row, 1)?, blocks_caller: row.get(2)? })
        };
        self.rows(&(sql + " ORDER BY place DESC LIMIT ?"), &*parameters, read)
    }

    fn ended_by(&mut self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>> {
        self.rows(
            "SELECT id FROM instances WHERE settled <= ? ORDER BY settled LIMIT ?",
            [time, count(limit)],
            |row| instance_id(row, 0),
        )
    }

    fn remove_instance(&mut self, id: &InstanceId) -> StoreResult<()> {
        self.execute("DELETE FROM instances WHERE id = ?", [id.as_str()])?;
        self.execute("UPDATE instances SET parent = NULL WHERE parent = ?", [id.as_str()])?;
        self.execute("DELETE FROM history WHERE instance = ?", [id.as_str()])?;
        self.execute("DELETE FROM tasks WHERE instance = ? AND NOT open", [id.as_str()])
    }

    fn put_page(&mut self, id: &InstanceId, (page, bytes): &Page) -> StoreResult<()> {
        if bytes.is_empty() {
            return self.execute(
                "DELETE FROM snapshots WHERE instance = ? AND page = ?",
                params![id.as_str(), page],
            );
        }
        self.execute(
            "INSERT INTO snapshots VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET bytes = ?3",
            params![id.as_str(), page, bytes],
        )
    }

    fn pages(&mut self, id: &InstanceId) -> StoreResult<Vec<Page>> {
        self.rows(
            "SELECT page, bytes FROM snapshots WHERE instance = ? ORDER BY page",
            [id.as_str()],
            |row| row.try_into(),
        )
    }

    fn remove_pages(&mut self, id: &InstanceId) -> StoreResult<()> {
        self.execute("DELETE FROM snapshots WHERE instance = ?", [id.as_str()])
    }

    fn put_history(&mut self, id: &InstanceId, last: u64, chunk: String) -> StoreResult<()> {
        self.execute(
            "INSERT INTO history VALUES (?, ?, ?)",
            params![id.as_str(), count(last), chunk],
        )
    }

    fn history_after(&mut self, id: &InstanceId, seq: u64) -> StoreResult<Option<String>> {
        self.value(
            "SELECT events FROM history WHERE instance = ? AND last > ? ORDER BY last LIMIT 1",
            params![id.as_str(), count(seq)],
        )
    }

    fn history_length(&mut self, id: &InstanceId) -> StoreResult<u64> {
        Ok(self
            .value::<i64>("SELECT max(last) FROM history WHERE instance = ?", [id.as_str()])?
            .map_or(0, i64::unsigned_abs))
    }

    fn trim_history(&mut self, id: &InstanceId, seq: u64) -> StoreResult<()> {
        self.execute(
            "DELETE FROM history WHERE instance = ? AND last <= ?",
            params![id.as_str(), count(seq)],
        )
    }

    fn put_envelope(
        &mut self,
        to: &InstanceId,
        post: &Post,
        due: Option<Time>,
    ) -> StoreResult<i64> {
        self.execute(
            "INSERT INTO envelopes (instance, due, post) VALUES (?, ?, ?)",
            params![to.as_str(), due, encode(post)?],
        )?;
        Ok(self.connection.last_insert_rowid())
    }

    fn take_envelopes(&mut self, now: Time, limit: usize) -> StoreResult<Vec<Envelope>> {
        let sql = "SELECT number, instance, post FROM envelopes WHERE due <= ? ORDER BY due, number LIMIT ?";
        let mut envelopes = Vec::new();
        for (number, to, post) in self.rows(sql, [now, count(limit)], |row| {
            Ok((row.get(0)?, instance_id(row, 1)?, row.get::<_, Vec<u8>>(2)?))
        })? {
            self.execute("UPDATE envelopes SET due = NULL WHERE number = ?", [number])?;
            match decode(&post) {
                Ok(post) => envelopes.push(Envelope { number, to, post }),
                // It stays in the file, and must not hold up the timers behind it.
                Err(error) => {
                    tracing::error!(instance = %to, "a stored message can't be read: {error}")
                }
            }
        }
        Ok(envelopes)
    }

    fn next_envelope_due(&mut self) -> StoreResult<Option<Time>> {
        self.value("SELECT min(due) FROM envelopes WHERE due IS NOT NULL", [])
    }

    fn remove_envelope(&mut self, _: &InstanceId, number: i64) -> StoreResult<()> {
        self.execute("DELETE FROM envelopes WHERE number = ?", [number])
    }

    fn remove_timers(
        &mut self,
        to: &InstanceId,
        only: Option<&BTreeSet<ExecutionId>>,
    ) -> StoreResult<()> {
        let timers: Vec<(i64, Vec<u8>)> = self.rows(
            "SELECT number, post FROM envelopes WHERE instance = ? AND due > ?",
            params![to.as_str(), BACKLOG],
            |row| row.try_into(),
        )?;
        let is_meant =
            |post: &[u8]| decode(post).map_or(only.is_none(), |post| is_among(&post, only));
        timers
            .into_iter()
            .filter(|(_, post)| is_meant(post))
            .try_for_each(|(number, _)| self.remove_envelope(to, number))
    }

    fn put_task(&mut self, task: &TaskRecord) -> StoreResult<()> {
        let (instance, node, serial) = columns(&task.key);
        self.execute(
            "INSERT INTO tasks VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10)
             ON CONFLICT DO UPDATE SET open = ?4, held_locally = ?5, ready_as = ?6, offered = ?8, wake = ?9, record = ?10",
            params![
                instance,
                node,
                serial,
                task.is_open(),
                task.state == TaskState::HeldLocally,
                task.is_ready().then_some(&*task.name),
                task.priority,
                task.offered,
                task.wake_time(),
                encode(task)?,
            ],
        )
    }

    fn task(&mut self, key: &TaskKey) -> StoreResult<Option<TaskRecord>> {
        self.record(
            "SELECT record FROM tasks WHERE instance = ? AND node = ? AND serial = ?",
            columns(key),
        )
    }

    fn remove_task(&mut self, key: &TaskKey) -> StoreResult<()> {
        self.execute(
            "DELETE FROM tasks WHERE instance = ? AND node = ? AND serial = ?",
            columns(key),
        )
    }

    fn set_task_aside(&mut self, key: &TaskKey) -> StoreResult<()> {
        self.execute("UPDATE tasks SET ready_as = NULL, wake = NULL, held_locally = 0 WHERE instance = ? AND node = ? AND serial = ?", columns(key))
    }

    fn ready_task(&mut self, name: &str) -> StoreResult<Option<TaskKey>> {
        let sql = "SELECT instance, node, serial FROM tasks WHERE ready_as = ?
                   ORDER BY priority DESC, offered, instance, node, serial LIMIT 1";
        Ok(self.rows(sql, [name], task_key)?.pop())
    }

    fn ready_tasks(
        &mut self,
        name: &str,
        after: Option<&TaskRank>,
        limit: usize,
    ) -> StoreResult<Vec<TaskKey>> {
        let sql = "SELECT instance, node, serial FROM tasks WHERE ready_as = ?
                   AND (-priority, offered, instance, node, serial) > (?, ?, ?, ?, ?)
                   ORDER BY priority DESC, offered, instance, node, serial LIMIT ?";
        let (rank, offered, (instance, node, serial)) = after
            .map_or((i64::MIN, 0, ("", 0, 0)), |it| (-i64::from(it.0.0), it.1, columns(&it.2)));
        self.rows(sql, params![name, rank, offered, instance, node, serial, count(limit)], task_key)
    }

    /// Leaps from name to name, so that a million tasks cost no more than one.
    fn ready_task_names(&mut self) -> StoreResult<Vec<String>> {
        let mut names: Vec<String> = Vec::new();
        while let Some(next) = self.value(
            "SELECT min(ready_as) FROM tasks WHERE ready_as > ?",
            [names.last().map_or("", String::as_str)],
        )? {
            names.push(next);
        }
        Ok(names)
    }

    fn open_tasks(&mut self, instance: &InstanceId) -> StoreResult<Vec<TaskKey>> {
        self.rows("SELECT instance, node, serial FROM tasks WHERE instance = ? AND open ORDER BY node, serial", [instance.as_str()], task_key)
    }

    fn locally_held_tasks(&mut self) -> StoreResult<Vec<TaskKey>> {
        self.rows("SELECT instance, node, serial FROM tasks WHERE held_locally", [], task_key)
    }

    fn next_task_to_wake(&mut self) -> StoreResult<Option<(Time, TaskKey)>> {
        let sql = "SELECT instance, node, serial, wake FROM tasks WHERE wake IS NOT NULL ORDER BY wake LIMIT 1";
        Ok(self.rows(sql, [], |row| Ok((row.get(3)?, task_key(row)?)))?.pop())
    }
}

/// SQLite's integers are signed.
fn count(number: impl TryInto<i64>) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}

fn columns(key: &TaskKey) -> (&str, i64, i64) {
    (key.instance.as_str(), count(key.execution.node), count(key.execution.serial))
}

fn instance_id(row: &Row<'_>, column: usize) -> rusqlite::Result<InstanceId> {
    Ok(row.get_ref(column)?.as_str()?.into())
}

fn task_key(row: &Row<'_>) -> rusqlite::Result<TaskKey> {
    let execution = ExecutionId {
        node: row.get::<_, u32>(1)? as usize,
        serial: row.get::<_, i64>(2)?.unsigned_abs(),
    };
    Ok(TaskKey { instance: instance_id(row, 0)?, execution })
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}
