//! Leases, fences, shards and frames. Each function stands for one in `leases_2.sql` of `advm-store`.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use advm_store::{
    cluster::session::{FenceId, FencePass, Renewal, partition_fence},
    contract::{cluster::Frame, store::StoreOptions},
    format::Formats,
    membership::{Member, MemberId, Membership},
    shard::{SHARDS_PER_POOL, Shard, first_shard},
    time::{Time, after},
};

#[derive(Default)]
pub struct Members {
    last_id: MemberId,
    nodes: BTreeMap<MemberId, NodeRow>,
    /// How many writes have passed each.
    fences: BTreeMap<FenceId, i64>,
    /// It also has the fences that are gone, so that a write through one can be traced.
    pub fence_owners: BTreeMap<FenceId, MemberId>,
    pub shards: BTreeMap<Shard, Option<MemberId>>,
    pools: BTreeMap<Shard, String>,
    formats: Formats,
    /// Has the members look as if one of them were of the first release.
    pub has_older_node: bool,
    /// By receiver.
    frames: BTreeMap<MemberId, VecDeque<Frame>>,
    /// When the server last started.
    started: Time,
}

struct NodeRow {
    name: String,
    pool: String,
    joined: Time,
    /// `Time::MIN` once it can't be renewed any more.
    expires: Time,
    /// When it last renewed, and whether the connection over which it did is still open.
    renewed: Option<(Time, Arc<AtomicBool>)>,
}

impl Members {
    pub fn join(&mut self, options: &StoreOptions, now: Time) -> MemberId {
        self.last_id += 1;
        let node = self.last_id;
        let row = NodeRow {
            name: options.node_name.clone(),
            pool: options.pool.clone(),
            joined: now,
            expires: after(now, options.lease),
            renewed: None,
        };
        self.nodes.insert(node, row);
        for fence in (0..options.partitions).map(|index| partition_fence(node, index)).chain([node])
        {
            self.fences.insert(fence, 0);
            self.fence_owners.insert(fence, node);
        }
        node
    }

    pub fn add_pools(&mut self, pools: &BTreeSet<String>) {
        for pool in pools {
            let first = first_shard(pool);
            if self.pools.insert(first, pool.clone()).is_none() {
                self.shards.extend((first..first + SHARDS_PER_POOL).map(|shard| (shard, None)));
            }
        }
    }

    pub fn evict(&mut self, node: MemberId) {
        if self.nodes.remove(&node).is_none() {
            return;
        }
        self.fences.retain(|fence, _| self.fence_owners[fence] != node);
        for holder in self.shards.values_mut() {
            holder.take_if(|holder| *holder == node);
        }
        self.frames.retain(|receiver, _| self.nodes.contains_key(receiver));
    }

    pub fn renew(&mut self, renewal: &Renewal, is_connected: &Arc<AtomicBool>, now: Time) {
        let own = renewal.me.and_then(|me| self.nodes.get_mut(&me));
        if let Some(own) = own.filter(|own| own.expires > Time::MIN) {
            own.expires = after(now, renewal.lease);
            own.renewed = Some((now, is_connected.clone()));
        }
        let has_gone = |(time, is_connected): &(Time, Arc<AtomicBool>)| {
            after(*time, renewal.reconnection) < now
                && *time > self.started
                && !is_connected.load(Relaxed)
        };
        let has_lapsed = |row: &NodeRow| row.expires < now || row.renewed.iter().any(has_gone);
        let lapsed = self.nodes.iter().filter(|(_, row)| renewal.may_evict && has_lapsed(row));
        for node in Vec::from_iter(lapsed.map(|(node, _)| *node).chain(renewal.former)) {
            self.evict(node);
        }
    }

    pub fn membership(&self, punctuality: Duration, now: Time) -> Membership {
        let member = |(node, row): (&MemberId, &NodeRow)| {
            let renewed = row.renewed.as_ref().map_or(row.joined, |(time, _)| *time);
            let member = Member {
                name: row.name.clone(),
                pool: row.pool.clone(),
                joined: row.joined,
                is_punctual: after(renewed, punctuality) > now,
                is_older: self.has_older_node,
            };
            (*node, member)
        };
        Membership {
            members: self.nodes.iter().map(member).collect(),
            shards: self.shards.clone(),
            pools: self.pools.clone(),
            formats: self.formats,
            ..Membership::default()
        }
    }

    pub fn raise_formats(&mut self) {
        if !self.has_older_node {
            self.formats = Formats::newest();
        }
    }

    /// Returns whether the write is new, and not a repeat.
    pub fn pass_fence(&mut self, pass: FencePass, now: Time) -> Result<bool, String> {
        let owner = self.fence_owners.get(&pass.fence).and_then(|node| self.nodes.get(node));
        let has_lease = owner.is_some_and(|owner| owner.expires > now);
        let Some(count) = self.fences.get_mut(&pass.fence).filter(|_| has_lease) else {
            return Err("this node has lost its lease".into());
        };
        if ![pass.number - 1, pass.number].contains(count) {
            let made = pass.number - 1;
            return Err(format!("the database is at commit {count} of this node, not {made}"));
        }
        Ok(std::mem::replace(count, pass.number) < pass.number)
    }

    pub fn fence_count(&self, fence: FenceId) -> Option<i64> {
        self.fences.get(&fence).copied()
    }

    pub fn hold_share(&mut self, node: MemberId, pool: &str, share: usize, may_take: bool) {
        let first = first_shard(pool);
        let shards = first..first + SHARDS_PER_POOL;
        let mut held = 0;
        for (_, holder) in self.shards.range_mut(shards.clone()) {
            held += usize::from(*holder == Some(node));
            holder.take_if(|holder| *holder == node && held > share);
        }
        let free = self.shards.range_mut(shards).filter(|(_, holder)| may_take && holder.is_none());
        for (_, holder) in free.take(share.saturating_sub(held)) {
            *holder = Some(node);
        }
    }

    pub fn holds(&self, node: MemberId, shard: Shard) -> bool {
        self.shards.get(&shard) == Some(&Some(node))
    }

    pub fn exchange(&mut self, me: MemberId, frames: &[Frame], most: usize) -> Vec<Frame> {
        for Frame { peer, number, is_answer, body } in frames {
            let frame =
                Frame { peer: me, number: *number, is_answer: *is_answer, body: body.clone() };
            self.frames.entry(*peer).or_default().push_back(frame);
        }
        let Some(waiting) = self.frames.get_mut(&me) else { return Vec::new() };
        waiting.drain(..most.min(waiting.len())).collect()
    }

    /// Frames are in an unlogged table, and renewals don't wait for the standby, so the last are lost.
    pub fn fail_over(&mut self, lost_time: Time, now: Time) {
        self.frames.clear();
        self.started = now;
        for row in self.nodes.values_mut() {
            row.expires = row.expires.saturating_sub(lost_time);
        }
    }
}
