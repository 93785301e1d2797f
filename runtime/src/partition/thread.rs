//! The life of a partition's thread: one epoch after another, as the node's supervisor says.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, VecDeque},
    future::poll_fn,
    mem,
    panic::{AssertUnwindSafe, catch_unwind},
    rc::{Rc, Weak},
    sync::Arc,
    task::Poll,
};

use advm_store::{contract::partition::PartitionStore, records::task::TaskKey};
use foldhash::HashSet;
use tokio::{sync::mpsc, time::Instant};

use crate::{
    actors::instance::FromPartition,
    error::Error,
    panic::panic_message,
    partition::{
        committer::Committer,
        handle::Inboxes,
        host::PartitionHost,
        intake::{refuse_job, take_instance_job},
        job::{Control, Ending, EpochStart, EpochTerms, InstanceJob, Responder},
        lanes::Lanes,
        maintenance::update_gauges,
        shared::Shared,
        state::{Partition, RunningHandlers, State},
        task_queue::ReadyQueues,
        transaction::Transaction,
    },
};

pub(crate) struct PartitionThread {
    shared: Arc<Shared>,
    index: usize,
    inboxes: Inboxes,
    /// The supervisor waits for each answer before it sends the next. It ends this thread by leaving.
    controls: mpsc::UnboundedReceiver<Control>,
    handlers: RunningHandlers,
}

impl PartitionThread {
    pub fn new(
        shared: Arc<Shared>,
        index: usize,
        inboxes: Inboxes,
        controls: mpsc::UnboundedReceiver<Control>,
    ) -> Self {
        Self { shared, index, inboxes, controls, handlers: RunningHandlers::default() }
    }

    /// It must run on an arbiter.
    pub async fn run(mut self) {
        while let Some(control) = self.controls.recv().await {
            match control {
                Control::Begin(start, begun) => self.run_epoch(*start, begun).await,
                // Its epoch has failed or never begun, so it has made no last checkpoint.
                Control::End(_, ended) => _ = ended.send(Err(Error::Stopped)),
                Control::Refuse(error) => self.refuse_waiting_jobs(&error),
                Control::Close(closed) => {
                    self.controls.close();
                    self.stop_handlers(|_| true);
                    _ = closed.send(Ok(()));
                }
            }
        }
    }

    async fn run_epoch(&mut self, start: EpochStart, begun: Responder<()>) {
        let EpochStart { epoch, store, is_continuous, ready_names } = start;
        let store: Rc<dyn PartitionStore> = store.into();
        let held_tasks = match store.locally_held_tasks().await {
            Ok(keys) => keys,
            Err(error) => {
                _ = begun.send(Err(error.into()));
                return;
            }
        };
        // A shard's other owners hand such tasks out again.
        let still_held: HashSet<_> = held_tasks.iter().filter(|_| is_continuous).collect();
        self.stop_handlers(|key| !still_held.contains(key));

        let number = epoch.number;
        let host = self.new_host(epoch, &ready_names);
        for TaskKey { instance, execution } in held_tasks {
            let partition = &mut host.partition.borrow_mut();
            take_instance_job(partition, &instance, InstanceJob::TakeBack(execution));
        }
        self.shared.matcher.reset_heads(self.index, &ready_names);
        _ = begun.send(Ok(()));

        let mut committer = Committer::new(host.clone(), store);
        let ended = match self.serve(&mut committer).await {
            Ok((ending, ended)) => Some((self.end(&mut committer, ending).await, ended)),
            Err(error) => {
                self.shared.note_failure(number, &error);
                committer.abandon_commit(&error);
                None
            }
        };
        self.dismiss(&host);
        if let Some((result, ended)) = ended {
            _ = ended.send(result);
        }
    }

