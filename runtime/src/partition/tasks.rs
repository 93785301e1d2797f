//! The life of a task between its offer and its end: leases, failures, back-off and timeouts.
//!
//! None of this wakes its instance. A result does, because the instance alone decides which counts.

use std::{sync::Arc, time::Duration};

use advm_model::plan::TaskInfo;
use advm_protocol::{AttemptFailure, EventKind, Fault, TaskError, Values};
use advm_store::{
    records::{
        message::Payload,
        task::{FinishedTask, IndexEntry, TaskKey, TaskRecord, TaskState},
    },
    time::{Time, after, system_time},
};
use advm_vm::{Completion, ExecutionId};

use crate::{
    actors::host::{NewTask, Outgoing},
    error::Error,
    history::write::write_chunks,
    partition::{
        cache::{CachedInstance, CachedTask, RemovedTask, TaskRow},
        job::{ReportOutcome, TaskReport},
        outbox::{record_events, send},
        state::State,
        transaction::Effect,
    },
    task::Leased,
    task_errors::{CANCELLED, FAILED, check_attempt, closed},
    trace::attempt::{Ending, begin_attempt, end_attempt},
};

/// In a backlog, a task that follows a result goes ahead of older ones of its priority. Instances then
/// finish while they are in memory, and don't each take one step for every load. After this many in a
/// row an instance goes to the back, so that an endless one can't keep the others waiting.
const MAX_PROMOTIONS: u32 = 32;
/// Puts a time before all real ones, and keeps the order.
const PROMOTION: Time = 1 << 62;

/// After a retry, a task keeps its id, and its attempts count on.
pub(super) fn offer(
    state: &mut State,
    cached: &mut CachedInstance,
    new: NewTask,
    follows_result: bool,
) {
    let Some(instance) = &cached.record else { return };
    let NewTask { execution, version, info, inputs, paged_inputs, launch, trace } = new;
    let attempt = cached.tasks.get(&execution).map_or(0, |earlier| earlier.record.attempt);
    let now = state.now();
    let mut record = TaskRecord {
        key: TaskKey { instance: cached.id.clone(), execution },
        name: info.shared_name(),
        version,
        activity: instance.activity.clone(),
        node: info.place(),
        depth: instance.depth,
        inputs,
        priority: info.priority(),
        offered: now,
        awaited: launch.is_awaited(),
        detached: launch.detached,
        state: TaskState::Ready,
        withheld: false,
        attempt,
        spent_attempt: attempt,
        failures: 0,
        deadline: None,
        lease: 0,
        trace,
        paged_inputs,
    };
    start_timeout(&mut record, &info, now);
    let mut position = record.rank();
    let is_backlog = || state.ready.get(&record.name).is_some_and(|it| it.tasks.is_backlog());
    if follows_result && cached.tasks_promoted < MAX_PROMOTIONS && is_backlog() {
        cached.tasks_promoted += 1;
        position.1 -= PROMOTION;
    } else {
        cached.tasks_promoted = 0;
    }

    cached.bytes += record.inputs.byte_len();
    let mut task = CachedTask {
        record: Arc::new(record),
        info,
        row: TaskRow::Missing,
        queued_at: None,
        indexed_wake: None,
        changed_in: state.transaction.number,
        written_in: 0,
    };
    if let Some(mut earlier) = cached.tasks.remove(&execution) {
        leave_queues(state, &mut earlier);
        task.row = earlier.row;
    }
    join_ready_queue(state, &mut task, position);
    cached.tasks.insert(execution, task);
    cached.unwritten.tasks.items.push(execution);
}

/// Hands a ready task out for one more attempt. A handler needs no lease.
pub(super) fn hand_out(
    state: &mut State,
    cached: &mut CachedInstance,
    execution: ExecutionId,
    lease: Option<Duration>,
    now: Time,
) -> Option<Leased> {
    let mut span = None;
    change(state, cached, execution, |task, info| {
        task.state = match lease {
            Some(lease) => TaskState::Leased { until: after(now, lease) },
            None => TaskState::HeldLocally,
        };
        task.lease = after(0, lease.unwrap_or_default());
        task.attempt = task.attempt.saturating_add(1);
        span = begin_attempt(task, info, now);
    });
    let CachedTask { record, info, .. } = cached.tasks.get(&execution)?;
    let after = &mut state.transaction.after;
    after.spans.extend(span);
    after
        .tally
        .task_waits
        .push(Duration::from_micros((now - record.offered).max(0).cast_unsigned()));
    Some(Leased { task: record.clone(), info: info.clone() })
}

