//! This node's place in its cluster: joining, taking its share of the shards, and leaving.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use tokio::sync::Mutex;

use crate::{
    contract::{
        cluster::Topic,
        store::{MessageNumbers, StoreOptions},
    },
    error::{StoreError, StoreResult},
    membership::{MemberId, Membership},
    postgres::{
        calls::add_pools,
        connection::Connection,
        fence::{Fence, lost_lease},
        notifications::notification,
        partition::PartitionWriter,
        renewer::own_formats,
        statement::Statement,
    },
    shard::{DEFAULT_POOL, SHARDS_PER_POOL, Shard, may_run},
};

/// A message's number is its writer's id, and then a count of this many bits.
const MESSAGE_COUNT_BITS: u32 = 40;

/// What lasts from a node's joining until it leaves or is evicted.
pub(super) struct Lease {
    pub node: MemberId,
    fence: Fence,
    pub writers: Vec<Arc<Mutex<PartitionWriter>>>,
    pub message_numbers: Arc<MessageNumbers>,
}

impl Lease {
    pub async fn join(
        connection: &mut Connection,
        options: &StoreOptions,
        new_connection: impl Fn() -> Connection,
    ) -> StoreResult<Self> {
        let mut statement = Statement::new("SELECT ");
        statement.append_call(
            Statement::new("join_2")
                .bind(options.node_name.clone())
                .bind(options.pool.clone())
                .bind(options.lease.as_secs_f64())
                .bind(own_formats())
                .bind(options.partitions as i64),
        );
        statement.sql += ", ";
        let pools = BTreeSet::from([DEFAULT_POOL.into(), options.pool.clone()]);
        statement.append_call(add_pools(&pools));
        let node: MemberId = connection.value(&statement).await?.ok_or_else(lost_lease)?;
        tracing::info!(id = node, "joined the cluster");
        let writer = |index| {
            let fence = Fence::of_partition(node, index);
            Arc::new(Mutex::new(PartitionWriter { connection: new_connection(), fence }))
        };
        Ok(Self {
            node,
            fence: Fence::of_node(node),
            writers: (0..options.partitions).map(writer).collect(),
            message_numbers: MessageNumbers::after((node << MESSAGE_COUNT_BITS) & i64::MAX).into(),
        })
    }

    /// Takes or gives up shards to hold this node's share. Returns those that it holds, each with
    /// whether its instances may run in `own_pool`.
    pub async fn hold_share(
        &mut self,
        connection: &mut Connection,
        membership: &Membership,
        own_pool: &str,
    ) -> StoreResult<BTreeMap<Shard, bool>> {
        if let Some(cause) = &membership.outage {
            return Err(StoreError::Unavailable(cause.clone()));
        }
        let pools = || membership.pools.values();
        let hold = Statement::new("hold_shards_2")
            .bind(self.node)
            .column(pools(), String::clone)
            .column(pools(), |pool| membership.share(self.node, pool) as i64);
        self.fence.write(connection, vec![hold]).await?;
        let read =
            Statement::new("SELECT shard FROM advm.shards WHERE holder = $1").bind(self.node);
        let mut held = BTreeMap::new();
        for row in connection.query(&read).await? {
            let shard = row.try_get(0)?;
            held.insert(shard, may_run(own_pool, shard));
        }
        Ok(held)
    }
}

/// Frees the node's shards at once.
pub(super) async fn leave(connection: &mut Connection, node: MemberId) -> StoreResult<()> {
    let sql = "SELECT advm.leave($1), pg_notify('advm', $2)";
    let text = notification(node, Topic::Shards.into(), &[]);
    connection.query(&Statement::new(sql).bind(node).bind(text)).await?;
    Ok(())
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
