//! The nodes of a cluster and their shards, as the database last told them.

use std::collections::BTreeMap;

use advm_protocol::InstanceId;

use crate::{
    format::Formats,
    shard::{DEFAULT_POOL, SHARDS_PER_POOL, Shard, may_run, shard_of},
    time::Time,
};

/// Names a node from its joining until it leaves or loses its lease. A node that
/// comes back gets a higher one.
pub type MemberId = i64;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Membership {
    /// This node. If it is not among `members`, it has lost its lease.
    pub me: Option<MemberId>,
    pub members: BTreeMap<MemberId, Member>,
    /// Every shard, with its owner.
    pub shards: BTreeMap<Shard, Option<MemberId>>,
    /// Every pool, by its first shard.
    pub pools: BTreeMap<Shard, String>,
    /// What every node reads, and so any may write.
    pub formats: Formats,
    /// Why the database can't be reached. All else is then out of date.
    pub outage: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub name: String,
    pub pool: String,
    pub joined: Time,
    /// Whether it has renewed its lease on time.
    pub is_punctual: bool,
    /// Whether it is of a release that reads fewer formats than this one.
    pub is_older: bool,
}

impl Membership {
    pub fn owner(&self, shard: Shard) -> Option<MemberId> {
        *self.shards.get(&shard)?
    }

    /// Its owner, unless that may only terminate its instances because their pool has no node.
    pub fn runner(&self, shard: Shard) -> Option<(MemberId, &Member)> {
        let (id, member) = self.members.get_key_value(&self.owner(shard)?)?;
        may_run(&member.pool, shard).then_some((*id, member))
    }

    /// Whether this node runs that instance.
    pub fn runs(&self, id: &InstanceId) -> bool {
        let runner = self.runner(shard_of(id.as_str()));
        self.outage.is_none() && runner.is_some_and(|(node, _)| Some(node) == self.me)
    }

    /// Says why the instances of `pool` can't run.
    pub fn vacancy(&self, pool: &str) -> Option<String> {
        (pool != DEFAULT_POOL && self.nodes_of(pool).is_empty()).then(|| {
            format!("no node of the pool `{pool}` is running; start one with `--pool {pool}`")
        })
    }

    /// How many of a pool's shards `node` should hold.
    ///
    /// A pool with no node falls to the others. They run the default pool's instances, and only
    /// terminate those of any other.
    pub fn share(&self, node: MemberId, pool: &str) -> usize {
        let mut nodes = self.nodes_of(pool);
        if nodes.is_empty() {
            let count = if pool == DEFAULT_POOL { usize::MAX } else { 1 };
            nodes.extend(self.members.keys().take(count));
        }
        let shards = SHARDS_PER_POOL as usize;
        let place = nodes.iter().position(|id| *id == node);
        place.map_or(0, |place| shards / nodes.len() + usize::from(place < shards % nodes.len()))
    }

    fn nodes_of(&self, pool: &str) -> Vec<MemberId> {
        self.members.iter().filter(|(_, member)| member.pool == pool).map(|(id, _)| *id).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pool_is_shared_out_whole_and_evenly() {
        let shares = |pools: &[&str], pool| {
            let member = |pool: &&str| Member {
                name: String::new(),
                pool: (*pool).into(),
                joined: 0,
                is_punctual: true,
                is_older: false,
            };
            let members = (0..).zip(pools.iter().map(member)).collect();
            let membership = Membership { members, ..Membership::default() };
            membership.members.keys().map(|node| membership.share(*node, pool)).collect::<Vec<_>>()
        };
        let mixed = ["default", "eu", "default", "default"];
        assert_eq!(shares(&mixed, "default"), [22, 0, 21, 21]);
        assert_eq!(shares(&mixed, "eu"), [0, 64, 0, 0]);
        assert_eq!(shares(&mixed, "us"), [64, 0, 0, 0]);
        assert_eq!(shares(&["eu", "us"], "default"), [32, 32]);
    }
}
