//! Admits the instances that messages and timers want to wake, a few at a time.
//!
//! A terminate of thousands, or a million timers that are due together, then leave room in every
//! commit for other work. Each kind has a lane of its own, so that none waits for another. What
//! overflows a lane stays in the store, where a search finds it again.

use std::collections::{BTreeSet, VecDeque};

use advm_protocol::InstanceId;
use advm_store::time::Time;
use tokio::time::Instant;

/// How many instances of one lane may be on their way to a commit.
pub(super) const MAX_ADMITTED: usize = 24;
pub(super) const MAX_QUEUED: usize = 8192;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LaneKind {
    Terminates,
    Messages,
    Timers,
}

impl LaneKind {
    pub const ALL: [Self; 3] = [Self::Terminates, Self::Messages, Self::Timers];
}

#[derive(Default)]
pub(super) struct Lane {
    pub queue: VecDeque<InstanceId>,
    /// Each with when it was admitted.
    pub admitted: Vec<(InstanceId, Instant)>,
    /// Instances whose stored messages the partition already attends to. A search leaves them out.
    pub known: BTreeSet<InstanceId>,
    /// Whether the store may have more.
    pub should_search: bool,
    /// A search that is only repeated, because it had to leave some out, waits until then.
    pub pause_until: Option<Instant>,
}

pub(super) struct Lanes {
    lanes: [Lane; 3],
    pub is_searching: bool,
    /// No later than the first timer that no search has found yet.
    pub next_timer: Option<Time>,
    /// Whether a timer may have been removed since `next_timer` was read.
    pub next_timer_is_stale: bool,
    /// Whether some admitted instance may be through.
    pub should_review: bool,
}

impl Lanes {
    /// At the beginning of an epoch, when anything may be in the store.
    pub fn new() -> Self {
        Self {
            lanes: LaneKind::ALL.map(|_| Lane { should_search: true, ..Lane::default() }),
            is_searching: false,
            next_timer: None,
            next_timer_is_stale: false,
            should_review: false,
        }
    }

    pub fn lane(&mut self, kind: LaneKind) -> &mut Lane {
        &mut self.lanes[kind as usize]
    }

    pub fn all(&self) -> &[Lane] {
        &self.lanes
    }

    pub fn search_now(&mut self, kind: LaneKind) {
        let lane = self.lane(kind);
        lane.should_search = true;
        lane.pause_until = None;
    }

    pub fn note_timer(&mut self, time: Option<Time>) {
        self.next_timer = self.next_timer.into_iter().chain(time).min();
    }

    pub fn has_queued(&self) -> bool {
        self.lanes.iter().any(|lane| !lane.queue.is_empty())
    }

    pub fn is_idle(&self) -> bool {
        !self.is_searching && self.lanes.iter().all(|it| it.queue.is_empty() && !it.should_search)
    }
}