pub(super) fn handle_report(
    state: &mut State,
    cached: &mut CachedInstance,
    execution: ExecutionId,
    report: TaskReport,
) -> Result<ReportOutcome, Error> {
    if let Some(cause) = &cached.damage {
        return Err(Error::Damaged(cause.clone()));
    }
    if cached.unreadable_tasks.contains(&execution) {
        return Err(Error::Damaged("the task, or its model".into()));
    }
    let Some(CachedTask { record: task, info, .. }) = cached.tasks.get(&execution) else {
        let mut removed = cached.unwritten.removed_tasks.items.iter().rev();
        let removed = removed.find(|removed| removed.execution == execution);
        return Ok(ReportOutcome::NoSuchTask(removed.and_then(|removed| removed.finished)));
    };
    match report {
        TaskReport::Unawaited(outputs) if task.is_open() && task.detached => {
            info.check_outputs(&outputs).map_err(Error::BadOutput)?;
            finish(state, cached, execution, false);
        }
        TaskReport::Unawaited(_) => {
            return Err(closed(&task.key, if task.is_open() { CANCELLED } else { FAILED }));
        }
        TaskReport::Failure { attempt, failure } => {
            check_attempt(&task.key, task.attempt, attempt)?;
            // It may be said twice, or after the attempt's timeout.
            let is_over = matches!(task.state, TaskState::Failed | TaskState::BackingOff { .. })
                || (task.attempt > 0 && task.spent_attempt == task.attempt);
            if !is_over {
                spend_attempt(state, cached, execution, &failure);
            }
        }
        // It also renews a lease that has run out, unless the task has gone to another worker.
        TaskReport::Heartbeat { attempt } => {
            check_attempt(&task.key, task.attempt, attempt)?;
            if !task.is_open() {
                return Err(closed(&task.key, FAILED));
            }
            if task.spent_attempt == task.attempt || task.state == TaskState::HeldLocally {
                let cause = format!("attempt {} at the task `{}` is over", task.attempt, task.key);
                return Err(Error::StaleAttempt(cause));
            }
            let until = state.now().saturating_add(task.lease);
            change(state, cached, execution, |task, _| task.state = TaskState::Leased { until });
        }
    }
    Ok(ReportOutcome::Accepted)
}

/// Its entry has been taken from among the tasks to wake.
pub(super) fn wake(state: &mut State, cached: &mut CachedInstance, execution: ExecutionId) {
    let Some(task) = cached.tasks.get_mut(&execution) else { return };
    let now = state.now();
    if task.record.wake_time().is_none_or(|time| time > now) {
        task.indexed_wake = None;
        return index_wake(state, task);
    }
    if task.record.deadline.is_some_and(|deadline| deadline <= now) {
        let limit = task.info.timeout(system_time(now)).unwrap_or_default();
        let error = TaskError::new(format!("no result within {limit:?}")).with_code("timeout");
        return spend_attempt(state, cached, execution, &error.into_failure());
    }
    let was_leased = matches!(task.record.state, TaskState::Leased { .. });
    state.transaction.after.tally.expired_leases += u64::from(was_leased);
    make_ready(state, cached, execution, "lease_expired");
}

/// Losing its handler spends no attempt.
pub(super) fn take_back(state: &mut State, cached: &mut CachedInstance, execution: ExecutionId) {
    let is_lost = |task: &CachedTask| {
        task.record.state == TaskState::HeldLocally
            && !state.handlers.contains_key(&task.record.key)
    };
    if cached.tasks.get(&execution).is_some_and(is_lost) {
        make_ready(state, cached, execution, "handler_lost");
    }
}

/// Leases, timeouts and back-offs are lengths of time, which must not grow when the clock is set back.
pub(super) fn shorten_waits(state: &mut State, cached: &mut CachedInstance) {
    if std::mem::replace(&mut cached.clock_changes_seen, state.clock_change.count)
        == state.clock_change.count
    {
        return;
    }
    let now = state.now();
    let set_back_by = state.clock_change.set_back_by;
    let waiting = cached.tasks.iter().filter(|(_, task)| task.record.wake_time().is_some());
    for execution in Vec::from_iter(waiting.map(|(execution, _)| *execution)) {
        change(state, cached, execution, |task, info| {
            match &mut task.state {
                TaskState::Leased { until } => *until = now.saturating_add(task.lease).min(*until),
                TaskState::BackingOff { until } => {
                    // One that began after the change must not be cut short.
                    let pause = info.pause_after(task.failures, system_time(now));
                    let longest = after(now, pause.unwrap_or_default());
                    *until = longest.max(*until - set_back_by).min(*until);
                }
                _ => {}
            }
            let latest = info.timeout(system_time(now)).map(|limit| after(now, limit));
            task.deadline = task.deadline.min(latest);
        });
    }
}

