//! The store in one SQLite file: write-ahead log, and a sync for every commit.
//!
//! Models, instances and envelopes go straight into their tables. Snapshots, history and tasks go
//! through the journal.

mod journal;
mod open;
mod tables;

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    path::Path,
    sync::Arc,
};

use advm_protocol::{
    InstanceId,
    codec::{decode, encode},
};
use rusqlite::{Row, ToSql, params};

use self::{
    journal::Journal,
    tables::{Tables, count, decompress, instance_id, task_key},
};
use super::{
    BACKLOG, Envelope, FinishedTask, InstanceRecord, Listed, Page, Post, Selection, Store,
    StoreError, StoreResult, TaskKey, TaskRank, TaskRecord, TaskState, Time, buffer::Write,
    is_among,
};
use advm_vm::ExecutionId;

pub(super) struct SqliteStore {
    tables: Tables,
    journal: Journal,
    /// After the connection, so that it is released last.
    _lock: File,
}

impl SqliteStore {
    pub fn open(path: &Path) -> Result<Self, String> {
        let refusal = |cause| format!("can't open the store `{}`: {cause}", path.display());
        let (connection, _lock) = open::open(path).map_err(refusal)?;
        let (tables, mut journal) = (Tables(connection), Journal::default());
        journal.buffer(&tables).map_err(|error| refusal(error.to_string()))?;
        Ok(Self { tables, journal, _lock })
    }

    fn write(&mut self, id: &InstanceId, write: Write) -> StoreResult<()> {
        self.journal.write(&self.tables, id, write)
    }

    /// If that fails, the journal stays as it was, and nothing is lost.
    fn empty_journal(&mut self) -> StoreResult<()> {
        let emptied = self.begin().and_then(|()| self.journal.empty_into(&self.tables));
        emptied.and_then(|()| self.commit()).inspect_err(|_| self.roll_back())
    }
}

impl Store for SqliteStore {
    fn is_durable(&self) -> bool {
        true
    }

    fn tidy(&mut self) -> StoreResult<()> {
        if self.journal.is_due() { self.empty_journal() } else { Ok(()) }
    }

    fn close(&mut self) {
        _ = self.empty_journal();
    }

    fn begin(&mut self) -> StoreResult<()> {
        self.tables.execute("BEGIN", [])
    }

    fn commit(&mut self) -> StoreResult<()> {
        self.journal.store(&self.tables)?;
        self.tables.execute("COMMIT", [])
    }

    fn roll_back(&mut self) {
        // SQLite has already done it after some errors.
        _ = self.tables.execute("ROLLBACK", []);
        self.journal = Journal::default();
    }

    fn probe(&mut self) -> StoreResult<()> {
        Ok(self
            .tables
            .0
            .execute_batch(&format!("PRAGMA user_version = {}", open::MIGRATIONS.len()))?)
    }

    fn put_model(&mut self, version: &str, source: &str) -> StoreResult<()> {
        self.tables.execute("INSERT OR IGNORE INTO models VALUES (?, ?)", [version, source])
    }

    fn model(&mut self, version: &str) -> StoreResult<Option<String>> {
        self.tables.value("SELECT source FROM models WHERE version = ?", [version])
    }

    fn model_versions(&mut self, all: bool, after: &str, limit: usize) -> StoreResult<Vec<String>> {
        let table = if all { "models" } else { "activities" };
        let sql =
            format!("SELECT DISTINCT version FROM {table} WHERE version > ? ORDER BY 1 LIMIT ?");
        self.tables.rows(&sql, params![after, count(limit)], |row| row.get(0))
    }

    fn put_activity(&mut self, name: &str, version: &str) -> StoreResult<()> {
        self.tables.execute("INSERT OR REPLACE INTO activities VALUES (?, ?)", [name, version])
    }

    fn activity_version(&mut self, name: &str) -> StoreResult<Option<String>> {
        self.tables.value("SELECT version FROM activities WHERE name = ?", [name])
    }

