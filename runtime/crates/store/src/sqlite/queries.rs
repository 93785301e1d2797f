//! The SQLite store for those who only look.

use std::sync::Arc;

use advm_protocol::InstanceId;
use async_trait::async_trait;
use rusqlite::{Connection, ToSql, params};

use crate::{
    compression::decompress_text,
    contract::{
        partition::TaskIndex,
        queries::{Listed, Queries, Selection},
        rows::InstanceRows,
    },
    error::{StoreError, StoreResult},
    records::{
        instance::InstanceRecord,
        task::{
            FinishedTask, IndexEntry, TaskKey, TaskRecord, end_of_range, finished_task_in_rows,
        },
    },
    shard::PartitionPlace,
    sqlite::{
        readers::Readers,
        rows::{
            bytes_of, query_rows, query_value, read_history_length, read_index, read_instance,
            read_record,
        },
    },
};

pub(super) struct SqliteQueries(pub Readers);

#[async_trait]
impl Queries for SqliteQueries {
    async fn model(&self, version: &str) -> StoreResult<Option<String>> {
        let version = version.to_owned();
        let sql = "SELECT CAST(source AS BLOB) FROM models WHERE version = ?";
        let source = self.0.read(move |it| query_value::<Vec<u8>>(it, sql, [version])).await?;
        let source = source.map(String::from_utf8).transpose();
        source.map_err(|error| StoreError::Unreadable(error.to_string()))
    }

    async fn model_versions(
        &self,
        all: bool,
        after: &str,
        limit: usize,
    ) -> StoreResult<Vec<String>> {
        let table = if all { "models" } else { "activities" };
        let sql =
            format!("SELECT DISTINCT version FROM {table} WHERE version > ? ORDER BY 1 LIMIT ?");
        let after = after.to_owned();
        let read = move |connection: &Connection| {
            query_rows(connection, &sql, params![after, signed(limit)], |row| row.get(0))
        };
        self.0.read(read).await
    }

    async fn activity_version(&self, name: &str) -> StoreResult<Option<String>> {
        let name = name.to_owned();
        let sql = "SELECT version FROM activities WHERE name = ?";
        self.0.read(move |connection| query_value(connection, sql, [name])).await
    }

    async fn record(&self, id: &InstanceId) -> StoreResult<Option<Arc<InstanceRecord>>> {
        let id = id.clone();
        self.0.read(move |connection| read_record(connection, &id)).await
    }

    async fn instances(&self, selection: Selection) -> StoreResult<Vec<Listed>> {
        self.0.read(move |connection| list(connection, &selection)).await
    }

    async fn rows(&self, id: &InstanceId) -> StoreResult<InstanceRows> {
        let id = id.clone();
        self.0.read(move |it| read_instance(&*it.unchecked_transaction()?, &id)).await
    }

    async fn history_after(&self, id: &InstanceId, seq: u64) -> StoreResult<Option<String>> {
        let id = id.clone();
        let read = move |connection: &Connection| {
            let sql =
                "SELECT events FROM history WHERE instance = ? AND last > ? ORDER BY last LIMIT 1";
            let chunk = query_value::<Vec<u8>>(connection, sql, params![id.as_str(), signed(seq)])?;
            chunk.as_deref().map(decompress_text).transpose()
        };
        self.0.read(read).await
    }

    async fn history_length(&self, id: &InstanceId) -> StoreResult<u64> {
        let id = id.clone();
        self.0.read(move |connection| read_history_length(connection, &id)).await
    }

    async fn task(&self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>> {
        let key = key.clone();
        let read = move |connection: &Connection| {
            let sql = "SELECT record FROM tasks WHERE instance = ? AND node = ? AND serial = ?";
            let execution = key.execution;
            let parameters =
                params![key.instance.as_str(), signed(execution.node), signed(execution.serial)];
            let mut tasks = query_rows(connection, sql, parameters, |row| {
                Ok(TaskRecord::from_row(&key, bytes_of(row, 0)?))
            })?;
            Ok(tasks.pop().transpose()?)
        };
        self.0.read(read).await
    }

    async fn finished_task(&self, key: &TaskKey) -> StoreResult<Option<FinishedTask>> {
        let key = key.clone();
        let read = move |connection: &Connection| {
            let sql = "SELECT tasks FROM finished_tasks
                       WHERE instance = ?1 AND last BETWEEN ?2 AND ?3 AND first <= ?2";
            let serial = key.execution.serial;
            let range =
                params![key.instance.as_str(), signed(serial), signed(end_of_range(serial))];
            let rows = query_rows(connection, sql, range, |row| row.get(0))?;
            Ok(finished_task_in_rows(&rows, key.execution)?)
        };
        self.0.read(read).await
    }

    async fn ready_tasks(
        &self,
        name: &str,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>> {
        let index = TaskIndex::Ready(name.into());
        self.0.read(move |it| read_index(it, PartitionPlace::WHOLE, &index, &after, limit)).await
    }

    /// Leaps from name to name, so that a million tasks cost no more than one.
    async fn ready_task_names(&self) -> StoreResult<Vec<String>> {
        let sql = "WITH RECURSIVE names (name) AS (
                       SELECT min(ready_as) FROM tasks WHERE ready_as >= ''
                       UNION ALL
                       SELECT (SELECT min(ready_as) FROM tasks WHERE ready_as > name)
                       FROM names WHERE name IS NOT NULL
                   )
                   SELECT name FROM names WHERE name IS NOT NULL";
        let read = move |connection: &Connection| {
            query_rows(connection, sql, [], |row| {
                Ok(String::from_utf8_lossy(bytes_of(row, 0)?).into_owned())
            })
        };
        self.0.read(read).await
    }
}

fn list(connection: &Connection, selection: &Selection) -> StoreResult<Vec<Listed>> {
    let status = selection.status.map(|status| status.to_string());
    let before = selection.before.unwrap_or(i64::MAX);
    let limit = signed(selection.limit);
    let equalities = [
        ("parent", selection.parent.as_ref().map(InstanceId::as_str)),
        ("status", status.as_deref()),
        ("activity", selection.activity.as_deref()),
    ];
    let mut sql = String::from("SELECT place, id, blocks_caller FROM instances WHERE place < ?");
    let mut parameters: Vec<&dyn ToSql> = vec![&before];
    for (column, value) in equalities.iter().filter(|(_, value)| value.is_some()) {
        // Only the first may use its index: they are listed from most to least selective.
        let no_index = if parameters.len() > 1 { "+" } else { "" };
        sql += &format!(" AND {no_index}{column} = ?");
        parameters.push(value);
    }
    if selection.only_unsettled {
        sql += " AND settled IS NULL";
    }
    sql += " ORDER BY place DESC LIMIT ?";
    parameters.push(&limit);
    query_rows(connection, &sql, &*parameters, |row| {
        let id = String::from_utf8_lossy(bytes_of(row, 1)?).as_ref().into();
        Ok(Listed { place: row.get(0)?, id, blocks_caller: row.get(2)? })
    })
}

/// SQLite's integers are signed.
fn signed(number: impl TryInto<i64>) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}
