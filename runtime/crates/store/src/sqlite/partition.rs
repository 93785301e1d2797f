//! One partition's view of the SQLite store.

use std::ops::ControlFlow;

use advm_protocol::InstanceId;
use async_trait::async_trait;
use foldhash::HashSet;
use rusqlite::{Connection, params};

use crate::{
    batch::Batch,
    contract::{
        partition::{DueSearch, Found, PartitionStore, TaskIndex},
        rows::{InstanceRows, MESSAGES_PER_READ},
    },
    error::StoreResult,
    records::{
        message::{Due, OutboxMessage},
        task::{IndexEntry, TaskKey},
    },
    shard::PartitionPlace,
    sqlite::{
        readers::Readers,
        rows::{
            key_of, message_of, query_rows, read_due_messages, read_index, read_instance,
            until_full, visit_rows,
        },
        writer::Writer,
        writes::Writes,
    },
    time::{LATEST, Time},
};

/// After this many timers of other partitions, the time of the next one is answer enough.
const MAX_TIMERS_PASSED: usize = 1024;

pub(super) struct SqlitePartition {
    pub place: PartitionPlace,
    pub writer: Writer,
    pub readers: Readers,
}

#[async_trait]
impl PartitionStore for SqlitePartition {
    async fn commit(&self, batch: Batch) -> StoreResult<()> {
        if batch.is_empty() {
            return Ok(());
        }
        self.writer.commit(Writes::of(batch, self.place.index)?).await
    }

    async fn load(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<InstanceRows>> {
        let load = move |connection: &Connection| {
            let transaction = connection.unchecked_transaction()?;
            ids.iter().map(|id| read_instance(&transaction, id)).collect()
        };
        self.readers.read(load).await
    }

    async fn due_messages(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<Vec<OutboxMessage>>> {
        let read = move |it: &Connection| ids.iter().map(|id| read_due_messages(it, id)).collect();
        self.readers.read(read).await
    }

    async fn waiting_signals(&self, id: InstanceId, topic: i64) -> StoreResult<Vec<OutboxMessage>> {
        let read = move |connection: &Connection| {
            let sql = "SELECT number, due, post, sent FROM envelopes
                       WHERE instance = ? AND due IS NOT NULL AND +due = ? AND topic = ?
                       ORDER BY number LIMIT ?";
            let limit = MESSAGES_PER_READ as i64;
            let parameters = params![id.as_str(), Due::WHEN_THERE_IS_ROOM, topic, limit];
            query_rows(connection, sql, parameters, |row| message_of(&id, row, 0))
        };
        self.readers.read(read).await
    }

    async fn find_due(&self, searches: Vec<DueSearch>) -> StoreResult<Vec<Vec<Found>>> {
        let place = self.place;
        let find = move |it: &Connection| searches.iter().map(|one| find(it, place, one)).collect();
        self.readers.read(find).await
    }

    async fn next_timer(&self, time: Time) -> StoreResult<Option<Time>> {
        let place = self.place;
        let read = move |connection: &Connection| {
            let sql = "SELECT instance, due FROM envelopes WHERE due > ? AND due <= ? ORDER BY due";
            let mut next = None;
            let mut passed = 0;
            visit_rows(connection, sql, [time.max(0), LATEST], |id, row| {
                passed += 1;
                if passed < MAX_TIMERS_PASSED && !place.owns(id) {
                    return Ok(ControlFlow::Continue(()));
                }
                next = Some(row.get(1)?);
                Ok(ControlFlow::Break(()))
            })?;
            Ok(next)
        };
        self.readers.read(read).await
    }

    async fn read_index(
        &self,
        index: TaskIndex,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>> {
        let place = self.place;
        self.readers.read(move |it| read_index(it, place, &index, &after, limit)).await
    }

    async fn locally_held_tasks(&self) -> StoreResult<Vec<TaskKey>> {
        let place = self.place;
        let read = move |connection: &Connection| {
            let sql = "SELECT instance, node, serial FROM tasks WHERE held_locally";
            let mut keys = Vec::new();
            visit_rows(connection, sql, [], |id, row| {
                if place.owns(id) {
                    keys.push(key_of(id, row)?);
                }
                Ok(ControlFlow::Continue(()))
            })?;
            Ok(keys)
        };
        self.readers.read(read).await
    }

    async fn ended_by(&self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>> {
        let place = self.place;
        let read = move |connection: &Connection| {
            let sql = "SELECT id FROM instances WHERE settled <= ? ORDER BY settled";
            let mut ids = Vec::new();
            visit_rows(connection, sql, [time], |id, _| {
                if place.owns(id) {
                    ids.push(id.into());
                }
                until_full(&ids, limit)
            })?;
            Ok(ids)
        };
        self.readers.read(read).await
    }
}

fn find(
    connection: &Connection,
    place: PartitionPlace,
    search: &DueSearch,
) -> StoreResult<Vec<Found>> {
    let sql = "SELECT instance, number, due, CASE WHEN due < 0 THEN post END, sent FROM envelopes
               WHERE due BETWEEN ? AND ? ORDER BY due, number";
    let except: HashSet<_> = search.except.iter().map(InstanceId::as_str).collect();
    let mut found = Vec::new();
    visit_rows(connection, sql, [search.earliest, search.latest], |id, row| {
        if !except.contains(id) && place.owns(id) {
            found.push(match Due::from_column(row.get(2)?) {
                Due::First => Found::Terminate(message_of(&id.into(), row, 1)?),
                _ => Found::Receiver(id.into()),
            });
        }
        until_full(&found, search.limit)
    })?;
    Ok(found)
}