    fn put_instance(&mut self, record: &Arc<InstanceRecord>) -> StoreResult<()> {
        self.tables.execute(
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
        self.tables.record("SELECT record FROM instances WHERE id = ?", [id.as_str()])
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
        self.tables.rows(&(sql + " ORDER BY place DESC LIMIT ?"), &*parameters, read)
    }

    fn ended_by(&mut self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>> {
        self.tables.rows(
            "SELECT id FROM instances WHERE settled <= ? ORDER BY settled LIMIT ?",
            [time, count(limit)],
            |row| instance_id(row, 0),
        )
    }

    fn remove_instance(&mut self, id: &InstanceId) -> StoreResult<()> {
        // Or the journal would bring its history back.
        if self.journal.buffer(&self.tables)?.changes_of(id).is_some() {
            self.journal.empty_into(&self.tables)?;
        }
        self.journal.buffer(&self.tables)?.forget(id);
        [
            "DELETE FROM instances WHERE id = ?",
            "UPDATE instances SET parent = NULL WHERE parent = ?",
            "DELETE FROM history WHERE instance = ?",
            "DELETE FROM tasks WHERE instance = ? AND NOT open",
            "DELETE FROM finished_tasks WHERE instance = ?",
        ]
        .into_iter()
        .try_for_each(|sql| self.tables.execute(sql, [id.as_str()]))
    }

    fn put_page(&mut self, id: &InstanceId, (page, bytes): Page) -> StoreResult<()> {
        self.write(id, Write::Page(page, bytes))
    }

    fn pages(&mut self, id: &InstanceId) -> StoreResult<Vec<Page>> {
        let changes = self.journal.buffer(&self.tables)?.changes_of(id);
        let mut pages = BTreeMap::<u32, Vec<u8>>::new();
        if !changes.is_some_and(|changes| changes.removes_pages) {
            let sql = "SELECT page, bytes FROM snapshots WHERE instance = ?";
            pages.extend(self.tables.rows(sql, [id.as_str()], |row| Page::try_from(row))?);
        }
        pages.extend(changes.into_iter().flat_map(|changes| changes.pages.clone()));
        Ok(pages.into_iter().filter(|(_, bytes)| !bytes.is_empty()).collect())
    }

    fn remove_pages(&mut self, id: &InstanceId) -> StoreResult<()> {
        self.write(id, Write::RemovePages)
    }

    fn put_history(&mut self, id: &InstanceId, last: u64, chunk: String) -> StoreResult<()> {
        self.write(id, Write::History(last, chunk))
    }

    fn history_after(&mut self, id: &InstanceId, seq: u64) -> StoreResult<Option<String>> {
        let stored: Option<Vec<u8>> = self.tables.value(
            "SELECT events FROM history WHERE instance = ? AND last > ? ORDER BY last LIMIT 1",
            params![id.as_str(), count(seq)],
        )?;
        if let Some(stored) = stored {
            let text = String::from_utf8(decompress(&stored)?);
            return text.map(Some).map_err(|error| StoreError::Unreadable(error.to_string()));
        }
        let changes = self.journal.buffer(&self.tables)?.changes_of(id);
        let buffered = changes.and_then(|it| it.history.iter().find(|(last, _)| *last > seq));
        Ok(buffered.map(|(_, chunk)| chunk.clone()))
    }

    fn history_length(&mut self, id: &InstanceId) -> StoreResult<u64> {
        self.journal.buffer(&self.tables)?.history_length(&mut self.tables, id)
    }

    fn trim_history(&mut self, id: &InstanceId, seq: u64) -> StoreResult<()> {
        self.tables.execute(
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
        self.tables.execute(
            "INSERT INTO envelopes (instance, due, post) VALUES (?, ?, ?)",
            params![to.as_str(), due, encode(post)?],
        )?;
        Ok(self.tables.0.last_insert_rowid())
    }

    fn take_envelopes(&mut self, now: Time, limit: usize) -> StoreResult<Vec<Envelope>> {
        let sql = "SELECT number, instance, post FROM envelopes WHERE due <= ? ORDER BY due, number LIMIT ?";
        let mut envelopes = Vec::new();
        for (number, to, post) in self.tables.rows(sql, [now, count(limit)], |row| {
            Ok((row.get(0)?, instance_id(row, 1)?, row.get::<_, Vec<u8>>(2)?))
        })? {
            self.tables.execute("UPDATE envelopes SET due = NULL WHERE number = ?", [number])?;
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
        self.tables.value("SELECT min(due) FROM envelopes WHERE due IS NOT NULL", [])
    }

    fn remove_envelope(&mut self, _: &InstanceId, number: i64) -> StoreResult<()> {
        self.tables.execute("DELETE FROM envelopes WHERE number = ?", [number])
    }

    fn remove_timers(
        &mut self,
        to: &InstanceId,
        only: Option<&BTreeSet<ExecutionId>>,
    ) -> StoreResult<()> {
        let timers: Vec<(i64, Vec<u8>)> = self.tables.rows(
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

    fn put_task(&mut self, task: &Arc<TaskRecord>) -> StoreResult<()> {
        self.write(&task.key.instance, Write::Task(task.clone()))
    }

    fn task(&mut self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>> {
        self.journal.buffer(&self.tables)?.task(&mut self.tables, key)
    }

    fn may_have_task(&mut self, key: &TaskKey) -> StoreResult<bool> {
        self.journal.buffer(&self.tables)?.has_task(&mut self.tables, key)
    }

    fn finish_task(&mut self, key: &TaskKey, finished: FinishedTask) -> StoreResult<()> {
        self.write(&key.instance, Write::FinishTask(key.execution, finished))
    }

    fn finished_task(&mut self, key: &TaskKey) -> StoreResult<Option<FinishedTask>> {
        let changes = self.journal.buffer(&self.tables)?.changes_of(&key.instance);
        let buffered = changes.and_then(|changes| changes.finished_task(key.execution));
        buffered.map_or_else(|| self.tables.finished_task(key), |task| Ok(Some(task)))
    }

    fn remove_task(&mut self, key: &TaskKey) -> StoreResult<()> {
        self.write(&key.instance, Write::RemoveTask(key.execution))
    }

    fn set_task_aside(&mut self, key: &TaskKey) -> StoreResult<()> {
        self.write(&key.instance, Write::SetTaskAside(key.execution))
    }

    fn ready_task(&mut self, name: &str) -> StoreResult<Option<TaskKey>> {
        let first = self.journal.buffer(&self.tables)?.first_task(&mut self.tables, Some(name))?;
        Ok(first.map(|(_, key)| key))
    }

    fn ready_tasks(
        &mut self,
        name: &str,
        after: Option<&TaskRank>,
        limit: usize,
    ) -> StoreResult<Vec<TaskKey>> {
        self.journal.buffer(&self.tables)?.ready_tasks(&mut self.tables, name, after, limit)
    }

    /// Leaps from name to name, so that a million tasks cost no more than one.
    fn ready_task_names(&mut self) -> StoreResult<Vec<String>> {
        let buffered = self.journal.buffer(&self.tables)?.ready_names();
        let mut names: BTreeSet<_> = buffered.map(String::from).collect();
        let (sql, mut name) = ("SELECT min(ready_as) FROM tasks WHERE ready_as > ?", String::new());
        while let Some(next) = self.tables.value(sql, [&name])? {
            name = next;
            if self.ready_task(&name)?.is_some() {
                names.insert(name.clone());
            }
        }
        Ok(names.into_iter().collect())
    }

    fn open_tasks(&mut self, instance: &InstanceId) -> StoreResult<Vec<TaskKey>> {
        self.journal.buffer(&self.tables)?.open_tasks(&mut self.tables, instance)
    }

    fn locally_held_tasks(&mut self) -> StoreResult<Vec<TaskKey>> {
        let sql = "SELECT instance, node, serial FROM tasks WHERE held_locally";
        let stored = self.tables.rows(sql, [], task_key)?;
        let buffer = self.journal.buffer(&self.tables)?;
        Ok(buffer.tasks_among(stored, |task| task.state == TaskState::HeldLocally))
    }

    fn next_task_to_wake(&mut self) -> StoreResult<Option<(Time, TaskKey)>> {
        let first = self.journal.buffer(&self.tables)?.first_task(&mut self.tables, None)?;
        Ok(first.map(|((time, _), key)| (time, key)))
    }
}
