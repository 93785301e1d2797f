//! One partition's view of PostgreSQL.

use advm_protocol::InstanceId;
use async_trait::async_trait;
use tokio_postgres::Row;

use crate::{
    batch::Batch,
    cluster::writer::PartitionWriter,
    contract::{
        partition::{DueSearch, Found, PartitionStore, TaskIndex},
        rows::{InstanceRows, MESSAGES_PER_READ},
    },
    error::StoreResult,
    postgres::{
        pool::Pool,
        rows::{key_of, load, message_of, read_index},
        statement::Statement,
    },
    records::{
        message::{Due, OutboxMessage},
        task::{IndexEntry, TaskKey},
    },
    shard::{Shard, index_key},
    time::{LATEST, Time},
};

pub(super) struct PostgresPartition {
    pub writer: PartitionWriter,
    pub pool: Pool,
    /// See `PartitionShards`.
    pub running: Vec<Shard>,
    pub vacant: Vec<Shard>,
}

#[async_trait]
impl PartitionStore for PostgresPartition {
    async fn commit(&self, batch: Batch) -> StoreResult<()> {
        self.writer.commit(batch).await
    }

    async fn load(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<InstanceRows>> {
        load(&self.pool, ids).await
    }

    async fn due_messages(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<Vec<OutboxMessage>>> {
        let call = Statement::new("load_messages").instances(ids.iter());
        let decode = move |rows: Vec<Row>| {
            let mut messages = vec![Vec::new(); ids.len()];
            for row in &rows {
                let index = row.try_get::<_, i64>("place")? as usize - 1;
                messages[index].push(message_of(&ids[index], row)?);
            }
            Ok(messages)
        };
        self.pool.read(call.bind(MESSAGES_PER_READ as i64).select_from(), decode).await
    }

    async fn waiting_signals(&self, id: InstanceId, topic: i64) -> StoreResult<Vec<OutboxMessage>> {
        // The sum keeps the planner from choosing the index by time.
        let sql = "SELECT number AS major, due AS minor, sent, post AS bytes FROM advm.envelopes
                   WHERE shard = $1 AND instance = $2 AND due + 0 = $3 AND topic = $4
                   ORDER BY seq LIMIT $5";
        let read = Statement::new(sql)
            .instance(&id)
            .bind(Due::WHEN_THERE_IS_ROOM)
            .bind(topic)
            .bind(MESSAGES_PER_READ as i64);
        self.pool.rows(read, move |row| message_of(&id, row)).await
    }

    async fn find_due(&self, searches: Vec<DueSearch>) -> StoreResult<Vec<Vec<Found>>> {
        let mut read = Statement::new("");
        for (index, search) in searches.iter().enumerate() {
            let union = if index == 0 { "" } else { " UNION ALL " };
            read.sql += &format!("{union}SELECT {index} AS search, * FROM ");
            read.append_call(
                Statement::new("head_of_due")
                    .bind(self.running.clone())
                    .bind(self.vacant.clone())
                    .column(&search.except, |id| index_key(id.as_str()).into_owned())
                    .bind(search.earliest)
                    .bind(search.latest)
                    .bind(search.limit as i64),
            );
        }
        let decode = move |rows: Vec<Row>| {
            let mut found: Vec<_> = searches.iter().map(|_| Vec::new()).collect();
            for row in &rows {
                let id = InstanceId::from(row.try_get::<_, &str>("id")?);
                let index = row.try_get::<_, i32>("search")? as usize;
                found[index].push(match Due::from_column(row.try_get("minor")?) {
                    Due::First => Found::Terminate(message_of(&id, row)?),
                    _ => Found::Receiver(id),
                });
            }
            Ok(found)
        };
        self.pool.read(read, decode).await
    }

    async fn next_timer(&self, time: Time) -> StoreResult<Option<Time>> {
        let call = Statement::new("head_of_timers").bind(self.running.clone());
        self.pool.value(call.bind(time.max(0)).bind(LATEST).select_from()).await
    }

    async fn read_index(
        &self,
        index: TaskIndex,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>> {
        // Without shards, the search would pass over every other partition's tasks in vain.
        if self.running.is_empty() {
            return Ok(Vec::new());
        }
        read_index(&self.pool, self.running.clone(), &index, &after, limit).await
    }

    async fn locally_held_tasks(&self) -> StoreResult<Vec<TaskKey>> {
        let sql =
            "SELECT instance, node, serial FROM advm.tasks WHERE held_locally AND shard = ANY ($1)";
        self.pool.rows(Statement::new(sql).bind(self.running.clone()), key_of).await
    }

    async fn ended_by(&self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>> {
        let sql = "SELECT id FROM advm.instances WHERE settled <= $1 AND shard + 0 = ANY ($2)
                   ORDER BY settled LIMIT $3";
        let shards = [&self.running[..], &self.vacant[..]].concat();
        let read = Statement::new(sql).bind(time).bind(shards).bind(limit as i64);
        self.pool.rows(read, |row| Ok(row.try_get::<_, &str>(0)?.into())).await
    }
}
