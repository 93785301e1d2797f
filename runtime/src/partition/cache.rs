//! One instance's rows in its partition's memory.
//!
//! While they are here, they are the truth, and the tables may be behind. They leave only when the
//! tables have caught up. So a load reads the tables alone.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use actix::Addr;
use advm_model::plan::TaskInfo;
use advm_protocol::InstanceId;
use advm_store::{
    batch::HistoryChunk,
    records::{
        instance::InstanceRecord,
        message::OutboxMessage,
        task::{FinishedTask, Position, TaskRecord},
    },
    time::Time,
};
use advm_vm::ExecutionId;
use foldhash::HashMap;
use rustc_hash::FxHashMap;
use tokio::time::Instant;

use crate::{
    actors::{children::Children, instance::InstanceActor},
    partition::job::InstanceJob,
    version::ModelVersion,
};

/// Counts the transactions of one partition in one epoch, from 1.
pub(super) type CommitNumber = i64;

pub(super) type InstanceCache = HashMap<InstanceId, Box<CachedInstance>>;

pub(super) struct CachedInstance {
    pub id: InstanceId,
    pub load: Load,
    /// They are done, in their order, once it is loaded.
    pub waiting_jobs: Vec<InstanceJob>,
    /// Whether polls may have passed over its tasks, because a load had failed.
    pub was_passed_over: bool,
    /// False while its pool has no node. Then it can only be terminated.
    pub may_run: bool,

    /// `None` if there is no such instance. Its detached tasks may have outlived it.
    pub record: Option<Arc<InstanceRecord>>,
    pub version: Option<Arc<ModelVersion>>,
    /// Why one of its rows can't be read.
    pub damage: Option<String>,
    /// Makes it leave memory as soon as it is idle.
    pub needs_reload: bool,
    pub pages: BTreeMap<u32, Arc<[u8]>>,
    pub tasks: BTreeMap<ExecutionId, CachedTask>,
    pub unreadable_tasks: Vec<ExecutionId>,
    pub history_length: u64,
    /// Its actor has them while it is awake.
    pub children: Children,
    pub timers: Timers,
    pub inbox: Inbox,
    pub unwritten: Unwritten,

    pub actor: Option<ActorLink>,
    /// The last transaction that it has a part in.
    pub last_commit: CommitNumber,
    pub last_used: Instant,
    /// Roughly the size of its pages and of its tasks' inputs.
    pub bytes: usize,
    /// How many of its tasks in a row have gone ahead of older ones.
    pub tasks_promoted: u32,
    /// The last setting back of the clock that its tasks have been adjusted to.
    pub clock_changes_seen: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Load {
    /// Messages have come for it, and it waits in a lane.
    NotAsked,
    Asked,
    /// It is tried again after a pause. Meanwhile polls pass over its tasks.
    Failed,
    Done,
}

pub(super) struct ActorLink {
    pub address: Addr<InstanceActor>,
    /// How many items it has been sent.
    pub sent: u64,
    /// Whether it has dealt with them all.
    pub is_resting: bool,
}

pub(super) struct CachedTask {
    pub record: Arc<TaskRecord>,
    pub info: TaskInfo,
    pub row: TaskRow,
    /// Where it stands in its ready queue.
    pub queued_at: Option<Position>,
    /// Where it stands among the tasks to wake.
    pub indexed_wake: Option<Time>,
    /// The last transaction that has changed it.
    pub changed_in: CommitNumber,
    /// The last that has written its row. PostgreSQL refuses to write one twice in a statement.
    pub written_in: CommitNumber,
}

/// What the table of tasks has of one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum TaskRow {
    Missing,
    /// Other nodes' polls find it.
    Ready,
    NotReady,
}

/// Its timers that have not been delivered.
#[derive(Default)]
pub(super) struct Timers {
    by_time: BTreeMap<(Time, i64), OutboxMessage>,
    by_execution: FxHashMap<ExecutionId, (Time, i64)>,
}

/// Where its other messages are.
#[derive(Default)]
pub(super) struct Inbox {
    /// Those that have not been given to its actor yet.
    pub waiting: VecDeque<OutboxMessage>,
    pub in_mailbox: usize,
    /// How many of those a read of the store would find too.
    pub stored_in_mailbox: usize,
    /// Whether the store may have due messages that have not been read. New ones then go there too,
    /// so that none overtakes another.
    pub has_more: bool,
    /// While those are being read: the last transaction that was stored when the read began.
    pub reading_as_of: Option<CommitNumber>,
    /// Whether a search has found some since then.
    pub has_new: bool,
    /// A read must wait until this transaction is stored.
    pub read_after: CommitNumber,
    /// The last transaction that has left a new message in the store.
    pub last_deferral: CommitNumber,
    /// By lane: whether it waits there.
    pub is_queued: [bool; 3],
}

