//! Finds tasks: among the pending writes, in what is cached of the held shards, or in the database.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use advm_protocol::{InstanceId, codec::decode};
use tokio_postgres::Row;

use super::{
    PostgresStore,
    front::{Entry, First, Front, Position},
    pending::is_finished,
    statement::{Statement, key},
};
use crate::{
    store::{Shard, StoreResult, TaskKey, TaskRank, TaskRecord, TaskState},
    vm::ExecutionId,
};

const ROWS_PER_READ: usize = 256;
/// A larger record is read only when it is needed.
const PREFETCH_BYTES: i64 = 16 << 10;
const MAX_CACHED_BYTES: usize = 32 << 20;
const BYTES_PER_ENTRY: usize = 400;

/// Holds only what belongs to held shards, with the pending writes applied.
#[derive(Default)]
pub(super) struct Cache {
    pub summaries: HashMap<InstanceId, Summary>,
    tasks: HashMap<TaskKey, TaskRecord>,
    input_bytes: usize,
    ready: HashMap<Arc<str>, Front>,
    waking: Front,
}

/// What a commit needs to know of its instance.
#[derive(Default)]
pub(super) struct Summary {
    pub history_length: u64,
    /// Each with whether it is open.
    pub unfinished_tasks: BTreeMap<ExecutionId, bool>,
}

impl Cache {
    /// Only between transactions.
    pub fn trim(&mut self) {
        let entries = self.summaries.len() + self.tasks.len();
        if self.input_bytes + entries * BYTES_PER_ENTRY > MAX_CACHED_BYTES {
            (self.summaries, self.tasks, self.input_bytes) = Default::default();
        }
    }

    /// Takes a task out of the indexes, and then puts `task` in.
    pub fn note(&mut self, key: &TaskKey, task: Option<&TaskRecord>) {
        self.waking.set(key, task.and_then(wake_position));
        match task {
            Some(task) => self
                .ready
                .get_mut(&task.name)
                .into_iter()
                .for_each(|front| front.set(key, ready_position(task))),
            None => self.ready.values_mut().for_each(|front| front.set(key, None)),
        }
        self.keep(key, task.filter(|task| task.is_open()).cloned());
    }

    fn keep(&mut self, key: &TaskKey, task: Option<TaskRecord>) {
        self.input_bytes += task.as_ref().map_or(0, |task| task.inputs.byte_len());
        let before = match task {
            Some(task) => self.tasks.insert(key.clone(), task),
            None => self.tasks.remove(key),
        };
        self.input_bytes -= before.map_or(0, |task| task.inputs.byte_len());
    }

    fn front(&mut self, name: Option<&str>) -> &mut Front {
        match name {
            Some(name) => self.ready.entry(name.into()).or_default(),
            None => &mut self.waking,
        }
    }
}

impl Summary {
    fn note(&mut self, execution: ExecutionId, task: Option<&TaskRecord>) {
        match task.filter(|task| !is_finished(task)) {
            Some(task) => self.unfinished_tasks.insert(execution, task.is_open()),
            None => self.unfinished_tasks.remove(&execution),
        };
    }
}

impl PostgresStore {
    pub(super) fn write_task(&mut self, key: &TaskKey, task: Option<&TaskRecord>) {
        self.cache.note(key, task);
        if let Some(summary) = self.cache.summaries.get_mut(&key.instance) {
            summary.note(key.execution, task);
        }
        self.pending.tasks_set_aside.remove(key);
        self.pending.tasks.insert(key.clone(), task.cloned());
    }

    pub(super) fn read_task(&mut self, key: &TaskKey) -> StoreResult<Option<TaskRecord>> {
        if let Some(task) = self.pending.tasks.get(key) {
            return Ok(task.clone());
        }
        if let Some(task) = self.cache.tasks.get(key) {
            return Ok(Some(task.clone()));
        }
        let sql = "SELECT record FROM advm.tasks WHERE (shard, instance, node, serial) = ($1, $2, $3, $4)";
        self.record(&with_execution(Statement::new(sql).instance(&key.instance), key.execution))
    }

    /// Only for an instance of a held shard.
    pub(super) fn summary(&mut self, id: &InstanceId) -> StoreResult<&mut Summary> {
        if !self.cache.summaries.contains_key(id) {
            let summary = self.read_summary(id)?;
            self.cache.summaries.insert(id.clone(), summary);
        }
        Ok(self.cache.summaries.entry(id.clone()).or_default())
    }

    /// The first that is ready under `name`, or without a name the first to wake.
    pub(super) fn first_task(&mut self, name: Option<&str>) -> StoreResult<Option<Entry>> {
        loop {
            let after = match self.cache.front(name).first() {
                First::Known(first) => return Ok(first.cloned()),
                First::After(after) => after.cloned(),
            };
            let stored = self.read_index(name, after)?;
            let position = |task: &TaskRecord| match name {
                Some(name) => ready_position(task).filter(|_| *task.name == *name),
                None => wake_position(task),
            };
            let written = self
                .pending
                .tasks
                .iter()
                .map(|(key, task)| (key, task.as_ref().and_then(position)));
            let changes = written.chain(self.pending.tasks_set_aside.iter().map(|key| (key, None)));
            self.cache.front(name).extend(&stored, stored.len() < ROWS_PER_READ, changes);
        }
    }

    pub(super) fn list_ready(
        &mut self,
        name: &str,
        after: Option<&TaskRank>,
        limit: usize,
    ) -> StoreResult<Vec<TaskKey>> {
        let shards = self.signals.roster.borrow().shards.keys().copied().collect();
        let after =
            after.map(|(priority, offered, key)| ((-i64::from(priority.0), *offered), key.clone()));
        self.connection
            .rows(&head(Some(name), shards, limit, 0, after))?
            .iter()
            .map(task_key)
            .collect()
    }

