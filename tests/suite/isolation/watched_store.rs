//! A store that counts what its commits hold, and can make them slow or hang.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use advm_runtime::InstanceId;
use advm_store::{
    batch::Batch,
    contract::{
        partition::{DueSearch, Found, PartitionStore, TaskIndex},
        queries::Queries,
        rows::InstanceRows,
        store::{Epoch, Store},
    },
    error::StoreResult,
    memory::MemoryStore,
    records::{
        message::OutboxMessage,
        task::{IndexEntry, TaskKey},
    },
    time::Time,
};
use async_trait::async_trait;
use tokio::sync::watch;

use super::world::durable_store;

/// Clones share all that it has.
#[derive(Clone)]
pub struct WatchedStore {
    inner: MemoryStore,
    pub commit_time: std::time::Duration,
    bytes: Arc<AtomicUsize>,
    /// For each commit: how many messages it added.
    new_messages: Arc<Mutex<Vec<usize>>>,
    loaded: Arc<Mutex<Vec<InstanceId>>>,
    hangs: watch::Sender<bool>,
}

struct WatchedPartition {
    inner: Box<dyn PartitionStore>,
    store: WatchedStore,
}

impl WatchedStore {
    pub fn new() -> Self {
        Self {
            inner: durable_store(),
            commit_time: Default::default(),
            bytes: Arc::default(),
            new_messages: Arc::default(),
            loaded: Arc::default(),
            hangs: watch::Sender::new(false),
        }
    }

    /// For each commit since the last call: how many messages it added.
    pub fn take_commits(&self) -> Vec<usize> {
        std::mem::take(&mut self.new_messages.lock().unwrap())
    }

    /// The instances that were loaded since the last call.
    pub fn take_loads(&self) -> Vec<InstanceId> {
        std::mem::take(&mut self.loaded.lock().unwrap())
    }

    pub fn bytes_written(&self) -> usize {
        self.bytes.load(SeqCst)
    }

    pub fn hold_commits(&self) {
        self.hangs.send_replace(true);
    }

    pub fn release_commits(&self) {
        self.hangs.send_replace(false);
    }
}

#[async_trait]
impl Store for WatchedStore {
    fn is_durable(&self) -> bool {
        self.inner.is_durable()
    }

    fn queries(&self) -> Arc<dyn Queries> {
        self.inner.queries()
    }

    async fn begin_epoch(&self) -> StoreResult<Epoch> {
        let epoch = self.inner.begin_epoch().await?;
        let watch = |inner| {
            Box::new(WatchedPartition { inner, store: self.clone() }) as Box<dyn PartitionStore>
        };
        Ok(Epoch { partitions: epoch.partitions.into_iter().map(watch).collect(), ..epoch })
    }
}

#[async_trait]
impl PartitionStore for WatchedPartition {
    async fn commit(&self, batch: Batch) -> StoreResult<()> {
        self.store.hangs.subscribe().wait_for(|hangs| !hangs).await.unwrap();
        self.store.bytes.fetch_add(byte_len(&batch), SeqCst);
        self.store.new_messages.lock().unwrap().push(batch.new_messages.len());
        tokio::time::sleep(self.store.commit_time).await;
        self.inner.commit(batch).await
    }

    async fn load(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<InstanceRows>> {
        self.store.loaded.lock().unwrap().extend(ids.iter().cloned());
        self.inner.load(ids).await
    }

    async fn due_messages(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<Vec<OutboxMessage>>> {
        self.inner.due_messages(ids).await
    }

    async fn waiting_signals(&self, id: InstanceId, topic: i64) -> StoreResult<Vec<OutboxMessage>> {
        self.inner.waiting_signals(id, topic).await
    }

    async fn find_due(&self, searches: Vec<DueSearch>) -> StoreResult<Vec<Vec<Found>>> {
        self.inner.find_due(searches).await
    }

    async fn next_timer(&self, time: Time) -> StoreResult<Option<Time>> {
        self.inner.next_timer(time).await
    }

    async fn read_index(
        &self,
        index: TaskIndex,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>> {
        self.inner.read_index(index, after, limit).await
    }

    async fn locally_held_tasks(&self) -> StoreResult<Vec<TaskKey>> {
        self.inner.locally_held_tasks().await
    }

    async fn ended_by(&self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>> {
        self.inner.ended_by(time, limit).await
    }
}

/// Of every part that can hold an instance's values.
fn byte_len(batch: &Batch) -> usize {
    let records = batch.records.iter().map(|write| &write.record);
    let records = records.map(|record| record.inputs.byte_len() + record.own.outputs.byte_len());
    let messages = batch.new_messages.iter().map(|message| message.payload.encode().unwrap().len());
    let pages = batch.checkpoint.pages.iter().map(|(_, (_, bytes))| bytes.len());
    let history = batch.checkpoint.history.iter().map(|(_, chunk)| chunk.lines.len());
    let tasks = batch.checkpoint.tasks.iter().map(|task| task.encode().unwrap().len());
    let journal = batch.journal_row.iter().map(|row| row.writes.len());
    records.chain(messages).chain(pages).chain(history).chain(tasks).chain(journal).sum()
}
