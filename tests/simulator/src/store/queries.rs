//! The stand-in for those who only look.

use std::{cmp::Reverse, collections::BTreeSet, sync::Arc};

use advm_protocol::InstanceId;
use advm_store::{
    contract::{
        cluster::{ClusterQueries, Revision},
        partition::TaskIndex,
        queries::{Listed, Queries, Selection},
        rows::InstanceRows,
    },
    error::{StoreError, StoreResult},
    records::{
        instance::InstanceRecord,
        task::{FinishedTask, IndexEntry, TaskKey, TaskRecord, finished_task_in_rows},
    },
    shard::Shard,
};
use async_trait::async_trait;

use crate::store::{
    connection::Connection,
    reads::{history_length, read_index, rows},
    tables::{InstanceRow, Tables, TaskRow},
};

pub struct StandInQueries(pub Connection);

#[async_trait]
impl Queries for StandInQueries {
    async fn model(&self, version: &str) -> StoreResult<Option<String>> {
        let version = version.to_owned();
        let source = self.0.read(move |tables| tables.models.get(&version).cloned()).await?;
        let source = source.map(String::from_utf8).transpose();
        source.map_err(|error| StoreError::Unreadable(error.to_string()))
    }

    async fn model_versions(
        &self,
        all: bool,
        after: &str,
        limit: usize,
    ) -> StoreResult<Vec<String>> {
        let versions = move |tables: &Tables| -> BTreeSet<String> {
            let named = tables.activities.values().cloned();
            if all { tables.models.keys().cloned().collect() } else { named.collect() }
        };
        let versions = self.0.read(versions).await?.into_iter();
        Ok(versions.filter(|version| version.as_str() > after).take(limit).collect())
    }

    async fn activity_version(&self, name: &str) -> StoreResult<Option<String>> {
        let name = name.to_owned();
        self.0.read(move |tables| tables.activities.get(&name).cloned()).await
    }

    async fn record(&self, id: &InstanceId) -> StoreResult<Option<Arc<InstanceRecord>>> {
        let id = id.clone();
        self.0.read(move |tables| tables.record(&id).map(Arc::new)).await
    }

    async fn instances(&self, selection: Selection) -> StoreResult<Vec<Listed>> {
        let list = move |tables: &Tables| {
            let is_selected = |row: &InstanceRow| {
                selection.parent.as_ref().is_none_or(|parent| tables.is_child(row, parent))
                    && selection.status.is_none_or(|status| status == row.status)
                    && selection.activity.as_deref().is_none_or(|name| name == &*row.activity)
                    && !(selection.only_unsettled && row.settled.is_some())
                    && selection.before.is_none_or(|place| row.place < place)
            };
            let selected = tables.instances.iter().filter(|(_, row)| is_selected(row));
            let mut listed = Vec::from_iter(selected.map(|(id, row)| Listed {
                place: row.place,
                id: id.clone(),
                blocks_caller: row.blocks_caller,
            }));
            listed.sort_by_key(|entry| Reverse(entry.place));
            listed.truncate(selection.limit);
            listed
        };
        self.0.read(list).await
    }

    async fn rows(&self, id: &InstanceId) -> StoreResult<InstanceRows> {
        let id = id.clone();
        self.0.read(move |tables| rows(tables, &id)).await
    }

    async fn history_after(&self, id: &InstanceId, seq: u64) -> StoreResult<Option<String>> {
        let later = (id.clone(), seq.saturating_add(1))..=(id.clone(), u64::MAX);
        self.0.read(move |tables| Some(tables.history.range(later.clone()).next()?.1.clone())).await
    }

    async fn history_length(&self, id: &InstanceId) -> StoreResult<u64> {
        let id = id.clone();
        self.0.read(move |tables| history_length(tables, &id)).await
    }

    async fn task(&self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>> {
        let key = key.clone();
        let task =
            move |tables: &Tables| Some(TaskRecord::from_row(&key, &tables.tasks.get(&key)?.bytes));
        Ok(self.0.read(task).await?.transpose()?)
    }

    async fn finished_task(&self, key: &TaskKey) -> StoreResult<Option<FinishedTask>> {
        let id = key.instance.clone();
        let rows = self.0.read(move |tables| tables.finished_tasks.get(&id).cloned()).await?;
        Ok(finished_task_in_rows(&rows.unwrap_or_default(), key.execution)?)
    }

    async fn ready_tasks(
        &self,
        name: &str,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>> {
        let index = TaskIndex::Ready(name.into());
        self.0.read(move |tables| read_index(tables, |_| true, &index, &after, limit)).await
    }

    async fn ready_task_names(&self) -> StoreResult<Vec<String>> {
        let names = |tables: &Tables| {
            let names = tables.tasks.values().filter_map(|row| row.ready_as.as_deref());
            BTreeSet::from_iter(names).into_iter().map(String::from).collect()
        };
        self.0.read(names).await
    }
}

#[async_trait]
impl ClusterQueries for StandInQueries {
    async fn changed_records(&self, seen: Vec<(InstanceId, i64)>) -> StoreResult<Vec<Revision>> {
        let changed = move |tables: &Tables| {
            let revision = |(id, seen): &(InstanceId, i64)| {
                let number = tables.instances.get(id).map(|row| row.revision);
                (number != Some(*seen)).then(|| Revision {
                    id: id.clone(),
                    number: number.unwrap_or(0),
                    record: tables.record(id).map(Arc::new),
                })
            };
            seen.iter().filter_map(revision).collect()
        };
        self.0.read(changed).await
    }

    async fn shards_with_tasks(
        &self,
        names: &[Arc<str>],
        shards: Vec<Shard>,
        limit: usize,
    ) -> StoreResult<Vec<Shard>> {
        let names = names.to_vec();
        let first = move |tables: &Tables| {
            let is_wanted = |row: &&TaskRow| {
                row.ready_as.as_ref().is_some_and(|name| names.contains(name))
                    && shards.contains(&row.shard)
            };
            let mut ready = Vec::from_iter(tables.tasks.values().filter(is_wanted));
            ready.sort_by_key(|row| row.rank);
            ready.iter().take(limit).map(|row| row.shard).collect()
        };
        self.0.read(first).await
    }
}
