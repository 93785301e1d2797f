//! One visit to the store, and what is to follow if it is committed.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
};

use advm_protocol::{Event, InstanceId};
use foldhash::{HashMap, HashSet};
use tokio::{sync::oneshot, task::AbortHandle};

use super::{Leased, Poller, Settings, Version, dispatch::NewTasks, metrics::Tally};
use crate::{
    Error, Span,
    store::{BACKLOG, Envelope, InstanceRecord, Post, Store, TaskKey, Time},
};

/// A transaction takes on no more work beyond this. PostgreSQL refuses a statement of 1 GB.
const BYTES_PER_COMMIT: usize = 64 << 20;

pub(crate) struct Session<'a> {
    pub store: &'a mut dyn Store,
    pub(super) settings: &'a Settings,
    pub(super) memory: &'a mut Memory,
    pub(super) now: Time,
    pub(super) new_tasks: NewTasks,
    pub(super) releases: Vec<Release>,
    pub(super) spans: Vec<Span>,
    pub(super) tally: Tally,
    /// Roughly how much it has written.
    pub(super) bytes: usize,
}

/// What the clerk keeps between transactions.
#[derive(Default)]
pub(super) struct Memory {
    pub versions: HashMap<Arc<str>, Arc<Version>>,
    /// Includes every name that has a ready task.
    pub ready_names: BTreeSet<Arc<str>>,
    /// Whether a task may be waiting for someone who is waiting for it.
    pub should_dispatch: bool,
    pub pollers: VecDeque<Poller>,
    pub running_handlers: HashMap<TaskKey, AbortHandle>,
    /// No later than the next timer, lease, back-off or timeout.
    pub next_due: Option<Time>,
    pub next_purge: Time,
    /// Whether this node's share of the shards may have changed.
    pub should_review: bool,
    /// Whether envelopes from before the start are still to be delivered.
    pub has_backlog: bool,
    /// Envelopes that fell due and have not been consumed yet.
    pub due_in_flight: HashSet<i64>,
    /// Instances that a terminate is on its way to. To forget one only costs a second terminate.
    pub doomed: HashSet<InstanceId>,
    pub idle_waiters: Vec<oneshot::Sender<()>>,
    /// Why the last transaction failed, if it did.
    pub trouble: Option<String>,
    /// Whoever asked the clerk to stop, and waits for the store to be closed.
    pub closers: Vec<oneshot::Sender<()>>,
}

pub(super) enum Release {
    Event(Event),
    Envelope(Envelope),
    DueEnvelope(Envelope),
    Consumed(i64),
    Record(Arc<InstanceRecord>),
    /// For the log.
    Status(Arc<InstanceRecord>),
    StartHandler(Leased),
    StopHandler(TaskKey),
    Tasks(Poller, Vec<Leased>),
}

impl<'a> Session<'a> {
    pub(super) fn new(
        store: &'a mut dyn Store,
        settings: &'a Settings,
        memory: &'a mut Memory,
        now: Time,
    ) -> Self {
        let (new_tasks, releases, spans, tally, bytes) = Default::default();
        Self { store, settings, memory, now, new_tasks, releases, spans, tally, bytes }
    }

    /// Sends `post` after the commit, or once it is `due`.
    pub(super) fn post(
        &mut self,
        to: InstanceId,
        post: Post,
        due: Option<Time>,
    ) -> Result<(), Error> {
        if self.store.shared().is_some_and(|store| !store.runs(&to)) {
            return Ok(self.store.put_envelope(&to, &post, due.or(Some(BACKLOG))).map(drop)?);
        }
        // Behind a backlog, or it would overtake older mail to the same instance.
        let due = due.or(self.memory.has_backlog.then_some(BACKLOG));
        let number = self.store.put_envelope(&to, &post, due)?;
        match due {
            Some(_) => self.wake_at(due),
            None => self.releases.push(Release::Envelope(Envelope { number, to, post })),
        }
        Ok(())
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes >= BYTES_PER_COMMIT
    }

    pub(super) fn wake_at(&mut self, time: Option<Time>) {
        self.memory.next_due = self.memory.next_due.into_iter().chain(time).min();
    }

    pub fn health(&self) -> Result<(), Error> {
        self.memory.trouble.clone().map_or(Ok(()), |cause| Err(Error::Store(cause)))
    }

    /// Resolves once nothing is busy and nothing is due later.
    pub fn when_idle(&mut self) -> oneshot::Receiver<()> {
        let (waiter, idle) = oneshot::channel();
        self.memory.idle_waiters.retain(|waiter| !waiter.is_closed());
        self.memory.idle_waiters.push(waiter);
        idle
    }

    /// Makes this transaction the last. Resolves once the store is closed.
    pub fn close(&mut self) -> oneshot::Receiver<()> {
        let (closer, closed) = oneshot::channel();
        self.memory.closers.push(closer);
        closed
    }
}
