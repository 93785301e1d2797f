//! What callers ask of the partition that has an instance, and what it answers.
//!
//! In a cluster a request may travel to another node and be done twice, so each is safe to repeat.
//! Nodes of two releases exchange these types during an upgrade, so variants are only ever added at
//! the end.

use std::{
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use advm_protocol::{
    AttemptFailure, Migration, MigrationReport, SignalStatus, Values, codec::as_json,
};
use advm_store::records::{
    instance::InstanceRecord,
    message::{Payload, Signal},
    task::TaskKey,
};
use advm_vm::{ExecutionId, SignalKey, Snapshot};
use serde::{Deserialize, Serialize};
use tokio::sync::{mpsc, oneshot};

use crate::{error::Error, task::Leased, version::ModelVersion};

const POLL_REPLY_BYTES: usize = 16 << 20;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum RoutedRequest {
    Instance(Request),
    Fail {
        key: TaskKey,
        attempt: Option<u32>,
        failure: AttemptFailure,
    },
    Heartbeat {
        key: TaskKey,
        attempt: Option<u32>,
    },
    /// Puts all of the instance's commits into the tables, for a reader. It doesn't wake the instance.
    Checkpoint,
}

/// For an instance's actor.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Request {
    Start {
        record: Box<InstanceRecord>,
        /// The instance's node fills it in.
        #[serde(skip)]
        version: Option<Arc<ModelVersion>>,
        /// Whether its id was just generated, which spares a look into the store.
        #[serde(skip)]
        is_fresh: bool,
    },
    /// With the poll that brought the result, if that is on this node.
    Complete(ExecutionId, Values, #[serde(skip)] Option<Arc<FollowUpPoll>>),
    Command(Payload),
    /// Does nothing, but is answered only after all that came before it.
    Flush,
    Signal(Signal),
    Migrate {
        /// It always names its version.
        migration: Migration,
        /// The instance's node fills it in.
        #[serde(skip)]
        version: Option<Arc<ModelVersion>>,
    },
    /// For a store that is not given a snapshot with every commit.
    Snapshot,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Answer {
    /// Whether a request took effect. It doesn't for an instance that exists already, a result that
    /// the instance doesn't wait for, or a resume or retry that only concerns its children.
    Effect(bool),
    /// `None` if the instance has ended without taking the signal.
    Signal(SignalKey, Option<SignalStanding>),
    Migration(#[serde(with = "as_json")] MigrationReport),
    /// With the version that it fits. `None` if the instance has ended.
    Snapshot(Option<Box<(Arc<str>, Snapshot)>>),
}

/// The part of a signal's receipt that nodes exchange. Unlike the receipt, it can't gain a field.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SignalStanding {
    pub status: SignalStatus,
    pub repeated: bool,
}

/// What a worker asks for.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PollRequest {
    /// Sorted, and each once.
    pub names: Vec<Arc<str>>,
    pub max: usize,
    /// No more tasks are added once their inputs come to this much.
    pub bytes: usize,
    pub lease: Duration,
}

/// A poll that has brought results. The commits that store those lease it the tasks that follow, so
/// that a step takes one commit and not two.
pub(crate) struct FollowUpPoll(Mutex<FollowUps>);

pub(crate) struct FollowUps {
    /// What the poll still has room for.
    pub room: PollRequest,
    /// Those whose leases are committed.
    pub tasks: Vec<Leased>,
}

/// Where an answer goes. One that is dropped tells the caller that the epoch has ended.
pub(crate) enum Reply {
    Caller(oneshot::Sender<Result<Answer, Error>>),
    /// For a caller who needs to be woken only if something goes wrong.
    Listener(Box<dyn AnswerListener>),
}

pub(crate) trait AnswerListener: Send {
    fn handle_answer(self: Box<Self>, answer: Result<Answer, Error>);

    /// The count that its request shares with those that came with it.
    fn batch_work(&self) -> Option<&BatchWork> {
        None
    }
}

/// What checking the results of one request has taken so far, in the units of `work_done`.
#[derive(Clone, Default)]
pub(crate) struct BatchWork(Arc<AtomicU64>);

impl BatchWork {
    /// About 50 ms.
    const LIMIT: u64 = 50_000_000;

    pub fn add(&self, units: u64) {
        self.0.fetch_add(units, Relaxed);
    }

    /// The other results must then come one at a time, so that other requests get in between.
    pub fn is_too_much(&self) -> bool {
        self.0.load(Relaxed) > Self::LIMIT
    }
}

/// Gives a task's result back when it is dropped, unless that has counted.
struct UncountedResult<T> {
    result: Option<T>,
    way_back: mpsc::UnboundedSender<T>,
    work: BatchWork,
}

impl RoutedRequest {
    /// Whether a node may do it although the instance's pool has no node.
    pub fn runs_nothing(&self) -> bool {
        use Request::{Command, Flush};
        matches!(self, Self::Instance(Command(Payload::Terminate(_)) | Flush) | Self::Checkpoint)
    }
}

impl Request {
    pub fn is_terminate(&self) -> bool {
        matches!(self, Self::Command(Payload::Terminate(_)))
    }
}

impl Answer {
    pub fn took_effect(&self) -> bool {
        !matches!(self, Self::Effect(false))
    }
}

impl PollRequest {
    pub fn new(
        names: impl IntoIterator<Item = impl AsRef<str>>,
        max: usize,
        lease: Duration,
    ) -> Self {
        let mut names: Vec<_> = names.into_iter().map(|name| Arc::from(name.as_ref())).collect();
        names.sort();
        names.dedup();
        Self { names, max, bytes: POLL_REPLY_BYTES, lease }
    }

    pub fn has_room(&self) -> bool {
        self.max > 0 && self.bytes > 0
    }

    /// Takes the room of one task.
    pub fn count(&mut self, leased: &Leased) {
        self.max = self.max.saturating_sub(1);
        self.bytes = self.bytes.saturating_sub(leased.task.inputs.byte_len());
    }
}

impl FollowUpPoll {
    pub fn new(room: PollRequest) -> Self {
        Self(Mutex::new(FollowUps { room, tasks: Vec::new() }))
    }

    /// The room that is left, and the tasks. No later commit leases it another.
    pub fn finish(&self) -> (PollRequest, Vec<Leased>) {
        let mut follow_ups = self.lock();
        let room = follow_ups.room.clone();
        follow_ups.room.max = 0;
        (room, std::mem::take(&mut follow_ups.tasks))
    }

    pub fn lock(&self) -> MutexGuard<'_, FollowUps> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Reply {
    /// For a task's result, which goes into `way_back` unless it counts.
    pub fn giving_back<T: Send + 'static>(
        result: T,
        way_back: mpsc::UnboundedSender<T>,
        work: BatchWork,
    ) -> Self {
        Self::Listener(Box::new(UncountedResult { result: Some(result), way_back, work }))
    }

    pub fn batch_work(&self) -> Option<&BatchWork> {
        match self {
            Self::Caller(_) => None,
            Self::Listener(listener) => listener.batch_work(),
        }
    }

    pub fn send(self, answer: Result<Answer, Error>) {
        match self {
            Self::Caller(caller) => _ = caller.send(answer),
            Self::Listener(listener) => listener.handle_answer(answer),
        }
    }
}

impl<T: Send> AnswerListener for UncountedResult<T> {
    fn handle_answer(mut self: Box<Self>, answer: Result<Answer, Error>) {
        if answer.is_ok_and(|answer| answer.took_effect()) {
            self.result = None;
        }
    }

    fn batch_work(&self) -> Option<&BatchWork> {
        Some(&self.work)
    }
}

impl<T> Drop for UncountedResult<T> {
    fn drop(&mut self) {
        if let Some(result) = self.result.take() {
            _ = self.way_back.send(result);
        }
    }
}
