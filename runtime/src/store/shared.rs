//! What a store adds when several nodes share it.
//!
//! Each shard has one holder, which alone changes its rows. Others may only add new instances and
//! envelopes to it, and send the holder a parcel for anything else.

use std::sync::{
    Arc,
    atomic::{AtomicU8, Ordering::SeqCst},
};

use advm_protocol::{Cause, InstanceId};
use tokio::sync::{Notify, mpsc, oneshot, watch};

use super::{InstanceRecord, NodeId, Roster, Shard, Store, StoreResult};

/// One unbroken holding of a shard. What was read under one may not be written under another.
pub(crate) type Tenure = u64;

/// An instance, with its record unless it has been removed.
pub(crate) type Change = (InstanceId, Option<Arc<InstanceRecord>>);

/// Reads of tasks to hand out or wake, of envelopes, and of expired instances see only the shards
/// that this node holds. A failed commit loses them all.
pub(crate) trait Shared {
    /// Joins the cluster if need be, and takes or gives up shards to hold this node's share. It must
    /// come first in its transaction. Returns whether the shards held have changed.
    fn review_shards(&mut self) -> StoreResult<bool>;
    /// Whether mail for that instance may be delivered here at once.
    fn runs(&self, id: &InstanceId) -> bool;
    /// With the commit, posts a terminate to every supervised descendant, whoever holds it.
    fn terminate_descendants(&mut self, ended: &InstanceId, cause: Cause);
    /// Those that have changed since this method last returned them, or are gone.
    fn changed_instances(&mut self, ids: &[InstanceId], own_too: bool) -> StoreResult<Vec<Change>>;
    /// The shards of the first `limit` ready tasks with those names, among `shards`.
    fn shards_with_tasks(
        &mut self,
        names: &[Arc<str>],
        shards: &[Shard],
        limit: usize,
    ) -> StoreResult<Vec<Shard>>;
}

/// How a node presents itself to its cluster.
#[derive(Clone)]
pub(crate) struct Identity {
    pub name: String,
    pub pool: String,
}

/// A node's way to the others, through the database.
pub(crate) struct Link {
    pub roster: watch::Receiver<Arc<Roster>>,
    /// Also rings in full several times a second, because news can be lost.
    pub news: Arc<Bell>,
    pub outbox: mpsc::Sender<Outgoing>,
    pub inbox: mpsc::Receiver<Parcel>,
    /// More connections, which hold no shard.
    pub readers: Vec<Box<dyn Store>>,
}

/// A request to a node, or its answer. It may be lost, or come twice.
pub(crate) struct Parcel {
    /// The receiver of one that leaves, and the sender of one that comes.
    pub peer: NodeId,
    pub number: i64,
    pub is_answer: bool,
    pub body: Vec<u8>,
}

pub(crate) enum Outgoing {
    Parcel(Parcel),
    /// Is dropped once all before it have gone.
    Flush(#[expect(dead_code, reason = "only its drop counts")] oneshot::Sender<()>),
}

/// A hint that something in the database may have changed.
#[derive(Clone, Copy)]
pub(crate) enum Topic {
    Mail,
    Tasks,
    Records,
    Shards,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Topics(pub u8);

/// Gathers topics until its one listener takes them, so that a burst of news costs one wake-up.
#[derive(Default)]
pub(crate) struct Bell {
    topics: AtomicU8,
    rung: Notify,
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

impl Bell {
    pub fn ring(&self, topics: impl Into<Topics>) {
        self.topics.fetch_or(topics.into().0, SeqCst);
        self.rung.notify_one();
    }

    pub fn take(&self) -> Topics {
        Topics(self.topics.swap(0, SeqCst))
    }

    pub async fn rung(&self) {
        self.rung.notified().await;
    }
}
