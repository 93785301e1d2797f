//! What an engine says of itself and of its cluster.

use std::sync::atomic::Ordering::Relaxed;

use advm_protocol::NodeState;
use advm_store::{
    membership::{Member, MemberId, Membership},
    shard::{DEFAULT_POOL, SHARDS_PER_POOL},
    time::system_time,
};

use crate::{engine::inner::Inner, error::Error, partition::handle::PartitionHandle};

pub(super) fn nodes(engine: &Inner) -> Result<Vec<NodeState>, Error> {
    let Some(membership) = engine.membership() else {
        let mut alone = NodeState::default();
        alone.name = engine.shared().settings.node_name.clone().unwrap_or_default();
        alone.pool = DEFAULT_POOL.into();
        alone.shards = SHARDS_PER_POOL as usize;
        alone.healthy = true;
        return Ok(vec![alone]);
    };
    if let Some(cause) = &membership.outage {
        return Err(Error::Store(cause.clone()));
    }
    let members = membership.members.iter();
    Ok(members.map(|(id, member)| describe(&membership, *id, member)).collect())
}

pub(super) fn health(engine: &Inner) -> Result<(), Error> {
    let shared = engine.shared();
    shared.health.check()?;
    let outage = engine.membership().and_then(|membership| membership.outage.clone());
    let stall = || shared.partitions.iter().find_map(PartitionHandle::stall).map(String::from);
    outage.or_else(stall).map_or(Ok(()), |cause| Err(Error::Store(cause)))
}

pub(super) fn metrics(engine: &Inner) -> String {
    let shared = engine.shared();
    let nodes = nodes(engine).unwrap_or_default();
    let me = engine.membership().map_or(Some(0), |membership| membership.me);
    let own = nodes.iter().find(|node| Some(node.epoch.cast_signed()) == me);
    let total = |gauge: fn(&PartitionHandle) -> usize| {
        shared.partitions.iter().map(gauge).sum::<usize>() as i64
    };
    let metrics = &shared.settings.metrics;
    metrics.awake.set(total(PartitionHandle::awake));
    metrics.commit_queue.set(total(PartitionHandle::waiting_requests));
    metrics
        .running_handlers
        .set(total(|partition| partition.gauges.running_handlers.load(Relaxed)));
    metrics.waiting_workers.set(shared.matcher.waiting_polls() as i64);
    metrics.nodes.set(nodes.len() as i64);
    metrics.shards.set(own.map_or(0, |node| node.shards as i64));
    metrics.has_lease.set(own.is_some().into());
    metrics.text()
}

fn describe(membership: &Membership, id: MemberId, member: &Member) -> NodeState {
    let runners = membership.shards.keys().filter_map(|shard| membership.runner(*shard));
    let mut state = NodeState::default();
    state.name = member.name.clone();
    state.pool = member.pool.clone();
    state.epoch = id.cast_unsigned();
    state.shards = runners.filter(|(node, _)| *node == id).count();
    state.healthy = member.is_punctual;
    state.joined_at = Some(system_time(member.joined));
    state
}
