//! The memory store's epochs.

use std::sync::Arc;

use async_trait::async_trait;

use crate::{
    contract::{
        partition::PartitionStore,
        queries::Queries,
        store::{Epoch, MessageNumbers, Store},
    },
    error::StoreResult,
    format::Formats,
    memory::{partition::MemoryPartition, queries::MemoryQueries, tables::SharedTables},
    shard::{HeldShards, PartitionPlace},
};

/// Clones share their contents.
#[derive(Clone)]
pub struct MemoryStore {
    tables: SharedTables,
    message_numbers: Arc<MessageNumbers>,
    partitions: usize,
    is_durable: bool,
}

impl MemoryStore {
    pub fn new(partitions: usize) -> Self {
        Self {
            tables: SharedTables::default(),
            message_numbers: Arc::default(),
            partitions,
            is_durable: false,
        }
    }

    /// One that stands in for a durable store: it has a journal, and a clone outlives an engine.
    pub fn durable(partitions: usize) -> Self {
        Self { is_durable: true, ..Self::new(partitions) }
    }
}

#[async_trait]
impl Store for MemoryStore {
    fn is_durable(&self) -> bool {
        self.is_durable
    }

    fn queries(&self) -> Arc<dyn Queries> {
        Arc::new(MemoryQueries(self.tables.clone()))
    }

    async fn begin_epoch(&self) -> StoreResult<Epoch> {
        self.tables.lock().recover(&self.message_numbers)?;
        let partition = |place| {
            Box::new(MemoryPartition { tables: self.tables.clone(), place })
                as Box<dyn PartitionStore>
        };
        Ok(Epoch {
            shards: HeldShards::All,
            formats: Formats::newest(),
            is_continuous: true,
            message_numbers: self.message_numbers.clone(),
            partitions: PartitionPlace::all(self.partitions).map(partition).collect(),
        })
    }
}
