//! One partition's view of the stand-in.

use std::sync::Arc;

use advm_protocol::InstanceId;
use advm_store::{
    batch::Batch,
    cluster::{database::PartitionShards, session::FenceId, writer::PartitionWriter},
    contract::{
        partition::{DueSearch, Found, PartitionStore, TaskIndex},
        rows::InstanceRows,
    },
    error::StoreResult,
    records::{
        message::{Due, OutboxMessage},
        task::{IndexEntry, TaskKey},
    },
    time::{LATEST, Time},
};
use async_trait::async_trait;

use crate::store::{
    connection::Connection,
    reads::{due_messages, first_messages, message, read_index, rows},
    tables::{MessageKind, MessageRow, Tables},
    wire::StatementKind,
};

pub struct StandInPartition {
    pub writer: Writer,
    pub connection: Connection,
    pub shards: Arc<PartitionShards>,
}

pub enum Writer {
    Fenced(PartitionWriter),
    /// No other node shares the store. The number names the partition's journal.
    Alone(FenceId),
}

impl StandInPartition {
    async fn search<T: Send + 'static>(
        &self,
        search: impl Fn(&Tables, &PartitionShards) -> T + Send + Sync + 'static,
    ) -> StoreResult<T> {
        let shards = self.shards.clone();
        self.connection.read(move |tables| search(tables, &shards)).await
    }
}

#[async_trait]
impl PartitionStore for StandInPartition {
    async fn commit(&self, batch: Batch) -> StoreResult<()> {
        match self.writer {
            Writer::Fenced(ref writer) => writer.commit(batch).await,
            Writer::Alone(_) if batch.is_empty() => Ok(()),
            Writer::Alone(journal) => {
                self.connection
                    .run(StatementKind::Commit, move |data| data.write(journal, &batch))
                    .await
            }
        }
    }

    async fn load(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<InstanceRows>> {
        self.connection.read(move |tables| ids.iter().map(|id| rows(tables, id)).collect()).await
    }

    async fn due_messages(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<Vec<OutboxMessage>>> {
        let read = move |tables: &Tables| ids.iter().map(|id| due_messages(tables, id)).collect();
        self.connection.read(read).await
    }

    async fn waiting_signals(&self, id: InstanceId, topic: i64) -> StoreResult<Vec<OutboxMessage>> {
        let waits = move |row: &MessageRow| {
            row.due == Some(Due::WHEN_THERE_IS_ROOM) && row.topic == Some(topic)
        };
        self.connection.read(move |tables| first_messages(tables, &id, waits)).await
    }

    async fn find_due(&self, searches: Vec<DueSearch>) -> StoreResult<Vec<Vec<Found>>> {
        self.search(move |tables, shards| {
            searches.iter().map(|search| find_due(tables, shards, search)).collect()
        })
        .await
    }

    async fn next_timer(&self, time: Time) -> StoreResult<Option<Time>> {
        self.search(move |tables, shards| {
            let own = tables.messages.values().filter(|row| shards.running.contains(&row.shard));
            own.filter_map(|row| row.due).filter(|due| *due > time.max(0) && *due <= LATEST).min()
        })
        .await
    }

    async fn read_index(
        &self,
        index: TaskIndex,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>> {
        self.search(move |tables, shards| {
            read_index(tables, |shard| shards.running.contains(&shard), &index, &after, limit)
        })
        .await
    }

    async fn locally_held_tasks(&self) -> StoreResult<Vec<TaskKey>> {
        self.search(|tables, shards| {
            let held = tables.tasks.iter().filter(|(_, row)| row.is_held_locally);
            let own = held.filter(|(_, row)| shards.running.contains(&row.shard));
            own.map(|(key, _)| key.clone()).collect()
        })
        .await
    }

    async fn ended_by(&self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>> {
        self.search(move |tables, PartitionShards { running, vacant }| {
            let instances = tables.instances.iter();
            let own = instances
                .filter(|(_, row)| running.contains(&row.shard) || vacant.contains(&row.shard));
            let mut settled = Vec::from_iter(own.filter_map(|(id, row)| Some((row.settled?, id))));
            settled.sort();
            let ended = settled.into_iter().take_while(|(settled, _)| *settled <= time);
            ended.take(limit).map(|(_, id)| id.clone()).collect()
        })
        .await
    }
}

fn find_due(tables: &Tables, shards: &PartitionShards, search: &DueSearch) -> Vec<Found> {
    // In a shard whose pool has no node, nothing moves but what ends an instance.
    let helps_to_end = |id: &InstanceId, row: &MessageRow| match row.kind {
        MessageKind::Terminate => true,
        MessageKind::Child => tables.instances.get(id).is_some_and(|parent| parent.has_ended),
        MessageKind::Other => false,
    };
    let is_found = |((id, _), row): &(&(InstanceId, i64), &MessageRow)| {
        row.due.is_some_and(|due| (search.earliest..=search.latest).contains(&due))
            && !search.except.contains(id)
            && (shards.running.contains(&row.shard)
                || (shards.vacant.contains(&row.shard) && helps_to_end(id, row)))
    };
    let mut due = Vec::from_iter(tables.messages.iter().filter(is_found));
    due.sort_by_key(|(_, row)| (row.due, row.place));
    let found = due.into_iter().take(search.limit).map(|((id, number), row)| {
        if row.due == Due::First.column() {
            Found::Terminate(message(id, *number, row))
        } else {
            Found::Receiver(id.clone())
        }
    });
    found.collect()
}
