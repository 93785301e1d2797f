//! Decides when a transaction is worth its commit.
//!
//! A durable commit costs as much as a dozen steps, however little it holds. Under load, results come in
//! bursts, and every lone start between two bursts would get a commit to itself. So a transaction that is
//! much smaller than the recent ones waits a moment for more. Without bursts, none waits.

use std::time::Duration;

use tokio::time::Instant;

/// A transaction with this many never waits.
const ENOUGH_INSTANCES: usize = 32;
/// Counted from the end of the last commit.
const LONGEST_WAIT: Duration = Duration::from_millis(6);

#[derive(Default)]
pub(super) struct Pacing {
    /// How many instances the largest recent transaction had. It fades with each commit.
    peak: usize,
    last_commit_ended: Option<Instant>,
}

impl Pacing {
    pub fn note_commit(&mut self, instances: usize, ended: Instant) {
        self.peak = instances.max(self.peak * 7 / 8).min(2 * ENOUGH_INSTANCES);
        self.last_commit_ended = Some(ended);
    }

    /// Until when a transaction with that many instances should stay open, if it should.
    pub fn wait_until(&self, instances: usize, now: Instant) -> Option<Instant> {
        let wanted = self.peak / 2;
        let deadline = self.last_commit_ended? + LONGEST_WAIT;
        (wanted > 1 && instances < wanted && now < deadline).then_some(deadline)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_small_transaction_after_large_ones_waits_and_not_for_long() {
        let now = Instant::now();
        let mut pacing = Pacing::default();
        pacing.note_commit(1, now);
        assert_eq!(pacing.wait_until(1, now), None);

        pacing.note_commit(40, now);
        assert_eq!(pacing.wait_until(19, now), Some(now + LONGEST_WAIT));
        assert_eq!(pacing.wait_until(20, now), None);
        assert_eq!(pacing.wait_until(1, now + LONGEST_WAIT), None);

        pacing.note_commit(100_000, now);
        assert_eq!(pacing.wait_until(ENOUGH_INSTANCES, now), None);
        for _ in 0..20 {
            pacing.note_commit(1, now);
        }
        assert_eq!(pacing.wait_until(1, now), None);
    }
}
