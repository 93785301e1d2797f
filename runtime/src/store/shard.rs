//! Where an instance belongs in a cluster. That follows from its id alone, and is stored format.

use std::borrow::Cow;

use advm_protocol::InstanceId;

use advm_model::native::is_pool_name;

/// The pool of nodes that name none, and of ids that name none.
pub(crate) const DEFAULT_POOL: &str = "default";
/// PostgreSQL's schema and queries have this number too.
pub(crate) const SHARDS_PER_POOL: i64 = 64;
/// An index takes no key above 2,700 bytes.
const MAX_KEY_BYTES: usize = 512;
const UUID_BYTES: usize = 36;

/// A pool's shards are the numbers from `first_shard` on.
pub(crate) type Shard = i64;

/// Only a UUID can be followed by `@POOL`, so that an id such as a mail address names no pool.
pub(crate) fn pool_of(id: &str) -> &str {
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

pub(crate) fn first_shard(pool: &str) -> Shard {
    if pool == DEFAULT_POOL { 0 } else { (hash(pool) + 1) * SHARDS_PER_POOL }
}

pub(crate) fn shard_of(id: &str) -> Shard {
    first_shard(pool_of(id)) + hash(&index_key(id)) % SHARDS_PER_POOL
}

/// Whether a node of `pool` may run the instances of `shard`. Any node may run the default pool's.
pub(crate) fn may_run(pool: &str, shard: Shard) -> bool {
    shard < SHARDS_PER_POOL || shard - shard % SHARDS_PER_POOL == first_shard(pool)
}

pub(crate) fn id_in_pool(pool: &str) -> InstanceId {
    let id = InstanceId::generate();
    if pool == DEFAULT_POOL { id } else { format!("{id}@{pool}").as_str().into() }
}

/// A new id in the same shard, so that the two instances move from node to node together.
pub(crate) fn id_beside(other: &InstanceId) -> InstanceId {
    let (pool, shard) = (pool_of(other.as_str()), shard_of(other.as_str()));
    loop {
        let id = id_in_pool(pool);
        if shard_of(id.as_str()) == shard {
            return id;
        }
    }
}

/// Users' text as PostgreSQL can index it. A refusal would fail everybody's commit.
pub(crate) fn index_key(text: &str) -> Cow<'_, str> {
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
        assert_eq!(shard_of(id_beside(&pooled.into()).as_str()), shard_of(pooled));
    }
}
