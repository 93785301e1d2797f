//! What a partition is asked to do. A reply that is dropped means that the epoch has ended.

use std::sync::Arc;

use advm_protocol::{AttemptFailure, InstanceId, Values};
use advm_store::{
    batch::Deployment,
    contract::{partition::PartitionStore, store::MessageNumbers},
    format::Formats,
    records::{
        message::OutboxMessage,
        task::{FinishedTask, IndexEntry},
    },
    shard::HeldShards,
};
use advm_vm::ExecutionId;
use tokio::sync::oneshot;

use crate::{
    actors::host::MailboxItem,
    error::Error,
    request::{PollRequest, Reply},
    task::Leased,
};

pub(crate) type Responder<T> = oneshot::Sender<Result<T, Error>>;

pub(crate) enum Job {
    Instance(InstanceId, InstanceJob),
    /// Items for several instances, which should share a commit.
    Items(Vec<(InstanceId, MailboxItem)>),
    /// Messages that another partition has stored in that epoch.
    HandOver(u64, Vec<OutboxMessage>),
    /// Other nodes may have stored messages for this partition.
    SearchForMessages,
    /// Leases the first ready tasks, perhaps none.
    Lease(PollRequest, Responder<Vec<Leased>>),
    /// Tells which tasks `Lease` would get.
    Peek(PollRequest, Responder<Vec<IndexEntry>>),
    Deploy(Deployment, Reply),
    /// Brings the table of tasks up to date, for a reader.
    CheckpointTasks(Reply),
    /// Is answered once nothing runs and nothing is due later, with how many other jobs there have been.
    WhenIdle(Responder<u64>),
}

/// It waits until the instance's rows are in the cache.
pub(crate) enum InstanceJob {
    /// For the instance's actor.
    Item(MailboxItem),
    /// These don't wake the instance.
    Report(ExecutionId, TaskReport, Responder<ReportOutcome>),
    Checkpoint(Reply),
    /// The task's lease, back-off or timeout may have ended.
    WakeTask(ExecutionId),
    /// The task's handler went with an earlier process or epoch.
    TakeBack(ExecutionId),
    /// The clock has been set back.
    ShortenWaits,
}

pub(crate) enum TaskReport {
    /// A result that the instance doesn't wait for: a repeated one, or a detached task's.
    Unawaited(Values),
    Failure {
        attempt: Option<u32>,
        failure: AttemptFailure,
    },
    Heartbeat {
        attempt: Option<u32>,
    },
}

pub(crate) enum ReportOutcome {
    Accepted,
    /// The task is neither open nor failed. If this doesn't say how it ended, the store may know.
    NoSuchTask(Option<FinishedTask>),
}

/// From the node's supervisor.
pub(crate) enum Control {
    /// Is answered once the partition takes jobs.
    Begin(Box<EpochStart>, Responder<()>),
    End(Ending, Responder<()>),
    /// The store is down, so the jobs that wait get this answer.
    Refuse(Error),
    /// The engine stops. It comes between epochs.
    Close(Responder<()>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    /// With a last checkpoint, so that the journal is empty.
    Clean,
    /// After a failure. The open transaction is dropped.
    Abrupt,
}

pub(crate) struct EpochStart {
    pub epoch: EpochTerms,
    pub store: Box<dyn PartitionStore>,
    pub is_continuous: bool,
    /// Includes every name under which the partition has a ready task.
    pub ready_names: Vec<Arc<str>>,
}

/// What holds for all of a node's partitions during one epoch.
#[derive(Clone)]
pub(crate) struct EpochTerms {
    pub number: u64,
    pub shards: HeldShards,
    pub formats: Formats,
    pub message_numbers: Arc<MessageNumbers>,
}