/// For an instance that has ended. Its detached tasks go on.
pub(super) fn cancel_all(state: &mut State, cached: &mut CachedInstance) {
    let open = cached.tasks.iter().filter(|(_, task)| task.record.is_open());
    let open = Vec::from_iter(open.map(|(execution, task)| (*execution, task.record.detached)));
    for (execution, is_detached) in open {
        if is_detached {
            change(state, cached, execution, |_, _| {});
            set_withheld(state, cached, execution, false);
        } else {
            finish(state, cached, execution, true);
        }
    }
    for execution in std::mem::take(&mut cached.unreadable_tasks) {
        let finished = Some(FinishedTask { was_cancelled: true, attempt: 0 });
        let removed = RemovedTask { execution, finished, row: TaskRow::NotReady };
        cached.unwritten.removed_tasks.items.push(removed);
    }
    cached.unwritten.tasks_set_aside.clear();
}

/// A paused instance's tasks are not handed out, and their timeouts begin anew when it resumes.
pub(super) fn withhold_all(state: &mut State, cached: &mut CachedInstance, withheld: bool) {
    let open = cached.tasks.iter().filter(|(_, task)| task.record.is_open());
    for execution in Vec::from_iter(open.map(|(execution, _)| *execution)) {
        set_withheld(state, cached, execution, withheld);
    }
}

/// Keeps an instance's tasks as they are, but takes them out of every queue.
pub(super) fn set_all_aside(state: &mut State, cached: &mut CachedInstance) {
    state.transaction.include(cached);
    for task in cached.tasks.values_mut() {
        leave_queues(state, task);
        stop_handler(state, &task.record);
    }
    let executions = cached.tasks.keys().chain(&cached.unreadable_tasks);
    cached.unwritten.tasks_set_aside.extend(executions);
    cached.unwritten.must_write = true;
}

/// Undoes `set_all_aside`.
pub(super) fn restore_all(state: &mut State, cached: &mut CachedInstance) {
    for task in cached.tasks.values_mut() {
        leave_queues(state, task);
    }
    for execution in Vec::from_iter(cached.tasks.keys().copied()) {
        change(state, cached, execution, |_, _| {});
        take_back(state, cached, execution);
    }
}

/// Removes a task that is done or cancelled.
pub(super) fn finish(
    state: &mut State,
    cached: &mut CachedInstance,
    execution: ExecutionId,
    was_cancelled: bool,
) {
    let Some(task) = cached.tasks.get(&execution) else { return };
    let finished = FinishedTask { was_cancelled, attempt: task.record.attempt };
    let finished = Some(finished).filter(|_| keeps_the_past(state, cached));
    remove(state, cached, execution, finished);
}

/// Brings a task's place among the tasks to wake up to date.
pub(super) fn index_wake(state: &mut State, task: &mut CachedTask) {
    let wake_time = task.record.wake_time();
    if wake_time == task.indexed_wake {
        return;
    }
    let entry = |time| IndexEntry { position: (time, 0), key: task.record.key.clone() };
    if let Some(time) = std::mem::replace(&mut task.indexed_wake, wake_time) {
        state.waking.remove(&entry(time));
    }
    if let Some(time) = wake_time {
        state.waking.insert(entry(time));
    }
}

/// Every change to a stored task goes through here, which keeps its queue and the transaction in step.
fn change(
    state: &mut State,
    cached: &mut CachedInstance,
    execution: ExecutionId,
    change: impl FnOnce(&mut TaskRecord, &TaskInfo),
) {
    state.transaction.include(cached);
    let Some(task) = cached.tasks.get_mut(&execution) else { return };
    leave_ready_queue(state, task);
    change(Arc::make_mut(&mut task.record), &task.info);
    if task.record.is_ready() && cached.may_run {
        join_ready_queue(state, task, task.record.rank());
    }
    if task.changed_in != state.transaction.number {
        task.changed_in = state.transaction.number;
        cached.unwritten.tasks.items.push(execution);
        if task.record.paged_inputs.is_empty() {
            state.transaction.bytes += task.record.inputs.byte_len();
        }
    }
}

fn remove(
    state: &mut State,
    cached: &mut CachedInstance,
    execution: ExecutionId,
    finished: Option<FinishedTask>,
) {
    state.transaction.include(cached);
    let Some(mut task) = cached.tasks.remove(&execution) else { return };
    leave_queues(state, &mut task);
    stop_handler(state, &task.record);
    cached.bytes = cached.bytes.saturating_sub(task.record.inputs.byte_len());
    cached.unwritten.removed_tasks.items.push(RemovedTask { execution, finished, row: task.row });
}

