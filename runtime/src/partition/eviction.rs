//! Keeps a partition's memory bounded. An idle instance first loses its actor, and then, once the
//! tables have all its commits, its place in the cache.

use std::time::Duration;

use advm_protocol::{InstanceId, memory_in_large_values};
use advm_store::records::task::TaskState;

use crate::{
    actors::instance::FromPartition,
    partition::{
        cache::{CachedInstance, CachedTask},
        state::{Partition, State},
    },
};

/// For the whole node. A small instance takes some 12 kB with its actors, and 4 kB without.
const MAX_AWAKE: usize = 2048;
const MAX_CACHED: usize = 5120;
/// So many more may stay, with their actors, because their workers will probably answer soon.
const MAX_EXPECTING_RESULTS: usize = 8192;
const TIME_TO_EXPECT_RESULT: Duration = Duration::from_secs(1);
const MAX_CACHED_BYTES: usize = 64 << 20;
/// Parsed values can take 100 times the bytes that the cache counts for them. Above this, idle
/// instances that aren't small leave early.
const MAX_MEMORY_IN_LARGE_VALUES: usize = 256 << 20;
/// Letting an instance of this size go would do little for that limit.
const SMALL_BYTES: usize = 4096;
/// However many partitions share those, each may have this part of them.
const LEAST_SHARE: usize = 8;
/// When there are too many, an instance still stays this long for each unit of its weight, so that a
/// heavy one that is busy spends little of its time on waking.
const STAY_PER_WEIGHT: Duration = Duration::from_millis(10);
/// With an `idle_after` of zero, the rows still stay from their load until their job is done.
const LEAST_STAY: Duration = Duration::from_millis(5);

pub(super) fn is_crowded(partition: &Partition) -> bool {
    let state = &partition.state;
    let has_too_many = |count: usize, limit| count > share_of(state, limit) * 5 / 4;
    has_too_many(state.awake - state.busy_actors, MAX_AWAKE)
        || has_too_many(partition.cache.len(), MAX_CACHED)
}

/// Lets go of the instances that have been idle for too long, and of the longest idle if there are too many.
pub(super) fn evict_idle(partition: &mut Partition) {
    let Partition { cache, state } = &*partition;
    let idle_after = state.shared.settings.idle_after.map(|length| length.max(LEAST_STAY));
    let mut idle = Vec::new();
    let mut bytes = 0;
    let mut expecting = 0;
    let mut expecting_with_actors = 0;
    for cached in cache.values() {
        bytes += cached.bytes;
        if !cached.is_loaded() || cached.actor.as_ref().is_some_and(|actor| !actor.is_resting) {
            continue;
        }
        if expecting < share_of(state, MAX_EXPECTING_RESULTS) && expects_result(state, cached) {
            expecting += 1;
            expecting_with_actors += usize::from(cached.actor.is_some());
        } else {
            idle.push((cached.last_used + STAY_PER_WEIGHT * weight(cached), &**cached));
        }
    }
    let idle_actors = state.awake - state.busy_actors - expecting_with_actors;
    let mut surplus_actors = idle_actors.saturating_sub(share_of(state, MAX_AWAKE));
    let mut surplus_entries = (cache.len() - expecting).saturating_sub(share_of(state, MAX_CACHED));
    let mut surplus_bytes = bytes.saturating_sub(share_of(state, MAX_CACHED_BYTES));
    if memory_in_large_values() > MAX_MEMORY_IN_LARGE_VALUES {
        surplus_bytes = bytes;
    }
    if surplus_actors + surplus_entries + surplus_bytes > 0 {
        idle.sort_unstable_by_key(|(stays_until, _)| *stays_until);
    }

    let mut leaving = Vec::new();
    for (stays_until, cached) in idle {
        let is_expired = !cached.has_future()
            || idle_after
                .is_some_and(|length| state.instant.duration_since(cached.last_used) >= length);
        let may_go = state.instant >= stays_until;
        let is_surplus = surplus_bytes > 0 && cached.bytes > SMALL_BYTES
            || if cached.actor.is_some() { surplus_actors > 0 } else { surplus_entries > 0 };
        if is_expired || (may_go && is_surplus) {
            surplus_bytes = surplus_bytes.saturating_sub(cached.bytes);
            let surplus =
                if cached.actor.is_some() { &mut surplus_actors } else { &mut surplus_entries };
            *surplus = surplus.saturating_sub(1);
            leaving.push(cached.id.clone());
        }
    }
    // A hash map's order would make a seeded run differ from process to process.
    leaving.sort_unstable();
    for id in leaving {
        evict(partition, &id);
    }
}

/// Takes the next step that the instance is ready for. Returns whether it is out of the cache.
pub(super) fn evict(Partition { cache, state }: &mut Partition, id: &InstanceId) -> bool {
    let Some(cached) = cache.get(id) else { return true };
    if let Some(actor) = &cached.actor {
        if actor.is_resting {
            actor.address.do_send(FromPartition::Sleep);
        }
        return false;
    }
    if !cached.is_written(state.stored) || cached.has_stored_messages(state.stored) {
        return false;
    }
    cache.remove(id);
    true
}

/// Whether it is small, and a worker has just taken one of its tasks.
fn expects_result(state: &State, cached: &CachedInstance) -> bool {
    let idle_after = state.shared.settings.idle_after.unwrap_or(Duration::MAX);
    let is_recent = state.instant - cached.last_used < TIME_TO_EXPECT_RESULT.min(idle_after);
    let is_leased = |task: &CachedTask| matches!(task.record.state, TaskState::Leased { .. });
    is_recent && cached.bytes <= SMALL_BYTES && cached.tasks.values().any(is_leased)
}

/// Roughly what waking it costs, where a small one has 1.
fn weight(cached: &CachedInstance) -> u32 {
    let rows = cached.tasks.len() + cached.timers.len() + cached.children.len();
    u32::try_from(1 + cached.pages.len() / 2 + rows / 64 + cached.bytes / (64 << 10))
        .unwrap_or(u32::MAX)
}

fn share_of(state: &State, limit: usize) -> usize {
    limit / state.shared.settings.partitions.min(LEAST_SHARE)
}
