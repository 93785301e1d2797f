//! Lets a busy cluster keep its tasks where they are. A task that goes to another node's worker costs
//! the database more than all the rest of its step.

use std::{collections::BTreeMap, time::Duration};

use advm_store::membership::MemberId;
use tokio::time::Instant;

/// How long what is known of a node's workers counts.
const MEMORY: Duration = Duration::from_millis(500);
const POLLS_THAT_SHOW_ROOM: usize = 4;

/// Who needs no help with the tasks of some names.
#[derive(Default)]
pub(super) struct Demand {
    /// When this node's waiting workers last got tasks, and had room for more. Oldest first.
    served: [Option<Instant>; POLLS_THAT_SHOW_ROOM],
    /// When other nodes last said that their workers keep up.
    declined: BTreeMap<MemberId, Instant>,
}

impl Demand {
    pub fn note_room(&mut self, now: Instant) {
        self.served[0] = Some(now);
        self.served.rotate_left(1);
    }

    /// A worker got all that it asked for, so more may wait.
    pub fn note_backlog(&mut self) {
        self.served = Default::default();
    }

    /// Whether this node's own workers are busy, and still take all that there is.
    pub fn is_met(&self, now: Instant) -> bool {
        self.served[0].is_some_and(|oldest| now - oldest < MEMORY)
    }

    pub fn note_refusal(&mut self, node: MemberId, now: Instant) {
        self.declined.retain(|_, when| now - *when < MEMORY);
        self.declined.insert(node, now);
    }

    pub fn is_met_at(&self, node: MemberId, now: Instant) -> bool {
        self.declined.get(&node).is_some_and(|when| now - *when < MEMORY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_recent_run_of_polls_or_a_recent_refusal_counts() {
        let mut demand = Demand::default();
        let now = Instant::now();
        for _ in 0..POLLS_THAT_SHOW_ROOM {
            assert!(!demand.is_met(now));
            demand.note_room(now);
        }
        assert!(demand.is_met(now));
        demand.note_room(now + MEMORY);
        assert!(!demand.is_met(now + MEMORY));
        (0..POLLS_THAT_SHOW_ROOM).for_each(|_| demand.note_room(now));
        demand.note_backlog();
        assert!(!demand.is_met(now));
        demand.note_refusal(7, now);
        assert!(demand.is_met_at(7, now) && !demand.is_met_at(8, now));
        assert!(!demand.is_met_at(7, now + MEMORY));
    }
}
