//! The loop that runs the desk's jobs, a transaction at a time.

use std::{
    collections::HashSet,
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use advm_protocol::{Event, Status, Values};
use tokio::{
    sync::{mpsc, oneshot, watch},
    task::AbortHandle,
};

use super::{
    Access, Clock, Desk, Job, Metrics, STACK_BYTES, Session, Task, readers,
    session::{Memory, Release},
};
use crate::{
    Error, Tracer,
    store::{Envelope, InstanceRecord, Roster, Store, Tenure, Time},
    trace::Trace,
};

const MAX_JOBS_PER_COMMIT: usize = 1024;
/// Also how soon a change of the system's clock is noticed, and a failed store is tried again.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

/// On a nearly full disk small commits still succeed, so one success proves nothing.
const PROOF_OF_HEALTH: Duration = Duration::from_secs(3);

pub(crate) struct Settings {
    /// How long ended instances are kept. `None` is for ever.
    pub retention: Option<Duration>,
    /// Without it there is no history, and a closed task or settled instance is removed at once.
    pub keeps_the_past: bool,
    pub is_observed: bool,
    pub handled_tasks: HashSet<String>,
    pub tracer: Option<Arc<dyn Tracer>>,
    pub metrics: Arc<Metrics>,
    pub node_name: Option<String>,
    /// Only in a cluster.
    pub roster: Option<watch::Receiver<Arc<Roster>>>,
}

/// Where things go after a commit, in the order in which they were committed.
pub(crate) trait Outlets: Send + 'static {
    fn publish(&self, event: Event);
    fn deliver(&self, envelope: Envelope, tenure: Tenure);
    fn announce(&self, record: Arc<InstanceRecord>);
    fn start_handler(&self, task: Task, inputs: Values) -> Option<AbortHandle>;
    fn closed(&self);
}

pub(crate) struct Clerk {
    store: Box<dyn Store>,
    settings: Arc<Settings>,
    memory: Memory,
    clock: Arc<Clock>,
    jobs: mpsc::UnboundedReceiver<Box<dyn Job>>,
    /// Jobs that the last transaction had no room for.
    deferred: Vec<Box<dyn Job>>,
    /// After a failure, the clerk's own work waits until then.
    rest_until: Time,
    troubled_until: Time,
    next_probe: Time,
}

impl Clerk {
    pub fn new(
        store: Box<dyn Store>,
        readers: Vec<Box<dyn Store>>,
        settings: Settings,
        clock: Arc<Clock>,
    ) -> io::Result<(Self, Desk)> {
        let ((sender, jobs), settings) = (mpsc::unbounded_channel(), Arc::new(settings));
        let readers = (!readers.is_empty()).then(|| readers::start(readers, &settings, &clock));
        let desk = Desk { jobs: sender, readers: readers.transpose()?, clock: clock.clone() };
        let memory = Memory { should_review: true, ..Memory::default() };
        let (rest_until, troubled_until, next_probe) = Default::default();
        Ok((
            Self {
                store,
                settings,
                memory,
                clock,
                jobs,
                deferred: Vec::new(),
                rest_until,
                troubled_until,
                next_probe,
            },
            desk,
        ))
    }

    /// For a store that never blocks, and starts empty.
    pub async fn run(mut self, outlets: impl Outlets) {
        while self.memory.closers.is_empty() {
            let batch = self.next_batch().await;
            self.serve(batch, &outlets);
        }
        self.close(&outlets);
    }

    /// Runs on a thread of its own, where the store may block. Returns once it has recovered.
    pub async fn start(mut self, outlets: impl Outlets) -> Result<(), Error> {
        let (tell, recovered) = oneshot::channel();
        let work = move || -> io::Result<()> {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
            let (_, result) = self.transact(false, |session| {
                session.review_shards().and_then(|()| session.recover())
            });
            let goes_on = result.is_ok() & tell.send(result).is_ok();
            while goes_on && self.memory.closers.is_empty() {
                self.tell_of_calm();
                let batch = runtime.block_on(self.wait_for_batch());
                self.serve(batch, &outlets);
            }
            self.close(&outlets);
            Ok(())
        };
        _ = thread::Builder::new().name("advm-store".into()).stack_size(STACK_BYTES).spawn(work);
        recovered.await.unwrap_or(Err(Error::Startup("can't start the store's thread".into())))
    }

    async fn next_batch(&mut self) -> Vec<Box<dyn Job>> {
        tokio::task::coop::consume_budget().await;
        self.tell_of_calm();
        self.wait_for_batch().await
    }

    /// It is empty if the clerk may have work of its own.
    async fn wait_for_batch(&mut self) -> Vec<Box<dyn Job>> {
        if !self.deferred.is_empty() {
            return std::mem::take(&mut self.deferred);
        }
        let (mut batch, sleep) = (Vec::new(), self.time_to_sleep());
        tokio::select! {
            biased;
            _ = self.jobs.recv_many(&mut batch, MAX_JOBS_PER_COMMIT) => {}
            () = self.clock.calm.notified() => {}
            () = async { if !sleep.is_zero() { tokio::time::sleep(sleep).await } } => {}
        }
        batch
    }

    fn close(mut self, outlets: &impl Outlets) {
        self.jobs.close();
        self.deferred.drain(..).for_each(|job| job.finish(Err(Error::Stopped)));
        while let Ok(job) = self.jobs.try_recv() {
            job.finish(Err(Error::Stopped));
        }
        self.memory.running_handlers.values().for_each(AbortHandle::abort);
        self.store.close();
        drop(self.store);
        outlets.closed();
    }

    /// When all is calm, moves virtual time on, or tells those who wait for idleness.
    fn tell_of_calm(&mut self) {
        if self.jobs.is_empty()
            && !self.memory.should_dispatch
            && self.clock.is_calm(self.clock.is_virtual() || !self.memory.idle_waiters.is_empty())
        {
            match self.session().refresh_next_due() {
                Ok(Some(due)) => self.clock.jump_to(due),
                Ok(None) => self.memory.idle_waiters.clear(),
                Err(_) => {}
            }
        }
    }

    fn time_to_sleep(&self) -> Duration {
        let now = self.clock.now();
        match self.next_own_work() {
            Some(time) if time <= now => Duration::ZERO,
            Some(time) if !self.clock.is_virtual() => {
                LONGEST_SLEEP.min(Duration::from_micros(time.abs_diff(now)))
            }
            _ => LONGEST_SLEEP,
        }
    }

    fn next_own_work(&self) -> Option<Time> {
        let Memory { next_purge, should_dispatch, should_review, trouble, .. } = &self.memory;
        let at_once = (*should_dispatch || *should_review).then_some(0);
        let probe = trouble.as_ref().map(|_| self.next_probe);
        let times = [
            at_once,
            probe,
            self.memory.next_upkeep(),
            self.settings.retention.map(|_| *next_purge),
        ];
        times.into_iter().flatten().min().map(|time| time.max(self.rest_until))
    }

    fn serve(&mut self, batch: Vec<Box<dyn Job>>, outlets: &impl Outlets) {
        let mut writes = Vec::new();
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

    fn transact(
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
                memory
                    .running_handlers
                    .extend(outlets.start_handler(task, inputs).map(|handler| (key, handler)));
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

    fn session(&mut self) -> Session<'_> {
        Session::new(&mut *self.store, &self.settings, &mut self.memory, self.clock.now())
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
