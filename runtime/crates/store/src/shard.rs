//! Where an instance belongs in a cluster. That follows from its id alone, and is stored format.

use std::{borrow::Cow, collections::BTreeMap, sync::Arc};

use advm_protocol::InstanceId;

use advm_model::native::is_pool_name;

/// The pool of nodes that name none, and of ids that name none.
pub const DEFAULT_POOL: &str = "default";
/// PostgreSQL's schema and queries have this number too.
pub const SHARDS_PER_POOL: i64 = 64;
/// An index takes no key above 2,700 bytes.
const MAX_KEY_BYTES: usize = 512;
const UUID_BYTES: usize = 36;

/// A pool's shards are the numbers from `first_shard` on.
pub type Shard = i64;

/// Only a UUID can be followed by `@POOL`, so that an id such as a mail address names no pool.
pub fn pool_of(id: &str) -> &str {
    let is_uuid = |text: &str| {
        text.len() == UUID_BYTES
            && text.bytes().enumerate().all(|(place, byte)| match place {
                8 | 13 | 18 | 23 => byte == b'-',
                _ => byte.is_ascii_hexdigit(),
            })
    };
    match id.split_once('@') {
        Some((uuid, pool)) if is_uuid(uuid) && is_pool_name(pool) => pool,
        _ => DEFAULT_POOL,
    }
}

pub fn first_shard(pool: &str) -> Shard {
    if pool == DEFAULT_POOL { 0 } else { (hash(pool) + 1) * SHARDS_PER_POOL }
}

pub fn shard_of(id: &str) -> Shard {
    first_shard(pool_of(id)) + hash(&index_key(id)) % SHARDS_PER_POOL
}

/// Whether a node of `pool` may run the instances of `shard`. Any node may run the default pool's.
pub fn may_run(pool: &str, shard: Shard) -> bool {
    shard < SHARDS_PER_POOL || shard - shard % SHARDS_PER_POOL == first_shard(pool)
}

/// Moves a generated id into a pool.
pub fn id_in_pool(id: InstanceId, pool: &str) -> InstanceId {
    if pool == DEFAULT_POOL { id } else { format!("{id}@{pool}").as_str().into() }
}

/// Which of a node's partitions has the instances of a shard. That is not stored, so a node may start
/// with another number of partitions.
pub fn partition_of(shard: Shard, partitions: usize) -> usize {
    (shard % partitions as i64) as usize
}

/// One partition among those of its node.
#[derive(Clone, Copy, Debug)]
pub struct PartitionPlace {
    pub index: usize,
    pub count: usize,
}

impl PartitionPlace {
    /// The only one, which has every shard.
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    pub fn all(count: usize) -> impl Iterator<Item = Self> {
        (0..count).map(move |index| Self { index, count })
    }

    pub fn owns(self, id: &str) -> bool {
        self.count == 1 || partition_of(shard_of(id), self.count) == self.index
    }
}

/// The shards that a node owns during one epoch.
#[derive(Clone, Debug)]
pub enum HeldShards {
    /// No other node shares the store.
    All,
    /// Each with whether its instances may run here. If not, their pool has no node, and this one
    /// only terminates them.
    Some(Arc<BTreeMap<Shard, bool>>),
}

impl HeldShards {
    pub fn holds(&self, id: &InstanceId) -> bool {
        match self {
            Self::All => true,
            Self::Some(shards) => shards.contains_key(&shard_of(id.as_str())),
        }
    }

    pub fn runs(&self, id: &InstanceId) -> bool {
        match self {
            Self::All => true,
            Self::Some(shards) => shards.get(&shard_of(id.as_str())) == Some(&true),
        }
    }
}

/// Users' text as PostgreSQL can index it. A refusal would fail everybody's commit.
pub fn index_key(text: &str) -> Cow<'_, str> {
    if text.len() <= MAX_KEY_BYTES && !text.contains('\0') {
        return text.into();
    }
    format!("\u{1}{}", blake3::hash(text.as_bytes())).into()
}

/// 48 bits.
fn hash(text: &str) -> i64 {
    let hash = blake3::hash(text.as_bytes());
    hash.as_bytes()[..6].iter().fold(0, |sum, byte| sum << 8 | i64::from(*byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_keeps_its_shard() {
        let pooled = "0193e0a0-0000-7000-8000-000000000000@eu";
        assert_eq!(
            [shard_of("order-7"), shard_of("a@eu"), shard_of(pooled)],
            [61, 8, 6_438_478_406_107_784]
        );
        assert_eq!([pool_of("a@eu"), pool_of(pooled)], [DEFAULT_POOL, "eu"]);
        assert!(may_run("eu", shard_of(pooled)) && !may_run("us", shard_of(pooled)));
        assert_eq!(id_in_pool(pooled[..UUID_BYTES].into(), "eu").as_str(), pooled);
    }
}
