//! Hands ready tasks to handlers and workers, just before a transaction is closed. So a task is leased
//! in the commit that makes it, whenever somebody waits for it.

use std::{mem, sync::Arc, time::Duration};

use advm_store::{
    records::task::{IndexEntry, Position},
    time::Time,
};

use crate::{
    partition::{
        cache::Load,
        matcher::{UNKNOWN_HEAD, WaitingPoll},
        state::{Partition, PendingLease, State, entry},
        task_queue::Head,
        tasks::hand_out,
        transaction::{Effect, PendingAnswer},
    },
    request::PollRequest,
    task::Leased,
};

/// In each partition. Further tasks wait in the store, by priority.
const MAX_RUNNING_HANDLERS: usize = 10_000;
/// How many sleeping instances are loaded ahead for one poll.
const LOOK_AHEAD: usize = 256;
/// What one transaction hands out at most.
const MAX_TASKS: usize = 4096;
const MAX_BYTES: usize = 64 << 20;

/// The work of one transaction.
struct Dispatch<'a> {
    partition: &'a mut Partition,
    now: Time,
    tasks_left: usize,
    bytes_left: usize,
}

#[derive(PartialEq, Eq)]
enum Progress {
    /// The poll is full, or there are no more tasks for it.
    Finished,
    /// It needs a read from the store, or the next transaction.
    Blocked,
}

pub(super) fn dispatch(partition: &mut Partition) {
    let state = &partition.state;
    if state.ready.changed_names().is_empty() && state.leases.is_empty() {
        partition.state.transaction.follow_up_polls.clear();
        return;
    }
    let now = state.now();
    let mut dispatch = Dispatch { partition, now, tasks_left: MAX_TASKS, bytes_left: MAX_BYTES };
    let blocked_names = dispatch.serve_handlers();
    dispatch.serve_follow_up_polls();
    for _ in 0..dispatch.partition.state.leases.len() {
        if let Some(lease) = dispatch.partition.state.leases.pop_front() {
            dispatch.serve_lease(lease);
        }
    }
    dispatch.serve_waiting_polls(&blocked_names);
}

/// Answers the peeks whose queues are known far enough, and has the others read on.
pub(super) fn answer_peeks(state: &mut State) {
    for (request, reply) in mem::take(&mut state.peeks) {
        let queues = request.names.iter().filter_map(|it| Some((it, &state.ready.get(it)?.tasks)));
        let unknown = queues.clone().filter(|(_, queue)| !queue.knows_first(request.max));
        let unknown = Vec::from_iter(unknown.map(|(name, _)| name.clone()));
        if unknown.is_empty() {
            let first = queues.flat_map(|(_, queue)| queue.known().take(request.max).cloned());
            _ = reply.send(Ok(first.collect()));
        } else {
            state.ready.to_read.extend(unknown);
            state.peeks.push((request, reply));
        }
    }
}

/// Answers a poll with what it has got so far.
pub(super) fn finish_lease(state: &mut State, PendingLease { taken, reply, .. }: PendingLease) {
    if taken.is_empty() {
        _ = reply.send(Ok(taken));
    } else {
        state.transaction.after.answers.push(PendingAnswer::Tasks(reply, taken));
    }
}

