//! This node's place in its cluster: joining, taking its share of the shards, and leaving.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use tokio::sync::Mutex;

use crate::{
    cluster::{
        database::Database,
        fence::Fence,
        notifications::notification,
        session::{Session, partition_fence},
        writer::FencedSession,
    },
    contract::{
        cluster::Topic,
        store::{MessageNumbers, StoreOptions},
    },
    error::{StoreError, StoreResult},
    membership::{MemberId, Membership},
    shard::{DEFAULT_POOL, SHARDS_PER_POOL, Shard, may_run},
};

/// A message's number is its writer's id, and then a count of this many bits.
const MESSAGE_COUNT_BITS: u32 = 40;

/// What lasts from a node's joining until it leaves or is evicted.
pub(super) struct Lease {
    pub node: MemberId,
    /// For the writes that take and give up shards.
    fence: Fence,
    /// By partition.
    pub sessions: Vec<Arc<Mutex<FencedSession>>>,
    pub message_numbers: Arc<MessageNumbers>,
}

impl Lease {
    pub async fn join(
        session: &mut dyn Session,
        options: &StoreOptions,
        database: &dyn Database,
    ) -> StoreResult<Self> {
        let pools = BTreeSet::from([DEFAULT_POOL.into(), options.pool.clone()]);
        let node = session.join(options, pools).await?;
        tracing::info!(id = node, "joined the cluster");
        let fenced_session = |index| {
            let fence = Fence::new(partition_fence(node, index));
            Arc::new(Mutex::new(FencedSession { session: database.session(), fence }))
        };
        Ok(Self {
            node,
            fence: Fence::new(node),
            sessions: (0..options.partitions).map(fenced_session).collect(),
            message_numbers: MessageNumbers::after((node << MESSAGE_COUNT_BITS) & i64::MAX).into(),
        })
    }

    /// Takes or gives up shards to hold this node's share. Returns those that it holds, each with
    /// whether its instances may run in `own_pool`.
    pub async fn hold_share(
        &mut self,
        session: &mut dyn Session,
        membership: &Membership,
        own_pool: &str,
    ) -> StoreResult<BTreeMap<Shard, bool>> {
        if let Some(cause) = &membership.outage {
            return Err(StoreError::Unavailable(cause.clone()));
        }
        let share = |pool: &String| (pool.clone(), membership.share(self.node, pool));
        let shares = membership.pools.values().map(share).collect();
        session.hold_shards(self.fence.next_pass(), self.node, shares).await?;
        self.fence.note_passed();
        let held = session.shards_of(self.node).await?;
        Ok(held.into_iter().map(|shard| (shard, may_run(own_pool, shard))).collect())
    }
}

/// Frees the node's shards at once.
pub(super) async fn leave(session: &mut dyn Session, node: MemberId) -> StoreResult<()> {
    session.leave(node, notification(node, Topic::Shards.into(), &[])).await
}

/// Whether the node holds more than its share of some pool, or less while a shard of it is free.
pub(super) fn needs_other_shards(membership: &Membership, node: MemberId) -> bool {
    membership.pools.iter().any(|(first, pool)| {
        let owners = || membership.shards.range(*first..first + SHARDS_PER_POOL).map(|(_, it)| *it);
        let held = owners().filter(|owner| *owner == Some(node)).count();
        let share = membership.share(node, pool);
        held > share || (held < share && owners().any(|owner| owner.is_none()))
    })
}
