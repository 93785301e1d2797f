//! All that a partition keeps in memory during one epoch.

use std::{collections::VecDeque, rc::Weak, sync::Arc};

use advm_protocol::InstanceId;
use advm_store::{
    format::RecordKind,
    journal::JournalWriter,
    records::task::{IndexEntry, TaskKey},
    time::Time,
};
use foldhash::{HashMap, HashSet};
use futures_util::future::AbortHandle;
use tokio::time::Instant;

use crate::{
    actors::host::Host,
    partition::{
        cache::{CachedInstance, CommitNumber, InstanceCache, Load},
        job::{EpochTerms, Responder},
        lanes::Lanes,
        shared::Shared,
        task_queue::{ReadyQueues, TaskQueue},
        transaction::Transaction,
    },
    request::{PollRequest, Reply},
    task::Leased,
};

/// The handlers that are at work on the partition's tasks. They outlast an epoch.
pub(super) type RunningHandlers = HashMap<TaskKey, AbortHandle>;

/// The two are apart so that one instance and the rest can be borrowed together.
pub(super) struct Partition {
    pub cache: InstanceCache,
    pub state: State,
}

pub(super) struct State {
    pub shared: Arc<Shared>,
    pub index: usize,
    pub epoch: EpochTerms,
    /// What its instances' actors get.
    pub host: Weak<dyn Host>,
    /// The time as of the present step of the loop, for what needs no exact one.
    pub instant: Instant,
    /// Set when the epoch ends. The actors' further commits are dropped.
    pub is_closed: bool,
    /// Stays set if applying an instance's commit panics.
    pub is_half_applied: bool,

    pub transaction: Transaction,
    /// The last transaction that is stored.
    pub stored: CommitNumber,
    /// Actors that have found the transaction full.
    pub waiting_to_commit: Vec<InstanceId>,
    /// Those that have found it without room for another wide commit, in their order.
    pub waiting_with_wide_commits: VecDeque<InstanceId>,
    pub journal: Journal,

    pub ready: ReadyQueues,
    pub waking: TaskQueue,
    pub leases: VecDeque<PendingLease>,
    pub peeks: Vec<(PollRequest, Responder<Vec<IndexEntry>>)>,
    pub handlers: RunningHandlers,
    /// How many more will start once their transactions are stored.
    pub handlers_to_start: usize,

    pub lanes: Lanes,
    pub reads: WantedReads,
    /// Instances whose own records can't be read, and so can't say that they are set aside already.
    pub unreadable_records: HashSet<InstanceId>,

    /// How many instances have an actor, and how many of those have something to do.
    pub awake: usize,
    pub busy_actors: usize,
    pub jobs_received: u64,
    pub idle_waiters: Vec<Responder<u64>>,
    pub clock_change: ClockChange,
}

#[derive(Default)]
pub(super) struct Journal {
    pub writer: JournalWriter,
    /// The instances with entries that no checkpoint covers, oldest first. Some may have had one since.
    pub instances: VecDeque<(InstanceId, CommitNumber, Instant)>,
    /// The number and size of each row that the store has.
    pub rows: VecDeque<(CommitNumber, usize)>,
    pub bytes: usize,
    /// Ready tasks that this node's busy workers get the first chance at, before other nodes see them.
    pub unpublished_tasks: VecDeque<(TaskKey, Instant)>,
    /// Readers who wait for every task to be in its table.
    pub task_readers: Vec<Reply>,
}

/// A poll that is being filled.
pub(super) struct PendingLease {
    pub room: PollRequest,
    pub taken: Vec<Leased>,
    pub reply: Responder<Vec<Leased>>,
}

/// What is to be read from the store.
#[derive(Default)]
pub(super) struct WantedReads {
    /// Each with the transaction that must be stored first.
    pub loads: VecDeque<(InstanceId, CommitNumber)>,
    /// The last transaction that has changed rows of an instance which is not in the cache.
    pub load_after: CommitNumber,
    /// Each with when to try it again.
    pub failed_loads: VecDeque<(InstanceId, Instant)>,
    /// Instances that have more messages in the store.
    pub messages: Vec<InstanceId>,
    pub overflows: Vec<(InstanceId, Arc<str>)>,
    /// After a failed read, those that nobody waits for pause until then.
    pub pause_until: Option<Instant>,
}

/// The last time that the clock was set back.
#[derive(Default)]
pub(super) struct ClockChange {
    pub count: u32,
    pub set_back_by: Time,
    /// How far the stored tasks have been adjusted to it. `None` when all have.
    pub adjusted_up_to: Option<IndexEntry>,
}

impl State {
    pub fn now(&self) -> Time {
        self.shared.settings.clock.now()
    }

    /// Whether the writes of a step may wait for a checkpoint. On a durable store that needs a journal.
    pub fn defers_writes(&self) -> bool {
        self.epoch.formats.allows(RecordKind::Journal, 2)
    }

    pub fn ask_to_load(&mut self, cached: &mut CachedInstance) {
        if cached.load == Load::NotAsked {
            cached.load = Load::Asked;
            self.reads.loads.push_back((cached.id.clone(), self.reads.load_after));
        }
    }
}

/// The instance's place in the cache, which may not be loaded yet.
pub(super) fn entry<'a>(
    cache: &'a mut InstanceCache,
    state: &State,
    id: &InstanceId,
) -> &'a mut CachedInstance {
    let new = || CachedInstance::new(id.clone(), state.epoch.shards.runs(id), state.instant);
    cache.entry(id.clone()).or_insert_with(new)
}