    /// Until the supervisor ends the epoch, or something fails.
    async fn serve(&mut self, committer: &mut Committer) -> Result<(Ending, Responder<()>), Error> {
        poll_fn(|context| {
            match self.controls.poll_recv(context) {
                Poll::Ready(Some(Control::End(ending, ended))) => {
                    return Poll::Ready(Ok((ending, ended)));
                }
                Poll::Ready(_) => return Poll::Ready(Err(Error::Stopped)),
                Poll::Pending => {}
            }
            let round = AssertUnwindSafe(|| committer.poll_round(&mut self.inboxes, context));
            let polled = catch_unwind(round).unwrap_or_else(|panic| {
                Poll::Ready(Error::Store(format!(
                    "a partition panicked: {}",
                    panic_message(&*panic)
                )))
            });
            polled.map(Err)
        })
        .await
    }

    async fn end(&self, committer: &mut Committer, ending: Ending) -> Result<(), Error> {
        let handle = &self.shared.partitions[self.index];
        handle.progress().last_round = None;
        // A refusal on SQLite promises that nothing was stored, so there the outcome must be known.
        if !self.shared.settings.is_cluster {
            return match ending {
                Ending::Clean => committer.end_cleanly().await,
                Ending::Abrupt => committer.finish_commit().await,
            };
        }
        let mut result = Err(Error::Store("this node has given up its lease".into()));
        if ending == Ending::Clean {
            let timeout = self.shared.settings.commit_timeout * 2;
            result = tokio::time::timeout(timeout, committer.end_cleanly()).await.unwrap_or(result);
        }
        if let Err(error) = &result {
            committer.abandon_commit(error);
        }
        result
    }

    fn new_host(&mut self, epoch: EpochTerms, ready_names: &[Arc<str>]) -> Rc<PartitionHost> {
        let formats = epoch.formats;
        Rc::new_cyclic(|host: &Weak<PartitionHost>| {
            let state = State {
                shared: self.shared.clone(),
                index: self.index,
                epoch,
                host: host.clone(),
                instant: Instant::now(),
                is_closed: false,
                is_half_applied: false,
                transaction: Transaction::new(1),
                stored: 0,
                waiting_to_commit: Vec::new(),
                waiting_with_wide_commits: VecDeque::new(),
                journal: Default::default(),
                ready: ReadyQueues::with_unread(ready_names),
                waking: Default::default(),
                leases: VecDeque::new(),
                peeks: Vec::new(),
                handlers: mem::take(&mut self.handlers),
                handlers_to_start: 0,
                lanes: Lanes::new(),
                reads: Default::default(),
                unreadable_records: Default::default(),
                awake: 0,
                busy_actors: 0,
                jobs_received: 0,
                idle_waiters: Vec::new(),
                clock_change: Default::default(),
            };
            PartitionHost {
                partition: RefCell::new(Partition { cache: Default::default(), state }),
                shared: self.shared.clone(),
                formats,
                spare_actors: Rc::default(),
                loop_waker: Cell::default(),
            }
        })
    }

    /// Drops all that the epoch knew, but for its running handlers.
    fn dismiss(&mut self, host: &PartitionHost) {
        let Partition { cache, state } = &mut *host.partition.borrow_mut();
        state.is_closed = true;
        // A hash map's order would make a seeded run differ from process to process.
        let mut instances = Vec::from_iter(mem::take(cache).into_values());
        instances.sort_unstable_by(|one, other| one.id.cmp(&other.id));
        for actor in instances.into_iter().filter_map(|cached| cached.actor) {
            actor.address.do_send(FromPartition::Stop);
        }
        state.transaction = Transaction::default();
        state.awake = 0;
        update_gauges(state);
        self.handlers = mem::take(&mut state.handlers);
        *self.shared.partitions[self.index].progress() = Default::default();
    }

    fn stop_handlers(&mut self, must_stop: impl Fn(&TaskKey) -> bool) {
        let stopping = BTreeMap::from_iter(self.handlers.extract_if(|key, _| must_stop(key)));
        for handler in stopping.into_values() {
            handler.abort();
        }
    }

    fn refuse_waiting_jobs(&mut self, error: &Error) {
        let Inboxes { requests, urgent } = &mut self.inboxes;
        for _ in 0..urgent.len() + requests.len() {
            if let Ok(job) = urgent.try_recv().or_else(|_| requests.try_recv()) {
                refuse_job(job, error);
            }
        }
    }
}
