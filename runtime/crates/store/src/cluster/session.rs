//! The statements with which a node joins a cluster, commits, and reaches the other nodes.

use std::{collections::BTreeSet, time::Duration};

use async_trait::async_trait;

use crate::{
    batch::{Batch, JournalRow},
    contract::{cluster::Frame, store::StoreOptions},
    error::StoreResult,
    format::Formats,
    membership::{MemberId, Membership},
    shard::Shard,
};

/// How long a statement may take, unless it renews a lease.
pub const STATEMENT_TIMEOUT: Duration = Duration::from_secs(30);

/// `advm.join_2` numbers the fences of partitions with this too.
const MAX_PARTITIONS: i64 = 1024;

/// One connection. Each statement takes effect whole or not at all. It is sent a second time if the
/// connection breaks, and one that fails may have taken effect, or may still.
#[async_trait]
pub trait Session: Send {
    /// Adds a member with its fences, and the shards of those `pools` that have none yet.
    async fn join(
        &mut self,
        options: &StoreOptions,
        pools: BTreeSet<String>,
    ) -> StoreResult<MemberId>;

    /// Evicts `node`, which frees its shards.
    async fn leave(&mut self, node: MemberId, notification: String) -> StoreResult<()>;

    async fn renew(&mut self, renewal: Renewal) -> StoreResult<()>;

    /// As of one moment, without `me`. A member that has renewed within `punctuality` is punctual.
    async fn membership(&mut self, punctuality: Duration) -> StoreResult<Membership>;

    /// Lets the cluster write this release's formats, if every member reads them.
    async fn raise_formats(&mut self) -> StoreResult<()>;

    /// Gives up or takes shards until `node` has its share of each pool. It takes none while there is an
    /// abandoned journal. The messages that were handed over in its shards become due.
    async fn hold_shards(
        &mut self,
        pass: FencePass,
        node: MemberId,
        shares: Vec<(String, usize)>,
    ) -> StoreResult<()>;

    async fn shards_of(&mut self, node: MemberId) -> StoreResult<Vec<Shard>>;

    /// The fence also names the journal that the batch writes to.
    async fn commit(
        &mut self,
        pass: FencePass,
        new_pools: BTreeSet<String>,
        formats: Formats,
        batch: Batch,
    ) -> StoreResult<()>;

    /// How many writes have passed a fence. `None` once its node is evicted.
    async fn fence_count(&mut self, fence: FenceId) -> StoreResult<Option<i64>>;

    /// A journal whose fence is gone, with its rows in their order.
    async fn abandoned_journal(&mut self) -> StoreResult<Option<(FenceId, Vec<JournalRow>)>>;

    /// Removes an abandoned journal, keeps its `damaged_rows` apart, and stores `batch`. Several nodes may
    /// try at once, so it does nothing if the journal is gone.
    async fn take_journal(
        &mut self,
        fence: FenceId,
        damaged_rows: Vec<i64>,
        formats: Formats,
        batch: Batch,
    ) -> StoreResult<()>;

    /// Sends `frames`, and takes up to `most` of those that wait for `me`.
    async fn exchange(
        &mut self,
        me: MemberId,
        frames: Vec<Frame>,
        notification: Option<String>,
        most: usize,
    ) -> StoreResult<Vec<Frame>>;
}

pub type FenceId = i64;

/// A write takes effect only if its node's lease is valid, and its `number` is one above the fence's
/// count. With a `number` equal to the count it is a repeat, which succeeds and does nothing.
#[derive(Clone, Copy, Debug)]
pub struct FencePass {
    pub fence: FenceId,
    pub number: i64,
}

pub struct Renewal {
    pub me: Option<MemberId>,
    /// What this node was before it gave up. That member is evicted.
    pub former: Option<MemberId>,
    pub lease: Duration,
    /// A member whose connection has closed loses its lease once it is this late.
    pub reconnection: Duration,
    /// Whether to evict the members that have lost their leases.
    pub may_evict: bool,
    pub notification: String,
}

/// A member has one fence under its own id, and one of these for each partition.
pub fn partition_fence(node: MemberId, index: usize) -> FenceId {
    -(node * MAX_PARTITIONS + index as i64)
}
