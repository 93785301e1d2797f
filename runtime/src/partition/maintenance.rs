//! What a partition does unasked: it ends leases, back-offs and timeouts, frees memory, follows the
//! clock, and tells when it is idle.
//!
//! Its own pauses are measured with a clock that can't be set, so setting the time of day stalls none.

use std::{mem, sync::atomic::Ordering::Relaxed, time::Duration};

use advm_store::{
    records::task::IndexEntry,
    time::{Time, after},
};
use tokio::time::Instant;

use crate::partition::{
    checkpoint::next_checkpoint,
    delivery::LONGEST_ADMISSION,
    eviction::{evict_idle, is_crowded},
    intake::take_instance_job,
    job::InstanceJob,
    lanes::LaneKind,
    state::{ClockChange, Partition, State},
    task_queue::Head,
};

/// Also how soon a change of the clock is noticed.
const PERIOD: Duration = Duration::from_millis(250);
/// With too many instances in memory, a round comes this soon.
const CROWDED_PERIOD: Duration = Duration::from_millis(25);
/// A clock that is set back by less is left to catch up.
const LEAST_CLOCK_CHANGE: Time = 1_000_000;
/// So that many tasks that are due together don't make one commit long.
const TASKS_WOKEN_PER_TRANSACTION: usize = 256;

pub(super) struct Maintenance {
    last_round: Instant,
    /// The time of day then.
    last_time: Time,
}

impl Maintenance {
    pub fn new(state: &State) -> Self {
        Self { last_round: Instant::now(), last_time: state.now() }
    }

    pub fn run_if_due(&mut self, partition: &mut Partition) {
        let elapsed = partition.state.instant.duration_since(self.last_round);
        if elapsed < PERIOD && (elapsed < CROWDED_PERIOD || !is_crowded(partition)) {
            return;
        }
        self.follow_clock(partition);
        evict_idle(partition);

        let Partition { cache, state } = partition;
        let is_in_table = |entry: &IndexEntry| {
            cache.get(&entry.key.instance).is_none_or(|cached| cached.is_written(state.stored))
        };
        state.ready.tidy(is_in_table);
        state.waking.trim(is_in_table);
        // What a store says of the next timer may be another partition's, which can be removed unseen.
        state.lanes.next_timer_is_stale |= state.lanes.next_timer.is_some();
        state.shared.partitions[state.index].progress().last_round = Some(state.instant);
    }

    /// When the partition's loop must next come round, even if nothing happens. While the open
    /// transaction must wait, so does all that needs it closed.
    pub fn next_round(&self, state: &State, is_waiting: bool) -> Instant {
        let lanes = state.lanes.all();
        let is_paused = state.reads.pause_until.is_some();
        let searches =
            lanes.iter().filter_map(|lane| lane.pause_until.filter(|it| *it > state.instant));
        let admissions = state.lanes.has_queued().then(|| state.instant + LONGEST_ADMISSION);
        let checkpoint = next_checkpoint(state).filter(|_| !is_waiting);
        let timer = state.lanes.next_timer.filter(|_| !state.lanes.is_searching && !is_paused);
        let task = first_wake(state).filter(|_| !is_waiting && may_wake_tasks(state));
        let deadline = timer.into_iter().chain(task).min();
        let deadline = deadline.filter(|_| !state.shared.settings.clock.is_virtual()).map(|time| {
            let length =
                Duration::from_micros(time.saturating_sub(state.now()).max(0).cast_unsigned());
            state.instant + length.min(PERIOD)
        });
        let times = searches.chain(admissions).chain(checkpoint).chain(deadline);
        times.fold(self.last_round + PERIOD, Instant::min)
    }

    fn follow_clock(&mut self, partition: &mut Partition) {
        let state = &mut partition.state;
        let instant = Instant::now();
        let now = state.now();
        let expected = after(self.last_time, instant.duration_since(self.last_round));
        self.last_round = instant;
        self.last_time = now;
        if expected - now < LEAST_CLOCK_CHANGE || state.shared.settings.clock.is_virtual() {
            return;
        }
        state.clock_change = ClockChange {
            count: state.clock_change.count + 1,
            set_back_by: expected - now,
            adjusted_up_to: Some(IndexEntry::lowest()),
        };
        state.lanes.search_now(LaneKind::Timers);
        let with_tasks = partition.cache.values().filter(|cached| !cached.tasks.is_empty());
        let mut ids = Vec::from_iter(with_tasks.map(|cached| cached.id.clone()));
        ids.sort_unstable();
        for id in ids {
            take_instance_job(partition, &id, InstanceJob::ShortenWaits);
        }
    }
}

/// To be called once for each transaction.
pub(super) fn wake_due_tasks(partition: &mut Partition) {
    if first_wake(&partition.state).is_none() {
        return;
    }
    let now = partition.state.now();
    for _ in 0..TASKS_WOKEN_PER_TRANSACTION {
        let state = &mut partition.state;
        if first_wake(state).is_none_or(|time| time > now) || !may_wake_tasks(state) {
            break;
        }
        if let Some(IndexEntry { key, .. }) = state.waking.pop() {
            take_instance_job(partition, &key.instance, InstanceJob::WakeTask(key.execution));
        }
    }
}

/// To be called when no job, read or commit is under way. If nothing else can happen either, this moves
/// virtual time on, or tells those who wait for idleness. Returns whether it has made new work.
pub(super) fn note_quiescence(state: &mut State) -> bool {
    let clock = &state.shared.settings.clock;
    let is_wanted = clock.is_virtual() || !state.idle_waiters.is_empty();
    let is_quiescent = state.busy_actors == 0
        && state.handlers.is_empty()
        && state.transaction.is_empty()
        && state.lanes.is_idle()
        && state.reads.messages.is_empty()
        && state.reads.failed_loads.is_empty()
        && state.reads.pause_until.is_none();
    if !is_wanted || !is_quiescent {
        return false;
    }
    if state.lanes.next_timer_is_stale {
        state.lanes.search_now(LaneKind::Timers);
        return true;
    }
    match state.lanes.next_timer.into_iter().chain(first_wake(state)).min() {
        Some(time) => {
            clock.jump_to(time);
            clock.is_virtual()
        }
        None => {
            for waiter in mem::take(&mut state.idle_waiters) {
                _ = waiter.send(Ok(state.jobs_received));
            }
            false
        }
    }
}

pub(super) fn update_gauges(state: &State) {
    let gauges = &state.shared.partitions[state.index].gauges;
    gauges.awake.store(state.awake, Relaxed);
    gauges.running_handlers.store(state.handlers.len(), Relaxed);
}

fn first_wake(state: &State) -> Option<Time> {
    match state.waking.head() {
        Head::Entry(first) => Some(first.position.0),
        Head::Empty | Head::Unknown => None,
    }
}

/// Their instances may have to be loaded, and callers' loads must not wait behind thousands.
fn may_wake_tasks(state: &State) -> bool {
    state.reads.loads.len() < TASKS_WOKEN_PER_TRANSACTION
}
