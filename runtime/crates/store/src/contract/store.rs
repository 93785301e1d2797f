//! A store as a whole, and its epochs.
//!
//! An epoch is one unbroken holding of some shards. What a node has read in one epoch may not be
//! written in another, so each begins with empty caches. One ends when a commit fails, when a
//! cluster's shards or formats change, or when the engine stops.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
    time::Duration,
};

use async_trait::async_trait;

use crate::{
    contract::{cluster::ClusterLink, partition::PartitionStore, queries::Queries},
    error::StoreResult,
    format::Formats,
    shard::HeldShards,
};

#[async_trait]
pub trait Store: Send + Sync {
    /// Whether it outlives the process. If not, its partitions keep no journal.
    fn is_durable(&self) -> bool;

    fn queries(&self) -> Arc<dyn Queries>;

    /// Replays what earlier epochs left in the journal, and makes the messages due that they had
    /// handed over. In a cluster it first joins if need be, and takes or gives up shards.
    ///
    /// No commit of an earlier epoch may be under way, unless `give_up` was called since.
    async fn begin_epoch(&self) -> StoreResult<Epoch>;

    /// Whether the epoch can go on as it is.
    fn review(&self) -> Review {
        Review::Keep
    }

    /// Ends the epoch after a failure. In a cluster, the other nodes then take this one's shards.
    fn give_up(&self) {}

    /// Comes after the last epoch.
    async fn close(&self) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Review {
    Keep,
    /// This node's share of the shards has changed, or the formats that it may write.
    Renew,
    LeaseIsLost,
}

pub struct Epoch {
    pub shards: HeldShards,
    pub formats: Formats,
    /// Whether no other node can have held these shards since this node's last epoch.
    pub is_continuous: bool,
    pub message_numbers: Arc<MessageNumbers>,
    pub partitions: Vec<Box<dyn PartitionStore>>,
}

/// Gives out numbers that no other message has had.
#[derive(Default)]
pub struct MessageNumbers {
    last: AtomicI64,
}

impl MessageNumbers {
    pub fn after(last: i64) -> Self {
        Self { last: last.into() }
    }

    pub fn next(&self) -> i64 {
        self.last.fetch_add(1, Relaxed) + 1
    }
}

#[derive(Clone)]
pub struct StoreOptions {
    pub partitions: usize,
    /// How this node presents itself to a cluster.
    pub node_name: String,
    pub pool: String,
    /// How long after its last renewal a node loses its shards.
    pub lease: Duration,
    /// How long to wait for a database that can't be reached yet.
    pub connect_timeout: Duration,
}

pub struct OpenStore {
    pub store: Arc<dyn Store>,
    /// Only if other nodes share it.
    pub link: Option<ClusterLink>,
}
