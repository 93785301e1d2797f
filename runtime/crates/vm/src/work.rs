//! Counts the work of an instance's expressions, so that a costly instance can't hold its thread.

use advm_model::expr::work_done;

/// About 20 ms. It bounds both a turn and a slice.
const LIMIT: u64 = 20_000_000;

/// A job that evaluates many expressions and can't be cut into slices. Each evaluation has a limit of
/// its own, and this bounds them together.
#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    /// The thread's total at which it is used up.
    ends_at: u64,
}

impl Allowance {
    /// About that many seconds, from now on.
    pub fn of_seconds(seconds: u64) -> Self {
        Self { ends_at: work_done().saturating_add(seconds * 1_000_000_000) }
    }

    pub fn is_used_up(self) -> bool {
        work_done() > self.ends_at
    }
}

/// All counts are in the units of [`work_done`]. Call `start` before an element handles a message,
/// and `stop` afterwards.
#[derive(Default)]
pub(crate) struct WorkMeter {
    /// The thread's total when the current message began.
    started_at: u64,
    /// A slice is the time between two calls of `Activity::advance`.
    in_slice: u64,
    in_turn: u64,
    /// The part of `in_turn` that was only done to describe events.
    for_events: u64,
    /// Since the host last asked.
    unreported: u64,
}

impl WorkMeter {
    pub fn start(&mut self) {
        self.started_at = work_done();
    }

    pub fn stop(&mut self) {
        let units = work_done() - self.started_at;
        self.in_slice += units;
        self.in_turn += units;
        self.unreported = self.unreported.saturating_add(units);
    }

    pub fn begin_slice(&mut self) {
        self.in_slice = 0;
    }

    pub fn begin_turn(&mut self) {
        self.in_turn = 0;
        self.for_events = 0;
    }

    /// Keeps these units from ending the turn. Otherwise recording events would move the ends of
    /// turns, and with them the moments at which signals are delivered.
    pub fn discount_for_events(&mut self, units: u64) {
        self.for_events += units;
    }

    /// Includes the current message, so it may only be called between `start` and `stop`.
    pub fn is_slice_used_up(&self) -> bool {
        self.in_slice + (work_done() - self.started_at) >= LIMIT
    }

    pub fn is_turn_used_up(&self) -> bool {
        self.in_turn.saturating_sub(self.for_events) >= LIMIT
    }

    pub fn take_unreported(&mut self) -> u64 {
        std::mem::take(&mut self.unreported)
    }
}
