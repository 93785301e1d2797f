//! The open transaction of a partition: its writes, and what is to follow once they are stored.

use std::sync::Arc;

use advm_protocol::{Event, InstanceId};
use advm_store::{
    batch::{Batch, RecordWrite},
    records::{instance::InstanceRecord, message::OutboxMessage, task::TaskKey},
    time::Time,
};

use crate::{
    error::Error,
    metrics::Tally,
    partition::{
        cache::{CachedInstance, CommitNumber},
        job::{ReportOutcome, Responder},
        lanes::LaneKind,
    },
    request::{Answer, FollowUpPoll, Reply},
    task::Leased,
    trace::span::Span,
};

/// A transaction takes on no more work beyond these. PostgreSQL refuses a statement of 1 GB.
const MAX_BYTES: usize = 64 << 20;
const MAX_INSTANCES: usize = 2048;
/// A commit with this many rows is wide.
const WIDE_COMMIT_ROWS: usize = 64;
/// A transaction takes no further wide commit once those have this many rows. It still takes small
/// ones, which so wait for one or a few wide commits and never for all.
const MAX_WIDE_ROWS: usize = 256;
pub(super) const MAX_WIDE_COMMITS: usize = MAX_WIDE_ROWS / WIDE_COMMIT_ROWS;

#[derive(Default)]
pub(super) struct Transaction {
    pub number: CommitNumber,
    pub batch: Batch,
    /// The instances that have a part in it, each once.
    pub instances: Vec<InstanceId>,
    /// They are written after their parents.
    pub new_children: Vec<RecordWrite>,
    pub follow_up_polls: Vec<Arc<FollowUpPoll>>,
    /// Roughly how much it writes.
    pub bytes: usize,
    /// The rows of its wide commits.
    pub wide_rows: usize,
    pub after: AfterCommit,
}

/// What follows once a transaction is stored, in the order of the fields.
#[derive(Default)]
pub(super) struct AfterCommit {
    pub spans: Vec<Span>,
    pub tally: Tally,
    pub events: Vec<Event>,
    pub effects: Vec<Effect>,
    pub answers: Vec<PendingAnswer>,
}

pub(super) enum Effect {
    /// For those who wait for the instance. With `true`, its status has changed, which is logged.
    Announce(Arc<InstanceRecord>, bool),
    HandOver(OutboxMessage),
    /// A timer has been stored.
    Timer(Time),
    /// A message has been left in the store.
    Search(LaneKind),
    /// The instance has room for the signals of that name which wait in the store.
    ReadOverflow(InstanceId, Arc<str>),
    StartHandler(Leased),
    StopHandler(TaskKey),
    FollowUps(Arc<FollowUpPoll>, Vec<Leased>),
    /// The instance has no more use for its place in memory.
    Evict(InstanceId),
}

/// If the transaction fails, each gets that error instead.
pub(super) enum PendingAnswer {
    Request(Reply, Result<Answer, Error>),
    Report(Responder<ReportOutcome>, Result<ReportOutcome, Error>),
    Tasks(Responder<Vec<Leased>>, Vec<Leased>),
}

impl Transaction {
    pub fn new(number: CommitNumber) -> Self {
        Self { number, ..Self::default() }
    }

    /// To be called before an instance's rows are changed, or an answer rests on them.
    pub fn include(&mut self, cached: &mut CachedInstance) {
        if cached.last_commit != self.number {
            cached.last_commit = self.number;
            self.instances.push(cached.id.clone());
        }
    }

    /// Returns whether it takes a commit of that many rows.
    pub fn reserve(&mut self, rows: usize) -> bool {
        if rows < WIDE_COMMIT_ROWS {
            return true;
        }
        let has_room = self.wide_rows < MAX_WIDE_ROWS;
        if has_room {
            self.wide_rows += rows;
        }
        has_room
    }

    pub fn is_empty(&self) -> bool {
        self.instances.is_empty()
            && self.after.answers.is_empty()
            && self.after.effects.is_empty()
            && self.batch.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= MAX_BYTES || self.instances.len() >= MAX_INSTANCES
    }
}

impl PendingAnswer {
    pub fn send(self, stored: Result<(), Error>) {
        match self {
            Self::Request(reply, answer) => reply.send(stored.and(answer)),
            Self::Report(reply, outcome) => _ = reply.send(stored.and(outcome)),
            // If the worker has just gone, they come back when their leases end.
            Self::Tasks(reply, tasks) => _ = reply.send(stored.map(|()| tasks)),
        }
    }
}