fn make_ready(
    state: &mut State,
    cached: &mut CachedInstance,
    execution: ExecutionId,
    outcome: &'static str,
) {
    let now = state.now();
    let mut span = None;
    change(state, cached, execution, |task, info| {
        span = end_attempt(task, now, Ending::Abandoned(outcome));
        if let TaskState::BackingOff { .. } = std::mem::replace(&mut task.state, TaskState::Ready) {
            task.offered = now;
            start_timeout(task, info, now);
        }
    });
    state.transaction.after.spans.extend(span);
}

fn spend_attempt(
    state: &mut State,
    cached: &mut CachedInstance,
    execution: ExecutionId,
    failure: &AttemptFailure,
) {
    let Some(CachedTask { record, info, .. }) = cached.tasks.get(&execution) else { return };
    let task = record.clone();
    let now = state.now();
    let failures = task.failures.saturating_add(1);
    let pause = info.pause_after(failures, system_time(now)).filter(|_| failure.retry);
    let pause = pause.map(|pause| pause.max(failure.least_pause));
    let message =
        format!("the task `{}` failed at attempt {failures}: {}", task.name, failure.message);
    let fault = Fault::new(&failure.code, message, info.activity(), Some(info.node()));
    let with_values = state.shared.settings.tracer.as_ref().is_some_and(|it| it.wants_values());

    stop_handler(state, &task);
    let mut span = None;
    change(state, cached, execution, |task, _| {
        span = end_attempt(task, now, Ending::Failed { fault: &fault, with_values });
        task.failures = failures;
        task.spent_attempt = task.attempt;
        task.deadline = None;
        task.state = match pause {
            Some(pause) => TaskState::BackingOff { until: after(now, pause) },
            None => TaskState::Failed,
        };
        if pause.is_none() {
            task.inputs = Values::default();
            task.paged_inputs.clear();
        }
    });
    state.transaction.after.spans.extend(span);
    let events = vec![EventKind::attempt_failed(fault.clone(), failures, pause)];
    let is_kept = keeps_the_past(state, cached);
    let history =
        if is_kept { write_chunks(&events, cached.history_length, now, None) } else { Vec::new() };
    record_events(state, cached, (&task.activity, task.depth), events, history);
    if pause.is_some() {
        return;
    }

    cached.bytes = cached.bytes.saturating_sub(task.inputs.byte_len());
    if task.awaited {
        let payload = Payload::Completion(execution, Completion::Failed(fault.into()));
        send(state, cached, Outgoing { to: task.key.instance.clone(), payload, at: None });
    }
    // It is kept for its attempts to count on from, unless nobody can retry it or ask about it.
    let may_be_retried = task.awaited && cached.record.is_some();
    if !is_kept && !may_be_retried {
        remove(state, cached, execution, None);
    }
}

fn set_withheld(
    state: &mut State,
    cached: &mut CachedInstance,
    execution: ExecutionId,
    withheld: bool,
) {
    if cached.tasks.get(&execution).is_some_and(|task| task.record.withheld != withheld) {
        let now = state.now();
        change(state, cached, execution, |task, info| {
            task.withheld = withheld;
            start_timeout(task, info, now);
        });
    }
}

fn start_timeout(task: &mut TaskRecord, info: &TaskInfo, now: Time) {
    let is_on_offer = !task.withheld && !matches!(task.state, TaskState::BackingOff { .. });
    let limit = info.timeout(system_time(now)).filter(|_| is_on_offer);
    task.deadline = limit.map(|limit| after(now, limit));
}

/// A detached task may outlive its instance's retention, and then leaves nothing behind.
fn keeps_the_past(state: &State, cached: &CachedInstance) -> bool {
    state.shared.settings.keeps_the_past() && cached.record.is_some()
}

fn stop_handler(state: &mut State, task: &TaskRecord) {
    if task.state == TaskState::HeldLocally {
        state.transaction.after.effects.push(Effect::StopHandler(task.key.clone()));
    }
}

fn join_ready_queue(state: &mut State, task: &mut CachedTask, position: (i64, Time)) {
    task.queued_at = Some(position);
    let entry = IndexEntry { position, key: task.record.key.clone() };
    state.ready.change(&task.record.name).tasks.insert(entry);
}

fn leave_ready_queue(state: &mut State, task: &mut CachedTask) {
    if let Some(position) = task.queued_at.take() {
        let entry = IndexEntry { position, key: task.record.key.clone() };
        state.ready.change(&task.record.name).tasks.remove(&entry);
    }
}

fn leave_queues(state: &mut State, task: &mut CachedTask) {
    leave_ready_queue(state, task);
    if let Some(time) = task.indexed_wake.take() {
        state.waking.remove(&IndexEntry { position: (time, 0), key: task.record.key.clone() });
    }
}