    /// Leaps from name to name, so that a million tasks cost no more than one. It may name too many.
    pub(super) fn read_ready_names(&mut self) -> StoreResult<Vec<String>> {
        let rows = self.connection.rows(&Statement::new(
            "WITH RECURSIVE names (name) AS (
                 SELECT min(ready_as) FROM advm.tasks
                 UNION ALL
                 SELECT (SELECT min(ready_as) FROM advm.tasks WHERE ready_as > name)
                 FROM names WHERE name IS NOT NULL
             )
             SELECT name, (SELECT record FROM advm.tasks WHERE ready_as = name AND name < ' ' LIMIT 1)
             FROM names WHERE name IS NOT NULL",
        ))?;
        // Where the key is only a hash, the record has the name.
        let name = |row: &Row| {
            let task = row
                .try_get::<_, Option<&[u8]>>(1)?
                .and_then(|bytes| decode::<TaskRecord>(bytes).ok());
            Ok(task.map_or(row.try_get(0)?, |task| task.name.to_string()))
        };
        rows.iter().map(name).collect()
    }

    pub(super) fn read_locally_held(&mut self) -> StoreResult<Vec<TaskKey>> {
        let sql =
            "SELECT instance, node, serial FROM advm.tasks WHERE held_locally AND shard = ANY ($1)";
        let rows = self.connection.rows(&Statement::new(sql).bind(self.lease.shards_to_run()))?;
        let mut keys = rows.iter().map(task_key).collect::<StoreResult<Vec<_>>>()?;
        keys.retain(|key| !self.pending.tasks.contains_key(key));
        let written = self.pending.tasks.values().flatten();
        keys.extend(
            written
                .filter(|task| task.state == TaskState::HeldLocally)
                .map(|task| task.key.clone()),
        );
        Ok(keys)
    }

    fn read_summary(&mut self, id: &InstanceId) -> StoreResult<Summary> {
        let sql = "SELECT $2, node, serial, open FROM advm.tasks
                       WHERE shard = $1 AND instance = $2 AND NOT finished
                   UNION ALL SELECT NULL, NULL, coalesce(max(last), 0), NULL FROM advm.history
                       WHERE shard = $1 AND instance = $2";
        let mut summary = Summary::default();
        for row in self.connection.rows(&Statement::new(sql).instance(id))? {
            match row.try_get(3)? {
                Some(is_open) => {
                    _ = summary.unfinished_tasks.insert(task_key(&row)?.execution, is_open)
                }
                None => summary.history_length = row.try_get::<_, i64>(2)?.cast_unsigned(),
            }
        }
        let first = TaskKey { instance: id.clone(), execution: ExecutionId { node: 0, serial: 0 } };
        for (key, task) in
            self.pending.tasks.range(first..).take_while(|(key, _)| key.instance == *id)
        {
            summary.note(key.execution, task.as_ref());
        }
        Ok(summary)
    }

    fn read_index(&mut self, name: Option<&str>, after: Option<Entry>) -> StoreResult<Vec<Entry>> {
        let head = head(name, self.lease.shards_to_run(), ROWS_PER_READ, PREFETCH_BYTES, after);
        let mut entries = Vec::new();
        for row in self.connection.rows(&head)? {
            let key = task_key(&row)?;
            if !self.pending.tasks.contains_key(&key) {
                let task = row.try_get::<_, Option<&[u8]>>(5)?.and_then(|bytes| decode(bytes).ok());
                self.cache.keep(&key, task);
            }
            entries.push(((row.try_get(3)?, row.try_get(4)?), key));
        }
        Ok(entries)
    }
}

/// The next tasks that are ready under `name`, or without a name the next to wake. Records of up to
/// `record_bytes` come with them.
fn head(
    name: Option<&str>,
    shards: Vec<Shard>,
    limit: usize,
    record_bytes: i64,
    after: Option<Entry>,
) -> Statement {
    let lowest = TaskKey { instance: "".into(), execution: ExecutionId { node: 0, serial: 0 } };
    let ((major, minor), last) = after.unwrap_or(((i64::MIN, 0), lowest));
    let call = |function| {
        Statement::new(function).bind(shards).bind(limit as i64).bind(record_bytes).bind(major)
    };
    let after_last = |call: Statement| {
        with_execution(call.bind(key(last.instance.as_str()).into_owned()), last.execution)
    };
    match name {
        Some(name) => after_last(call("head_of_ready").bind(minor)).bind(key(name).into_owned()),
        None => after_last(call("head_of_waking")),
    }
    .select_from()
}

fn ready_position(task: &TaskRecord) -> Option<Position> {
    task.is_ready().then(|| (-i64::from(task.priority), task.offered))
}

fn wake_position(task: &TaskRecord) -> Option<Position> {
    task.wake_time().map(|time| (time, 0))
}

fn with_execution(statement: Statement, execution: ExecutionId) -> Statement {
    statement.bind(execution.node as i64).bind(execution.serial.cast_signed())
}

fn task_key(row: &Row) -> StoreResult<TaskKey> {
    let (node, serial) = (row.try_get::<_, i64>(1)?, row.try_get::<_, i64>(2)?);
    let execution = ExecutionId { node: node as usize, serial: serial.cast_unsigned() };
    Ok(TaskKey { instance: row.try_get::<_, &str>(0)?.into(), execution })
}
