//! One partition's view of the memory store.

use std::collections::BTreeMap;

use advm_protocol::InstanceId;
use async_trait::async_trait;
use foldhash::HashSet;

use crate::{
    batch::Batch,
    contract::{
        partition::{DueSearch, Found, PartitionStore, TaskIndex},
        rows::{InstanceRows, MESSAGES_PER_READ},
    },
    error::StoreResult,
    memory::tables::SharedTables,
    records::{
        message::{Due, OutboxMessage},
        task::{IndexEntry, TaskKey},
    },
    shard::PartitionPlace,
    time::{LATEST, Time},
};

pub(super) struct MemoryPartition {
    pub tables: SharedTables,
    pub place: PartitionPlace,
}

#[async_trait]
impl PartitionStore for MemoryPartition {
    async fn commit(&self, batch: Batch) -> StoreResult<()> {
        if !batch.is_empty() {
            self.tables.lock().apply(self.place.index, batch);
        }
        Ok(())
    }

    async fn load(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<InstanceRows>> {
        let tables = self.tables.lock();
        Ok(ids.iter().map(|id| tables.rows(id)).collect())
    }

    async fn due_messages(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<Vec<OutboxMessage>>> {
        let tables = self.tables.lock();
        Ok(ids.iter().map(|id| tables.due_messages(id)).collect())
    }

    async fn waiting_signals(&self, id: InstanceId, topic: i64) -> StoreResult<Vec<OutboxMessage>> {
        let tables = self.tables.lock();
        let messages = tables.messages.get(&id).into_iter().flat_map(BTreeMap::values);
        let waiting =
            messages.filter(|(it, of)| it.due == Due::WhenThereIsRoom && *of == Some(topic));
        Ok(waiting.take(MESSAGES_PER_READ).map(|(message, _)| message.clone()).collect())
    }

    async fn find_due(&self, searches: Vec<DueSearch>) -> StoreResult<Vec<Vec<Found>>> {
        let tables = self.tables.lock();
        let search = |search: &DueSearch| {
            if search.earliest > search.latest {
                return Vec::new();
            }
            let except: HashSet<_> = search.except.iter().collect();
            let due = tables.due.range((search.earliest, i64::MIN)..=(search.latest, i64::MAX));
            let own = due.filter(|(_, id)| !except.contains(id) && self.place.owns(id.as_str()));
            let found =
                own.take(search.limit).map(|((due, number), id)| match Due::from_column(*due) {
                    Due::First => Found::Terminate(tables.messages[id][number].0.clone()),
                    _ => Found::Receiver(id.clone()),
                });
            found.collect()
        };
        Ok(searches.iter().map(search).collect())
    }

    async fn next_timer(&self, time: Time) -> StoreResult<Option<Time>> {
        let tables = self.tables.lock();
        let later = tables.due.range((time.max(0).saturating_add(1), i64::MIN)..);
        let mut timers = later.take_while(|((due, _), _)| *due <= LATEST);
        Ok(timers.find(|(_, id)| self.place.owns(id.as_str())).map(|((due, _), _)| *due))
    }

    async fn read_index(
        &self,
        index: TaskIndex,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>> {
        let tables = self.tables.lock();
        let own =
            tables.index(&index, after).filter(|it| self.place.owns(it.key.instance.as_str()));
        Ok(own.take(limit).cloned().collect())
    }

    async fn locally_held_tasks(&self) -> StoreResult<Vec<TaskKey>> {
        let tables = self.tables.lock();
        let own = tables.held_locally.iter().filter(|key| self.place.owns(key.instance.as_str()));
        Ok(own.cloned().collect())
    }

    async fn ended_by(&self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>> {
        let tables = self.tables.lock();
        let ended = tables.settled.iter().take_while(|(ended, _)| *ended <= time).map(|(_, id)| id);
        Ok(ended.filter(|id| self.place.owns(id.as_str())).take(limit).cloned().collect())
    }
}
