//! What a partition needs of its store during one epoch.

use std::sync::Arc;

use advm_protocol::InstanceId;
use async_trait::async_trait;

use crate::{
    batch::Batch,
    contract::rows::InstanceRows,
    error::StoreResult,
    records::{
        message::OutboxMessage,
        task::{IndexEntry, TaskKey},
    },
    time::Time,
};

/// Its searches find only what belongs to the partition's shards.
#[async_trait]
pub trait PartitionStore: Send + Sync {
    /// Once this returns, a durable store keeps the batch through any crash. One commit is under way
    /// at a time, and after one has failed the epoch is over.
    ///
    /// An empty batch writes nothing, but still fails if this node has lost its lease.
    async fn commit(&self, batch: Batch) -> StoreResult<()>;

    /// In the order of `ids`.
    async fn load(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<InstanceRows>>;

    /// For each of `ids`, its first `MESSAGES_PER_READ` messages that are due `First`, `Now` or
    /// `WhenReadable`: in that order, and then as they were written.
    async fn due_messages(&self, ids: Vec<InstanceId>) -> StoreResult<Vec<Vec<OutboxMessage>>>;

    /// The first `MESSAGES_PER_READ` signals of one topic that wait for room, as they were written.
    async fn waiting_signals(&self, id: InstanceId, topic: i64) -> StoreResult<Vec<OutboxMessage>>;

    /// For each search, the first messages that it finds, by their `due` and then as they were written.
    async fn find_due(&self, searches: Vec<DueSearch>) -> StoreResult<Vec<Vec<Found>>>;

    /// No later than the first timer after `time`. `None` if there is none.
    async fn next_timer(&self, time: Time) -> StoreResult<Option<Time>>;

    /// The next entries of an index of tasks.
    async fn read_index(
        &self,
        index: TaskIndex,
        after: IndexEntry,
        limit: usize,
    ) -> StoreResult<Vec<IndexEntry>>;

    /// The tasks that a handler holds, or held in an earlier epoch.
    async fn locally_held_tasks(&self) -> StoreResult<Vec<TaskKey>>;

    /// Settled instances that ended at or before `time`.
    async fn ended_by(&self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>>;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TaskIndex {
    /// The tasks of that name that may be handed out.
    Ready(Arc<str>),
    /// The tasks with a lease, back-off or timeout.
    Waking,
}

#[derive(Clone, Debug)]
pub struct DueSearch {
    /// Both inclusive, as `Due::column` gives them.
    pub earliest: Time,
    pub latest: Time,
    /// Receivers that the partition already attends to.
    pub except: Vec<InstanceId>,
    pub limit: usize,
}

pub enum Found {
    /// This instance has a message or timer that is due.
    Receiver(InstanceId),
    /// It comes whole, so that it can overtake the receiver's other messages.
    Terminate(OutboxMessage),
}
