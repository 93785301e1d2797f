//! The memory store for those who only look.

use std::{collections::BTreeSet, sync::Arc};

use advm_protocol::InstanceId;
use async_trait::async_trait;

use crate::{
    contract::{
        partition::TaskIndex,
        queries::{Listed, Queries, Selection},
        rows::InstanceRows,
    },
    error::StoreResult,
    memory::tables::SharedTables,
    records::{
        instance::InstanceRecord,
        task::{FinishedTask, IndexEntry, TaskKey, TaskRecord},
    },
};

pub(super) struct MemoryQueries(pub SharedTables);

#[async_trait]
impl Queries for MemoryQueries {
    async fn model(&self, version: &str) -> StoreResult<Option<String>> {
        Ok(self.0.lock().models.get(version).cloned())
    }

    async fn model_versions(
        &self,
        all: bool,
        after: &str,
        limit: usize,
    ) -> StoreResult<Vec<String>> {
        let tables = self.0.lock();
        let versions: BTreeSet<_> =
            if all { tables.models.keys().collect() } else { tables.activities.values().collect() };
        Ok(versions.into_iter().filter(|it| it.as_str() > after).take(limit).cloned().collect())
    }

    async fn activity_version(&self, name: &str) -> StoreResult<Option<String>> {
        Ok(self.0.lock().activities.get(name).cloned())
    }

    async fn record(&self, id: &InstanceId) -> StoreResult<Option<Arc<InstanceRecord>>> {
        Ok(self.0.lock().record(id))
    }

    async fn instances(&self, selection: Selection) -> StoreResult<Vec<Listed>> {
        let tables = self.0.lock();
        let before = selection.before.unwrap_or(i64::MAX);
        let places: Box<dyn Iterator<Item = &i64>> = match &selection.parent {
            Some(parent) => {
                let children = tables.children.get(parent).into_iter();
                Box::new(children.flat_map(|places| places.range(..before).rev()))
            }
            None => Box::new(tables.instances.range(..before).rev().map(|(place, _)| place)),
        };
        let is_selected = |record: &InstanceRecord| {
            selection.status.is_none_or(|status| status == record.status())
                && selection.activity.as_deref().is_none_or(|name| name == &*record.activity)
                && !(selection.only_unsettled && record.settled().is_some())
        };
        let listed = places.filter_map(|place| {
            let record = tables.instances.get(place).filter(|record| is_selected(record))?;
            let blocks_caller = record.blocks_caller();
            Some(Listed { place: *place, id: record.id.clone(), blocks_caller })
        });
        Ok(listed.take(selection.limit).collect())
    }

    async fn rows(&self, id: &InstanceId) -> StoreResult<InstanceRows> {
        Ok(self.0.lock().rows(id))
    }

    async fn history_after(&self, id: &InstanceId, seq: u64) -> StoreResult<Option<String>> {
        let tables = self.0.lock();
        let later = tables.history.get(id).zip(seq.checked_add(1));
        Ok(later.and_then(|(chunks, next)| Some(chunks.range(next..).next()?.1.clone())))
    }

    async fn history_length(&self, id: &InstanceId) -> StoreResult<u64> {
        Ok(self.0.lock().history_length(id))
    }

    async fn task(&self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>> {
        let tables = self.0.lock();
        Ok(tables.tasks.get(&key.instance).and_then(|tasks| tasks.get(&key.execution)).cloned())
    }

    async fn finished_task(&self, key: &TaskKey) -> StoreResult<Option<FinishedTask>> {
        let tables = self.0.lock();
        Ok(tables.finished_tasks.get(&key.instance).and_then(|it| it.get(&key.execution)).copied())
    }

    async fn ready_tasks(
        &self,
        name: &str,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>> {
        let index = TaskIndex::Ready(name.into());
        Ok(self.0.lock().index(&index, after).take(limit).cloned().collect())
    }

    async fn ready_task_names(&self) -> StoreResult<Vec<String>> {
        Ok(self.0.lock().ready.keys().map(ToString::to_string).collect())
    }
}
