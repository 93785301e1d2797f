//! What follows once a transaction is stored.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::PoisonError,
};

use advm_protocol::{Event, Status};
use advm_store::records::{instance::InstanceRecord, trace::Trace};
use futures_util::future::AbortHandle;

use crate::{
    actors::host::MailboxItem,
    panic::panic_message,
    partition::{
        delivery::hand_over,
        eviction::evict,
        handlers::start_handlers,
        intake::take_instance_job,
        job::{InstanceJob, Job},
        shared::Shared,
        state::Partition,
        transaction::{Effect, PendingAnswer},
    },
    trace::span::Span,
};

pub(super) fn export_spans(shared: &Shared, mut spans: Vec<Span>) {
    let Some(tracer) = shared.settings.tracer.as_ref().filter(|_| !spans.is_empty()) else {
        return;
    };
    for span in &mut spans {
        span.delay(shared.settings.clock.lag);
    }
    if catch_unwind(AssertUnwindSafe(|| tracer.export(spans))).is_err() {
        tracing::error!("the tracer panicked, and spans are lost");
    }
}

/// A panic of the observer fails the instance whose event it was given.
pub(super) fn publish_events(partition: &mut Partition, events: Vec<Event>) {
    if events.is_empty() {
        return;
    }
    let shared = partition.state.shared.clone();
    let Some(observe) = &shared.settings.observer else { return };
    let _lock = shared.observer_lock.lock().unwrap_or_else(PoisonError::into_inner);
    for event in events {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| observe(&event))) {
            let message = format!("the event observer panicked: {}", panic_message(&*panic));
            let job = InstanceJob::Item(MailboxItem::Breakdown(message));
            take_instance_job(partition, &event.instance, job);
        }
    }
}

pub(super) fn run_effects(
    partition: &mut Partition,
    effects: Vec<Effect>,
    answers: Vec<PendingAnswer>,
) {
    let shared = partition.state.shared.clone();
    let own_index = partition.state.index;
    let stamp = shared.watchers.stamp();
    let mut hand_overs = Vec::new();
    let mut handled_tasks = Vec::new();
    for effect in effects {
        let state = &mut partition.state;
        match effect {
            Effect::Announce(record, has_new_status) => {
                if has_new_status {
                    log_status(&record);
                }
                shared.watchers.update(record, stamp, 0);
            }
            Effect::HandOver(message) => match shared.partition_index(&message.to) {
                index if index == own_index => hand_over(partition, message),
                index => {
                    hand_overs.resize_with(shared.partitions.len(), Vec::new);
                    hand_overs[index].push(message);
                }
            },
            Effect::Timer(time) => state.lanes.note_timer(Some(time)),
            Effect::Search(lane) => state.lanes.search_now(lane),
            Effect::ReadOverflow(id, name) => state.reads.overflows.push((id, name)),
            Effect::StartHandler(leased) => {
                state.handlers_to_start -= 1;
                let (handle, registration) = AbortHandle::new_pair();
                state.handlers.insert(leased.task.key.clone(), handle);
                handled_tasks.push((leased, registration));
            }
            Effect::StopHandler(key) => {
                if let Some(handler) = state.handlers.remove(&key) {
                    handler.abort();
                }
            }
            Effect::FollowUps(poll, tasks) => poll.lock().tasks.extend(tasks),
            Effect::Evict(id) => _ = evict(partition, &id),
        }
    }
    if !handled_tasks.is_empty() {
        start_handlers(&shared, own_index, handled_tasks);
    }
    for (other, messages) in shared.partitions.iter().zip(hand_overs) {
        if !messages.is_empty() {
            other.send_urgent(Job::HandOver(partition.state.epoch.number, messages));
        }
    }
    for answer in answers {
        answer.send(Ok(()));
    }
}

/// A fault's message may quote a value, so only its code is logged.
fn log_status(record: &InstanceRecord) {
    let instance = record.id.as_str();
    let activity = &*record.activity;
    let trace_id = || record.trace.as_ref().map(Trace::id);
    let span_id = || record.trace.as_ref().map(|trace| trace.anchor.span_id_text());
    match (record.status(), &record.own.error) {
        (_, Some(fault)) if record.is_set_aside() => {
            let cause = &fault.message;
            tracing::error!(
                instance,
                activity,
                trace_id = trace_id(),
                span_id = span_id(),
                "an instance is set aside: {cause}"
            );
        }
        (_, Some(fault)) => {
            let code = &fault.code;
            tracing::warn!(
                instance,
                activity,
                trace_id = trace_id(),
                span_id = span_id(),
                code,
                "an instance has failed"
            );
        }
        (Status::Stuck, _) => {
            tracing::warn!(
                instance,
                activity,
                trace_id = trace_id(),
                span_id = span_id(),
                "an instance is stuck"
            );
        }
        (status, _) => {
            tracing::debug!(
                instance,
                activity,
                trace_id = trace_id(),
                span_id = span_id(),
                "an instance is {status}"
            );
        }
    }
}