impl Dispatch<'_> {
    /// Returns the names that must be looked at again.
    fn serve_handlers(&mut self) -> Vec<Arc<str>> {
        let state = &self.partition.state;
        let handlers = &state.shared.settings.handlers;
        let handled =
            state.ready.changed_names().iter().filter(|name| handlers.contains_key(&***name));
        let names = Vec::from_iter(handled.cloned());
        let max =
            MAX_RUNNING_HANDLERS.saturating_sub(state.handlers.len() + state.handlers_to_start);
        let mut room = PollRequest { names, max, bytes: usize::MAX, lease: Duration::ZERO };
        let mut taken = Vec::new();
        let progress = self.take_tasks(&mut room, None, None, &mut taken);
        let state = &mut self.partition.state;
        state.handlers_to_start += taken.len();
        state.transaction.after.effects.extend(taken.into_iter().map(Effect::StartHandler));
        if progress == Progress::Finished && room.has_room() { Vec::new() } else { room.names }
    }

    /// Each gets this partition's first tasks, as far as no other partition has one that comes earlier.
    fn serve_follow_up_polls(&mut self) {
        for poll in mem::take(&mut self.partition.state.transaction.follow_up_polls) {
            let state = &self.partition.state;
            let mut follow_ups = poll.lock();
            let room = &mut follow_ups.room;
            let up_to = state.shared.matcher.best_elsewhere(&room.names, state.index);
            let mut taken = Vec::new();
            self.take_tasks(room, Some(room.lease), up_to, &mut taken);
            drop(follow_ups);
            if !taken.is_empty() {
                self.partition.state.transaction.after.effects.push(Effect::FollowUps(poll, taken));
            }
        }
    }

    fn serve_lease(&mut self, mut lease: PendingLease) -> Progress {
        if lease.reply.is_closed() {
            return Progress::Finished;
        }
        let taken_earlier = lease.taken.len();
        let length = lease.room.lease;
        let progress = self.take_tasks(&mut lease.room, Some(length), None, &mut lease.taken);
        let Partition { cache, state } = &mut *self.partition;
        if progress == Progress::Blocked {
            state.leases.push_back(lease);
            return progress;
        }
        // A task that an earlier transaction leased may have been cancelled since.
        if taken_earlier > 0 {
            lease.taken.retain(|Leased { task, .. }| {
                cache.get(&task.key.instance).is_none_or(|cached| {
                    !cached.is_loaded() || cached.tasks.contains_key(&task.key.execution)
                })
            });
        }
        finish_lease(state, lease);
        progress
    }

    /// Tells the matcher each changed queue's head, and serves the polls that wait for it.
    fn serve_waiting_polls(&mut self, blocked_names: &[Arc<str>]) {
        let mut next = 0;
        // Serving a poll of several names can change more of them.
        while let Some(name) = self.partition.state.ready.changed_names().get(next).cloned() {
            next += 1;
            let is_served = loop {
                let state = &self.partition.state;
                let head = match state.ready.get(&name).map(|queue| queue.tasks.head()) {
                    Some(Head::Entry(first)) => Some(first.position),
                    Some(Head::Unknown) => Some(UNKNOWN_HEAD),
                    Some(Head::Empty) | None => None,
                };
                let waiting = state.shared.matcher.set_head(&name, state.index, head);
                let Some(WaitingPoll { request, reply }) = waiting else { break true };
                let lease = PendingLease { room: request, taken: Vec::new(), reply };
                if self.serve_lease(lease) == Progress::Blocked {
                    break false;
                }
            };
            if is_served && !blocked_names.contains(&name) {
                self.partition.state.ready.settle(&name);
            }
        }
        self.partition.state.ready.forget_settled();
    }

    /// Takes the first by rank across all names, but none that ranks after `up_to`.
    fn take_tasks(
        &mut self,
        room: &mut PollRequest,
        lease: Option<Duration>,
        up_to: Option<Position>,
        taken: &mut Vec<Leased>,
    ) -> Progress {
        let ready = &self.partition.state.ready;
        let names = Vec::from_iter(room.names.iter().filter(|it| ready.get(it).is_some()).cloned());
        while room.has_room() {
            let (name, first) = match first_of(&mut self.partition.state, &names) {
                Ok(Some((_, first))) if up_to.is_some_and(|last| first.position > last) => break,
                Ok(Some(found)) => found,
                Ok(None) => break,
                Err(blocked) => return blocked,
            };
            if self.tasks_left == 0 || self.bytes_left == 0 {
                return Progress::Blocked;
            }
            let Partition { cache, state } = &mut *self.partition;
            let cached = cache.get_mut(&first.key.instance);
            let Some(cached) = cached.filter(|it| matches!(it.load, Load::Done | Load::Failed))
            else {
                self.load_ahead(&names, room.max);
                return Progress::Blocked;
            };
            let queue = state.ready.change(name);
            queue.tasks.pop();
            let task = cached.tasks.get_mut(&first.key.execution);
            let Some(task) =
                task.filter(|task| task.record.is_ready() && task.record.name == *name)
            else {
                continue;
            };
            if cached.damage.is_some() {
                continue;
            }
            task.queued_at.take_if(|position| *position == first.position);
            queue.count_lease();
            cached.last_used = state.instant;
            if let Some(leased) = hand_out(state, cached, first.key.execution, lease, self.now) {
                room.count(&leased);
                self.tasks_left -= 1;
                self.bytes_left = self.bytes_left.saturating_sub(leased.task.inputs.byte_len());
                taken.push(leased);
            }
        }
        Progress::Finished
    }

    /// Their results will come soon, and then find them in memory.
    fn load_ahead(&mut self, names: &[Arc<str>], wanted: usize) {
        let Partition { cache, state } = &mut *self.partition;
        let count = wanted.min(LOOK_AHEAD);
        let queues = names.iter().filter_map(|name| state.ready.get(name));
        let mut first = Vec::from_iter(queues.flat_map(|it| it.tasks.known().take(count)).cloned());
        first.sort_unstable();
        for IndexEntry { key, .. } in first.iter().take(count) {
            let cached = entry(cache, state, &key.instance);
            state.ask_to_load(cached);
        }
    }
}

/// The first task across those queues, with its name.
fn first_of<'a>(
    state: &mut State,
    names: &'a [Arc<str>],
) -> Result<Option<(&'a Arc<str>, IndexEntry)>, Progress> {
    let mut best: Option<(_, &IndexEntry)> = None;
    let mut unknown = Vec::new();
    for name in names {
        match state.ready.get(name).map(|queue| queue.tasks.head()) {
            Some(Head::Entry(first)) if best.is_none_or(|(_, best)| first < best) => {
                best = Some((name, first));
            }
            Some(Head::Unknown) => unknown.push(name.clone()),
            _ => {}
        }
    }
    if unknown.is_empty() {
        return Ok(best.map(|(name, first)| (name, first.clone())));
    }
    state.ready.to_read.extend(unknown);
    Err(Progress::Blocked)
}
