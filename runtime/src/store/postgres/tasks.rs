//! Reads of tasks from the database.

use std::sync::Arc;

use advm_protocol::{InstanceId, codec::decode};
use tokio_postgres::Row;

use super::{
    PostgresStore,
    connection::BlockingConnection,
    lease::Lease,
    statement::{Statement, key},
};
use crate::store::{
    FinishedTask, Shard, StoreResult, TaskKey, TaskRank, TaskRecord, TaskState,
    buffer::{Entry, Rows, Summary, end_of_span, entry_of, finished_task_in, lowest_entry},
};
use advm_vm::ExecutionId;

/// A larger record is read only when it is needed.
const PREFETCH_BYTES: i64 = 16 << 10;

/// Its queues hold only the tasks of the shards that this node runs.
pub(super) struct HeldRows<'a> {
    pub connection: &'a mut BlockingConnection,
    pub lease: &'a Lease,
}

impl Rows for HeldRows<'_> {
    fn summary(&mut self, id: &InstanceId) -> StoreResult<Summary> {
        let sql = "SELECT $2, node, serial, open FROM advm.tasks
                       WHERE shard = $1 AND instance = $2
                   UNION ALL SELECT NULL, NULL, coalesce(max(last), 0), NULL FROM advm.history
                       WHERE shard = $1 AND instance = $2";
        let mut summary = Summary::default();
        for row in self.connection.rows(&Statement::new(sql).instance(id))? {
            match row.try_get(3)? {
                Some(is_open) => summary.tasks.push((task_key(&row)?.execution, is_open)),
                None => summary.history_length = row.try_get::<_, i64>(2)?.cast_unsigned(),
            }
        }
        Ok(summary)
    }

    fn task(&mut self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>> {
        let sql = "SELECT record FROM advm.tasks WHERE (shard, instance, node, serial) = ($1, $2, $3, $4)";
        self.connection
            .record(&with_execution(Statement::new(sql).instance(&key.instance), key.execution))
    }

    fn index(
        &mut self,
        name: Option<&str>,
        after: &Entry,
        limit: usize,
    ) -> StoreResult<Vec<(Entry, Option<Arc<TaskRecord>>)>> {
        let head = head(name, self.lease.shards_to_run(), limit, PREFETCH_BYTES, after);
        let entry = |row: &Row| {
            let task = row.try_get::<_, Option<&[u8]>>(5)?.and_then(|bytes| decode(bytes).ok());
            Ok((((row.try_get(3)?, row.try_get(4)?), task_key(row)?), task))
        };
        self.connection.rows(&head)?.iter().map(entry).collect()
    }
}

impl PostgresStore {
    pub(super) fn read_finished_task(
        &mut self,
        key: &TaskKey,
    ) -> StoreResult<Option<FinishedTask>> {
        let sql = "SELECT tasks FROM advm.finished_tasks
                   WHERE shard = $1 AND instance = $2 AND last BETWEEN $3 AND $4 AND first <= $3";
        let serial = key.execution.serial;
        let statement = Statement::new(sql)
            .instance(&key.instance)
            .bind(serial.cast_signed())
            .bind(end_of_span(serial).cast_signed());
        finished_task_in(&self.connection.column(&statement)?, key.execution)
    }

    pub(super) fn list_ready(
        &mut self,
        name: &str,
        after: Option<&TaskRank>,
        limit: usize,
    ) -> StoreResult<Vec<TaskKey>> {
        let shards = self.signals.roster.borrow().shards.keys().copied().collect();
        let after = after.map_or_else(lowest_entry, entry_of);
        self.connection
            .rows(&head(Some(name), shards, limit, 0, &after))?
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
        let stored = rows.iter().map(task_key).collect::<StoreResult<_>>()?;
        Ok(self.buffer.tasks_among(stored, |task| task.state == TaskState::HeldLocally))
    }
}

/// The next tasks that are ready under `name`, or without a name the next to wake. Records of up to
/// `record_bytes` come with them.
fn head(
    name: Option<&str>,
    shards: Vec<Shard>,
    limit: usize,
    record_bytes: i64,
    ((major, minor), last): &Entry,
) -> Statement {
    let call = |function| {
        Statement::new(function).bind(shards).bind(limit as i64).bind(record_bytes).bind(*major)
    };
    let after_last = |call: Statement| {
        with_execution(call.bind(key(last.instance.as_str()).into_owned()), last.execution)
    };
    match name {
        Some(name) => after_last(call("head_of_ready").bind(*minor)).bind(key(name).into_owned()),
        None => after_last(call("head_of_waking")),
    }
    .select_from()
}

fn with_execution(statement: Statement, execution: ExecutionId) -> Statement {
    statement.bind(execution.node as i64).bind(execution.serial.cast_signed())
}

fn task_key(row: &Row) -> StoreResult<TaskKey> {
    let (node, serial) = (row.try_get::<_, i64>(1)?, row.try_get::<_, i64>(2)?);
    let execution = ExecutionId { node: node as usize, serial: serial.cast_unsigned() };
    Ok(TaskKey { instance: row.try_get::<_, &str>(0)?.into(), execution })
}
