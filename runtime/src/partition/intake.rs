//! Takes a job from the partition's inboxes, and does it or lets it wait for its instance's rows.

use advm_protocol::InstanceId;

use crate::{
    actors::host::MailboxItem,
    error::Error,
    partition::{
        cache::{CachedInstance, Load},
        delivery::{deliver_item, hand_over},
        job::{InstanceJob, Job},
        lanes::LaneKind,
        state::{Partition, PendingLease, State, entry},
        tasks,
        transaction::PendingAnswer,
    },
    request::{Answer, Request},
};

pub(super) fn take_job(partition: &mut Partition, job: Job) {
    let state = &mut partition.state;
    state.jobs_received += u64::from(!matches!(job, Job::WhenIdle(_) | Job::SearchForMessages));
    match job {
        Job::Instance(id, job) if state.epoch.shards.holds(&id) => {
            take_instance_job(partition, &id, job)
        }
        // Dropping it makes the caller look for the shard's new owner.
        Job::Instance(..) => {}
        Job::Items(items) => {
            for (id, item) in items {
                if partition.state.epoch.shards.holds(&id) {
                    take_instance_job(partition, &id, InstanceJob::Item(item));
                }
            }
        }
        Job::HandOver(epoch, messages) if epoch == state.epoch.number => {
            for message in messages {
                hand_over(partition, message);
            }
        }
        // The beginning of this epoch has made them due in the store.
        Job::HandOver(..) => {}
        Job::SearchForMessages => {
            state.lanes.search_now(LaneKind::Terminates);
            state.lanes.search_now(LaneKind::Messages);
        }
        Job::Lease(room, reply) => {
            state.leases.push_back(PendingLease { room, taken: Vec::new(), reply })
        }
        Job::Peek(request, reply) => state.peeks.push((request, reply)),
        Job::Deploy(deployment, reply) => {
            state.transaction.bytes += deployment.source.len();
            state.transaction.batch.models.push(deployment);
            state
                .transaction
                .after
                .answers
                .push(PendingAnswer::Request(reply, Ok(Answer::Effect(true))));
        }
        Job::CheckpointTasks(reply) => state.journal.task_readers.push(reply),
        Job::WhenIdle(reply) => {
            state.idle_waiters.retain(|waiter| !waiter.is_closed());
            state.idle_waiters.push(reply);
        }
    }
}

pub(super) fn take_instance_job(partition: &mut Partition, id: &InstanceId, job: InstanceJob) {
    let Partition { cache, state } = partition;
    if let Some(cached) = cache.get_mut(id).filter(|cached| cached.is_loaded()) {
        return do_job(state, cached, job);
    }
    match job {
        // The tables have all of an instance that isn't loaded.
        InstanceJob::Checkpoint(reply) => reply.send(Ok(Answer::Effect(true))),
        InstanceJob::Item(MailboxItem::Request(Request::Start { is_fresh: true, .. }, _))
            if !cache.contains_key(id) =>
        {
            let cached = entry(cache, state, id);
            cached.load = Load::Done;
            cached.clock_changes_seen = state.clock_change.count;
            do_job(state, cached, job);
        }
        _ => {
            let cached = entry(cache, state, id);
            cached.waiting_jobs.push(job);
            // A caller is worth another try at once.
            if cached.load == Load::Failed {
                cached.load = Load::NotAsked;
            }
            state.ask_to_load(cached);
        }
    }
}

/// The instance must be loaded.
pub(super) fn do_job(state: &mut State, cached: &mut CachedInstance, job: InstanceJob) {
    cached.last_used = state.instant;
    match job {
        InstanceJob::Item(item) => deliver_item(state, cached, item),
        InstanceJob::Report(execution, report, reply) => {
            state.transaction.include(cached);
            let outcome = tasks::handle_report(state, cached, execution, report);
            state.transaction.after.answers.push(PendingAnswer::Report(reply, outcome));
        }
        InstanceJob::Checkpoint(reply) if cached.is_written(state.stored) => {
            reply.send(Ok(Answer::Effect(true)));
        }
        InstanceJob::Checkpoint(reply) => {
            state.transaction.include(cached);
            cached.unwritten.must_write = true;
            state
                .transaction
                .after
                .answers
                .push(PendingAnswer::Request(reply, Ok(Answer::Effect(true))));
        }
        // The tasks of an instance that is set aside stay as they are.
        _ if cached.damage.is_some() => {}
        InstanceJob::WakeTask(execution) => tasks::wake(state, cached, execution),
        InstanceJob::TakeBack(execution) => tasks::take_back(state, cached, execution),
        InstanceJob::ShortenWaits => tasks::shorten_waits(state, cached),
    }
}

/// Answers whoever waits for the job. Returns it if nobody does.
pub(super) fn refuse_instance_job(job: InstanceJob, error: &Error) -> Option<InstanceJob> {
    match job {
        InstanceJob::Item(MailboxItem::Request(_, reply)) | InstanceJob::Checkpoint(reply) => {
            reply.send(Err(error.clone()));
        }
        InstanceJob::Report(.., reply) => _ = reply.send(Err(error.clone())),
        own => return Some(own),
    }
    None
}

pub(super) fn refuse_job(job: Job, error: &Error) {
    match job {
        Job::Instance(_, job) => _ = refuse_instance_job(job, error),
        Job::Items(items) => {
            for (_, item) in items {
                refuse_instance_job(InstanceJob::Item(item), error);
            }
        }
        Job::Lease(_, reply) => _ = reply.send(Err(error.clone())),
        Job::Peek(_, reply) => _ = reply.send(Err(error.clone())),
        Job::Deploy(_, reply) | Job::CheckpointTasks(reply) => reply.send(Err(error.clone())),
        Job::WhenIdle(reply) => _ = reply.send(Err(error.clone())),
        Job::HandOver(..) | Job::SearchForMessages => {}
    }
}
