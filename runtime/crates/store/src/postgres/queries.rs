//! PostgreSQL for those who only look.

use std::sync::Arc;

use advm_protocol::InstanceId;
use async_trait::async_trait;
use tokio::sync::watch;
use tokio_postgres::Row;

use crate::{
    compression::decompress_text,
    contract::{
        cluster::{ClusterQueries, Revision},
        partition::TaskIndex,
        queries::{Listed, Queries, Selection},
        rows::InstanceRows,
    },
    error::{StoreError, StoreResult},
    membership::Membership,
    postgres::{
        pool::Pool,
        rows::{load, read_index, record_of},
        statement::Statement,
    },
    records::{
        instance::InstanceRecord,
        task::{
            FinishedTask, IndexEntry, TaskKey, TaskRecord, end_of_range, finished_task_in_rows,
        },
    },
    shard::{Shard, index_key},
};

/// The children of `$2`, whose shard is `$1`.
const IS_CHILD: &str = "parent = $2 AND EXISTS (SELECT FROM advm.instances p
    WHERE p.shard = $1 AND p.id = $2
        AND coalesce(c.parent_started = p.started, c.place > p.place))";

pub(super) struct PostgresQueries {
    pub pool: Pool,
    pub membership: watch::Receiver<Arc<Membership>>,
}

#[async_trait]
impl Queries for PostgresQueries {
    async fn model(&self, version: &str) -> StoreResult<Option<String>> {
        let read = Statement::new("SELECT source FROM advm.models WHERE version = $1");
        let source = self.pool.value::<Vec<u8>>(read.bind(index_key(version).into_owned())).await?;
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
        let sql = format!(
            "SELECT DISTINCT version FROM advm.{table} WHERE version > $1 ORDER BY 1 LIMIT $2"
        );
        self.pool.column(Statement::new(sql).bind(after.to_owned()).bind(limit as i64)).await
    }

    async fn activity_version(&self, name: &str) -> StoreResult<Option<String>> {
        let read = Statement::new("SELECT version FROM advm.activities WHERE name = $1");
        self.pool.value(read.bind(index_key(name).into_owned())).await
    }

    async fn record(&self, id: &InstanceId) -> StoreResult<Option<Arc<InstanceRecord>>> {
        let sql = "SELECT id, activity, parent, record AS bytes FROM advm.instances
                   WHERE shard = $1 AND id = $2";
        Ok(self.pool.rows(Statement::new(sql).instance(id), record_of).await?.pop())
    }

    async fn instances(&self, selection: Selection) -> StoreResult<Vec<Listed>> {
        let filters = [
            (selection.parent.is_some(), IS_CHILD),
            (selection.status.is_some(), "status = $3"),
            (selection.activity.is_some(), "activity = $4"),
            (selection.only_unsettled, "settled IS NULL"),
            (true, "place < $5"),
        ];
        let filters: Vec<_> =
            filters.iter().filter(|(applies, _)| *applies).map(|(_, sql)| *sql).collect();
        let sql = format!(
            "SELECT place, id, blocks_caller FROM advm.instances c WHERE {} ORDER BY place DESC LIMIT $6",
            filters.join(" AND ")
        );
        let read = Statement::new(sql)
            .instance(&selection.parent.unwrap_or_default())
            .bind(selection.status.map(|status| status.to_string()))
            .bind(selection.activity.map(|activity| index_key(&activity).into_owned()))
            .bind(selection.before.unwrap_or(i64::MAX))
            .bind(i64::try_from(selection.limit).ok());
        let listed = |row: &Row| {
            let id = row.try_get::<_, &str>(1)?.into();
            Ok(Listed { place: row.try_get(0)?, id, blocks_caller: row.try_get(2)? })
        };
        self.pool.rows(read, listed).await
    }

    async fn rows(&self, id: &InstanceId) -> StoreResult<InstanceRows> {
        Ok(load(&self.pool, vec![id.clone()]).await?.pop().unwrap_or_default())
    }

