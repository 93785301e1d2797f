//! One batch of jobs: its transaction, and what follows a commit or a failure.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    time::{Duration, Instant},
};

use advm_protocol::Status;

use super::{Clerk, LONGEST_SLEEP, Outlets};
use crate::{
    Error,
    desk::{Access, Clock, Job, Session, Task, session::Release},
    store::{Envelope, InstanceRecord},
    trace::Trace,
};

/// On a nearly full disk small commits still succeed, so one success proves nothing.
const PROOF_OF_HEALTH: Duration = Duration::from_secs(3);

impl Clerk {
    pub(super) fn serve(&mut self, batch: Vec<Box<dyn Job>>, outlets: &impl Outlets) {
        if self.settings.roster.is_some() {
            self.settings.startable.clear();
        }
        let mut writes = Vec::with_capacity(batch.len());
        for mut job in batch {
            if job.access() == Access::Write {
                writes.push(job);
            } else {
                _ = job.run(&mut self.session());
                job.finish(Ok(()));
            }
        }
        let has_own_work = self.next_own_work().is_some_and(|time| time <= self.clock.now());
        if writes.is_empty() && !has_own_work {
            if let Err(error) = self.store.tidy() {
                self.note(&Err(error.into()));
            }
            return;
        }
        let (_busy, mut deferred) = (self.clock.busy(), Vec::new());
        let (releases, result) = self.transact(!writes.is_empty(), |session| {
            session.review_shards()?;
            // A transaction that writes nothing would succeed even on a full disk.
            if session.memory.trouble.is_some() {
                session.store.probe()?;
            }
            for index in 0..writes.len() {
                if session.is_full() {
                    deferred = writes.split_off(index);
                    break;
                }
                writes[index].run(session)?;
            }
            if has_own_work {
                session.upkeep()?;
            }
            session.dispatch()
        });
        self.deferred = deferred;
        self.note(&result);
        for release in releases {
            match (&result, release) {
                (Ok(()), release) => self.release(release, outlets),
                (Err(error), Release::Tasks(poller, _)) => {
                    _ = poller.reply.send(Err(error.clone()))
                }
                (Err(_), _) => {}
            }
        }
        writes.into_iter().for_each(|job| job.finish(result.clone()));
        let metrics = &self.settings.metrics;
        metrics.desk_queue.set(self.jobs.len() as i64);
        metrics.waiting_workers.set(self.memory.pollers.len() as i64);
        metrics.running_handlers.set(self.memory.running_handlers.len() as i64);
    }

    pub(super) fn transact(
        &mut self,
        has_jobs: bool,
        work: impl FnOnce(&mut Session<'_>) -> Result<(), Error>,
    ) -> (Vec<Release>, Result<(), Error>) {
        let (began, lag) = (Instant::now(), self.clock.lag);
        let mut session = self.session();
        let done = session.store.begin().map_err(Error::from).and_then(|()| work(&mut session));
        let result = done.and_then(|()| Ok(session.store.commit()?));
        if result.is_err() {
            session.store.roll_back();
        }
        let Session { settings, releases, mut spans, tally, .. } = session;
        // Most of a cluster's looks for mail find none, and would hide the commits.
        if has_jobs || !releases.is_empty() || result.is_err() || tally.expired_leases > 0 {
            settings.metrics.note_commit(began.elapsed(), result.is_ok().then_some(tally));
        }
        if let Some(tracer) =
            settings.tracer.as_ref().filter(|_| result.is_ok() && !spans.is_empty())
        {
            spans.iter_mut().for_each(|span| span.delay(lag));
            if catch_unwind(AssertUnwindSafe(|| tracer.export(spans))).is_err() {
                tracing::error!("the tracer panicked, and spans are lost");
            }
        }
        (releases, result)
    }

    fn note(&mut self, result: &Result<(), Error>) {
        let now = self.clock.now();
        self.next_probe = Clock::after(now, LONGEST_SLEEP);
        self.rest_until = if result.is_err() { self.next_probe } else { 0 };
        let Err(error) = result else {
            if self.memory.trouble.take_if(|_| now >= self.troubled_until).is_some() {
                tracing::info!("the store works again");
            }
            return;
        };
        let cause = if let Error::Store(cause) = error { cause.clone() } else { error.to_string() };
        if self.memory.trouble.replace(cause).is_none() {
            tracing::error!("a commit failed, and nothing in it was acknowledged: {error}");
        }
        self.troubled_until = Clock::after(now, PROOF_OF_HEALTH);
        // What was learnt inside the transaction no longer holds.
        (self.memory.next_due, self.memory.should_dispatch) = (Some(0), true);
        (self.memory.has_backlog, self.memory.should_review) = (true, true);
        self.session().let_lost_shards_go();
        self.memory.doomed.clear();
        _ = self.session().find_ready_names();
    }

    fn release(&mut self, release: Release, outlets: &impl Outlets) {
        let memory = &mut self.memory;
        match release {
            Release::Event(event) => outlets.publish(event),
            Release::Envelope(envelope) => self.deliver(envelope, outlets),
            Release::DueEnvelope(envelope) => {
                memory.due_in_flight.insert(envelope.number);
                self.deliver(envelope, outlets);
            }
            Release::Consumed(number) => _ = memory.due_in_flight.remove(&number),
            Release::Status(record) => log_status(&record),
            Release::Record(record) => outlets.announce(record),
            Release::StartHandler(leased) => {
                let (task, inputs) = Task::of(leased);
                let key = task.key.clone();
                memory.running_handlers.insert(key, outlets.start_handler(task, inputs));
            }
            Release::StopHandler(key) => memory.stop_handler(&key),
            Release::Tasks(poller, tasks) => {
                // If the worker has just gone, they come back when their leases end.
                _ = poller.reply.send(Ok(tasks));
            }
        }
    }

    fn deliver(&mut self, envelope: Envelope, outlets: &impl Outlets) {
        if let Some(tenure) = self.store.tenure(&envelope.to) {
            outlets.deliver(envelope, tenure);
        }
    }
}

/// A fault's message may quote a value, so only its code is logged.
fn log_status(record: &InstanceRecord) {
    let (instance, activity) = (record.id.as_str(), &*record.activity);
    let trace_id = || record.trace.as_ref().map(Trace::id);
    match (record.status(), &record.own.error) {
        (_, Some(fault)) => tracing::warn!(
            instance,
            activity,
            trace_id = trace_id(),
            code = fault.code,
            "an instance has failed"
        ),
        (Status::Stuck, _) => {
            tracing::warn!(instance, activity, trace_id = trace_id(), "an instance is stuck")
        }
        (status, _) => {
            tracing::debug!(instance, activity, trace_id = trace_id(), "an instance is {status}")
        }
    }
}
