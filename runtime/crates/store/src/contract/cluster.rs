//! What a store adds when several nodes share it.
//!
//! Each shard has one owner, which alone changes its rows. Other nodes may only add new instances and
//! messages to it. For anything else they send the owner a request frame.

use std::sync::{
    Arc,
    atomic::{AtomicU8, Ordering::SeqCst},
};

use advm_protocol::InstanceId;
use async_trait::async_trait;
use tokio::sync::{Notify, mpsc, oneshot, watch};

use crate::{
    error::StoreResult,
    membership::{MemberId, Membership},
    records::instance::InstanceRecord,
    shard::Shard,
};

/// A node's way to the others, through the database.
pub struct ClusterLink {
    pub membership: watch::Receiver<Arc<Membership>>,
    /// It also gives all topics several times a second, because a notification can be lost.
    pub notifier: Arc<Notifier>,
    pub outgoing: mpsc::Sender<Outgoing>,
    pub incoming: mpsc::Receiver<Frame>,
    pub queries: Arc<dyn ClusterQueries>,
}

#[async_trait]
pub trait ClusterQueries: Send + Sync {
    /// Those of the instances that are gone, or whose revision is not the one given.
    async fn changed_records(&self, seen: Vec<(InstanceId, i64)>) -> StoreResult<Vec<Revision>>;

    /// The shard of each of the first `limit` ready tasks with those names, among `shards`.
    async fn shards_with_tasks(
        &self,
        names: &[Arc<str>],
        shards: Vec<Shard>,
        limit: usize,
    ) -> StoreResult<Vec<Shard>>;
}

pub struct Revision {
    pub id: InstanceId,
    /// Rises from 1 with each change of the record.
    pub number: i64,
    /// `None` if there is no such instance.
    pub record: Option<Arc<InstanceRecord>>,
}

/// A request to a node, or its answer. It may be lost, or come twice.
pub struct Frame {
    /// The receiver of one that leaves, and the sender of one that comes.
    pub peer: MemberId,
    pub number: i64,
    pub is_answer: bool,
    pub body: Vec<u8>,
}

pub enum Outgoing {
    Frame(Frame),
    /// Is dropped once all frames before it have gone.
    Flush(oneshot::Sender<()>),
}

/// What may have changed in the database. Nodes exchange these by their numbers.
#[derive(Clone, Copy)]
pub enum Topic {
    Messages,
    Tasks,
    Records,
    Shards,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Topics(pub u8);

/// Gathers topics until its one listener takes them, so that a burst of them costs one wake-up.
#[derive(Default)]
pub struct Notifier {
    topics: AtomicU8,
    changed: Notify,
}

impl Topics {
    pub const ALL: Self = Self(u8::MAX);

    pub fn has(self, topic: Topic) -> bool {
        self.0 & Self::from(topic).0 != 0
    }
}

impl From<Topic> for Topics {
    fn from(topic: Topic) -> Self {
        Self(1 << topic as u8)
    }
}

impl Notifier {
    pub fn notify(&self, topics: impl Into<Topics>) {
        self.topics.fetch_or(topics.into().0, SeqCst);
        self.changed.notify_one();
    }

    pub fn take(&self) -> Topics {
        Topics(self.topics.swap(0, SeqCst))
    }

    pub async fn notified(&self) {
        self.changed.notified().await;
    }
}