    async fn history_after(&self, id: &InstanceId, seq: u64) -> StoreResult<Option<String>> {
        let sql = "SELECT events, compressed FROM advm.history
                   WHERE shard = $1 AND instance = $2 AND last > $3 ORDER BY last LIMIT 1";
        let read = Statement::new(sql).instance(id).bind(i64::try_from(seq).unwrap_or(i64::MAX));
        let chunk = |row: &Row| match row.try_get(1)? {
            Some(compressed) => decompress_text(compressed),
            None => Ok(row.try_get(0)?),
        };
        Ok(self.pool.rows(read, chunk).await?.pop())
    }

    async fn history_length(&self, id: &InstanceId) -> StoreResult<u64> {
        let sql = "SELECT max(last) FROM advm.history WHERE shard = $1 AND instance = $2";
        Ok(self.pool.value(Statement::new(sql).instance(id)).await?.map_or(0, i64::cast_unsigned))
    }

    async fn task(&self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>> {
        let sql = "SELECT record FROM advm.tasks
                   WHERE (shard, instance, node, serial) = ($1, $2, $3, $4)";
        let read = Statement::new(sql).instance(&key.instance).execution(key.execution);
        let key = key.clone();
        let task = move |row: &Row| Ok(TaskRecord::from_row(&key, row.try_get(0)?)?);
        Ok(self.pool.rows(read, task).await?.pop())
    }

    async fn finished_task(&self, key: &TaskKey) -> StoreResult<Option<FinishedTask>> {
        let sql = "SELECT tasks FROM advm.finished_tasks
                   WHERE shard = $1 AND instance = $2 AND last BETWEEN $3 AND $4 AND first <= $3";
        let serial = key.execution.serial;
        let read = Statement::new(sql)
            .instance(&key.instance)
            .bind(serial.cast_signed())
            .bind(end_of_range(serial).cast_signed());
        Ok(finished_task_in_rows(&self.pool.column(read).await?, key.execution)?)
    }

    async fn ready_tasks(
        &self,
        name: &str,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>> {
        let shards = self.membership.borrow().shards.keys().copied().collect();
        read_index(&self.pool, shards, &TaskIndex::Ready(name.into()), &after, limit).await
    }

    /// Leaps from name to name, so that a million tasks cost no more than one.
    async fn ready_task_names(&self) -> StoreResult<Vec<String>> {
        let sql = "
            WITH RECURSIVE names (name) AS (
                SELECT min(ready_as) FROM advm.tasks
                UNION ALL
                SELECT (SELECT min(ready_as) FROM advm.tasks WHERE ready_as > name)
                FROM names WHERE name IS NOT NULL
            )
            SELECT name, (SELECT record FROM advm.tasks WHERE ready_as = name AND name < ' ' LIMIT 1)
            FROM names WHERE name IS NOT NULL";
        // Where the key is only a hash, the record has the name.
        let name = |row: &Row| {
            let bytes = row.try_get::<_, Option<&[u8]>>(1)?;
            let task = bytes.and_then(|bytes| TaskRecord::decode(bytes).ok());
            Ok(task.map_or(row.try_get(0)?, |task| task.name.to_string()))
        };
        self.pool.rows(Statement::new(sql), name).await
    }
}

#[async_trait]
impl ClusterQueries for PostgresQueries {
    async fn changed_records(&self, seen: Vec<(InstanceId, i64)>) -> StoreResult<Vec<Revision>> {
        let call = Statement::new("load_changed_records")
            .instances(seen.iter().map(|(id, _)| id))
            .column(&seen, |(_, revision)| *revision);
        let revision = move |row: &Row| {
            let id = seen[row.try_get::<_, i64>("place")? as usize - 1].0.clone();
            Ok(match row.try_get("major")? {
                Some(number) => Revision { id, number, record: Some(record_of(row)?) },
                None => Revision { id, number: 0, record: None },
            })
        };
        self.pool.rows(call.select_from(), revision).await
    }

    async fn shards_with_tasks(
        &self,
        names: &[Arc<str>],
        shards: Vec<Shard>,
        limit: usize,
    ) -> StoreResult<Vec<Shard>> {
        let call = Statement::new("head_of_shards")
            .column(names, |name| index_key(name).into_owned())
            .bind(shards)
            .bind(limit as i64);
        self.pool.column(call.select_from()).await
    }
}
