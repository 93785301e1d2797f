//! The loop that runs the desk's jobs, a transaction at a time.

mod transaction;

use std::{collections::HashSet, io, sync::Arc, thread, time::Duration};

use advm_protocol::{Event, Values};
use tokio::{
    sync::{mpsc, oneshot, watch},
    task::AbortHandle,
};

use super::{
    Clock, Desk, Job, Metrics, STACK_BYTES, Session, Task, catalog::Startable, readers,
    session::Memory,
};
use crate::{
    Error, Tracer,
    store::{Envelope, InstanceRecord, Roster, Store, Tenure, Time},
};

const MAX_JOBS_PER_COMMIT: usize = 1024;
/// Also how soon a change of the system's clock is noticed, and a failed store is tried again.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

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
    pub startable: Startable,
    /// Only in a cluster.
    pub roster: Option<watch::Receiver<Arc<Roster>>>,
}

/// Where things go after a commit, in the order in which they were committed.
pub(crate) trait Outlets: Send + 'static {
    fn publish(&self, event: Event);
    fn deliver(&self, envelope: Envelope, tenure: Tenure);
    fn announce(&self, record: Arc<InstanceRecord>);
    fn start_handler(&self, task: Task, inputs: Values) -> AbortHandle;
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
        let desk = Desk {
            jobs: sender,
            readers: readers.transpose()?,
            settings: settings.clone(),
            clock: clock.clone(),
        };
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

    fn session(&mut self) -> Session<'_> {
        Session::new(&mut *self.store, &self.settings, &mut self.memory, self.clock.now())
    }
}