/// What has changed since its last checkpoint. The journal has each list up to the count beside it.
#[derive(Default)]
pub(super) struct Unwritten {
    /// The first transaction whose journal row is still needed for it.
    pub since: Option<CommitNumber>,
    /// Makes the open transaction its checkpoint, so that nothing goes into the journal.
    pub must_write: bool,
    /// Like `must_write`, but the checkpoint may take several transactions.
    pub is_due: bool,
    /// The record is not journaled, but goes into its table with the open transaction.
    pub record_has_changed: bool,
    pub removes_pages: bool,
    pub has_page_rows: bool,
    pub pages: Journaled<u32>,
    pub history: Journaled<HistoryChunk>,
    pub tasks: Journaled<ExecutionId>,
    pub removed_tasks: Journaled<RemovedTask>,
    /// They are never journaled, but always come with `must_write`.
    pub tasks_set_aside: Vec<ExecutionId>,
    /// How many slices of its tasks its checkpoint has written so far.
    pub slices: usize,
}

pub(super) struct Journaled<T> {
    pub items: Vec<T>,
    pub count: usize,
}

pub(super) struct RemovedTask {
    pub execution: ExecutionId,
    /// `None` if nothing is to be remembered of it.
    pub finished: Option<FinishedTask>,
    pub row: TaskRow,
}

impl CachedInstance {
    pub fn new(id: InstanceId, may_run: bool, now: Instant) -> Box<Self> {
        Box::new(Self {
            id,
            load: Load::NotAsked,
            waiting_jobs: Vec::new(),
            was_passed_over: false,
            may_run,
            record: None,
            version: None,
            damage: None,
            needs_reload: false,
            pages: BTreeMap::new(),
            tasks: BTreeMap::new(),
            unreadable_tasks: Vec::new(),
            history_length: 0,
            children: Children::default(),
            timers: Timers::default(),
            inbox: Inbox::default(),
            unwritten: Unwritten::default(),
            actor: None,
            last_commit: 0,
            last_used: now,
            bytes: 0,
            tasks_promoted: 0,
            clock_changes_seen: 0,
        })
    }

    pub fn is_loaded(&self) -> bool {
        self.load == Load::Done
    }

    /// Also if there is no such instance.
    pub fn has_ended(&self) -> bool {
        self.record.as_ref().is_none_or(|record| record.ended.is_some())
    }

    /// Whether it is worth keeping in memory. One that is set aside isn't, so that its rows are read
    /// anew once they have been mended.
    pub fn has_future(&self) -> bool {
        let is_unsettled = self.record.as_ref().is_some_and(|record| record.settled().is_none());
        self.damage.is_none() && !self.needs_reload && (is_unsettled || !self.tasks.is_empty())
    }

    /// Whether the tables show all its commits. `stored` is the last transaction that is.
    pub fn is_written(&self, stored: CommitNumber) -> bool {
        self.unwritten.since.is_none() && self.last_commit <= stored
    }

    /// Whether a search of the store could find messages that the partition already attends to.
    pub fn has_stored_messages(&self, stored: CommitNumber) -> bool {
        let inbox = &self.inbox;
        !self.is_loaded()
            || !inbox.waiting.is_empty()
            || inbox.is_queued.contains(&true)
            || inbox.has_more
            || inbox.stored_in_mailbox > 0
            || inbox.read_after > stored
    }
}

impl Timers {
    pub fn insert(&mut self, due: Time, timer: OutboxMessage) {
        let key = (due, timer.number);
        if let Some(execution) = execution_of(&timer) {
            self.by_execution.insert(execution, key);
        }
        self.by_time.insert(key, timer);
    }

    pub fn first_time(&self) -> Option<Time> {
        self.by_time.first_key_value().map(|((due, _), _)| *due)
    }

    /// The first, if it is due by then.
    pub fn pop_due(&mut self, time: Time) -> Option<OutboxMessage> {
        let timer = self.by_time.first_entry().filter(|first| first.key().0 <= time)?.remove();
        if let Some(execution) = execution_of(&timer) {
            self.by_execution.remove(&execution);
        }
        Some(timer)
    }

    /// Returns its number.
    pub fn remove(&mut self, execution: ExecutionId) -> Option<i64> {
        let key = self.by_execution.remove(&execution)?;
        self.by_time.remove(&key).map(|timer| timer.number)
    }

    pub fn len(&self) -> usize {
        self.by_time.len()
    }
}

fn execution_of(timer: &OutboxMessage) -> Option<ExecutionId> {
    timer.payload.as_ref().ok()?.execution()
}

impl Unwritten {
    pub fn is_empty(&self) -> bool {
        !self.removes_pages
            && self.pages.items.is_empty()
            && self.history.items.is_empty()
            && self.task_changes() == 0
            && self.tasks_set_aside.is_empty()
    }

    pub fn task_changes(&self) -> usize {
        self.tasks.items.len() + self.removed_tasks.items.len()
    }
}

impl<T> Journaled<T> {
    /// Those that the journal doesn't have yet.
    pub fn new_items(&self) -> &[T] {
        &self.items[self.count..]
    }

    /// Like `new_items`, for the caller to put them there.
    pub fn take_new(&mut self) -> &[T] {
        let start = std::mem::replace(&mut self.count, self.items.len());
        &self.items[start..]
    }

    /// Takes out the oldest, for a checkpoint.
    pub fn drain(&mut self, most: usize) -> std::vec::Drain<'_, T> {
        let end = most.min(self.items.len());
        self.count = self.count.saturating_sub(end);
        self.items.drain(..end)
    }
}

impl<T> Default for Journaled<T> {
    fn default() -> Self {
        Self { items: Vec::new(), count: 0 }
    }
}
