//! What a store keeps. These types are the stored format: see `advm_protocol::codec` before you
//! change one.

use std::{
    cmp::{Ordering, Reverse},
    fmt,
    str::FromStr,
    sync::{Arc, atomic::AtomicU64},
};

use advm_protocol::{Cause, InstanceId, Outcome, Status, Value, Values, codec::as_json};
use serde::{Deserialize, Serialize};

use super::Time;
use crate::trace::{TaskTrace, Trace, TraceContext};
use advm_vm::{Completion, ExecutionId, SeededRng, SignalKey};

/// All that is known of an instance without waking it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct InstanceRecord {
    pub id: InstanceId,
    pub version: Arc<str>,
    pub activity: Arc<str>,
    pub caller: Option<Caller>,
    pub depth: usize,
    /// Whether it has ever called an activity. If not, nobody needs to look for its children.
    pub has_called: bool,
    pub inputs: Values,
    pub started: Time,
    pub ended: Option<Time>,
    #[serde(with = "as_json")]
    pub cause: Option<Cause>,
    /// Its status, with what goes with it unless it is running or paused.
    #[serde(with = "as_json")]
    pub own: Outcome,
    pub report: Report,
    pub trace: Option<Trace>,
    /// Once it has ended. Until then, its snapshot has them.
    pub delivered_signals: Vec<SignalKey>,
    /// Dry runs use the memory store, which encodes nothing.
    #[serde(skip)]
    pub dry_run: Option<DryRun>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Caller {
    pub instance: InstanceId,
    pub execution: ExecutionId,
    /// Whether it wants to hear how the call ends.
    pub awaits: bool,
    /// Whether its own end leaves the callee alone.
    pub detached: bool,
    /// Whether this call, or one further up, has an `error` edge.
    pub catches: bool,
}

/// What an instance has told its caller, and those who wait for it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Report {
    Nothing,
    /// It is stuck or has failed, or it has ended and so have all that it supervised.
    Own,
    /// It waits only for children that can't go on.
    Blocked(#[serde(with = "as_json")] Outcome),
}

#[derive(Clone, Debug)]
pub(crate) struct DryRun {
    pub dice: SeededRng,
    pub steps_left: Arc<AtomicU64>,
}

/// A message to an instance, written in its sender's commit and removed in its receiver's. A timer
/// is one that is due later.
#[derive(Clone, Debug)]
pub(crate) struct Envelope {
    pub number: i64,
    pub to: InstanceId,
    pub post: Post,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Post {
    /// Take a first turn, or one more.
    Continue,
    Completion(ExecutionId, Completion),
    /// A child has ended or can't go on, or (`None`) it goes on again.
    Child(ExecutionId, #[serde(with = "as_json")] Option<Box<Outcome>>),
    Terminate(#[serde(with = "as_json")] Cause),
    Retry,
    Pause,
    Resume,
    Signal(Box<Signal>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Signal {
    pub name: Arc<str>,
    pub payload: Value,
    pub key: SignalKey,
    pub from: Option<InstanceId>,
    /// The span that sent it.
    pub sender: Option<TraceContext>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct TaskKey {
    pub instance: InstanceId,
    pub execution: ExecutionId,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TaskRecord {
    pub key: TaskKey,
    pub name: Arc<str>,
    pub version: Arc<str>,
    pub activity: Arc<str>,
    /// Its number in that version, which after a migration is not the one in its key.
    pub node: usize,
    pub depth: usize,
    /// Dropped when it fails.
    pub inputs: Values,
    pub priority: i32,
    pub offered: Time,
    pub awaited: bool,
    pub detached: bool,
    pub state: TaskState,
    /// Whether its instance is paused.
    pub withheld: bool,
    /// How often it has been handed out.
    pub attempt: u32,
    /// The last attempt that is over, so that a late word about it changes nothing.
    pub spent_attempt: u32,
    /// What counts against `retry.attempts`. An expired lease doesn't.
    pub failures: u32,
    pub deadline: Option<Time>,
    /// The length of its last lease, which a heartbeat renews.
    pub lease: Time,
    pub trace: Option<TaskTrace>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum TaskState {
    Ready,
    BackingOff {
        until: Time,
    },
    Leased {
        until: Time,
    },
    /// With a handler in this process, which needs no lease.
    HeldLocally,
    Failed,
}

/// What is left of a task that is done or cancelled: enough to answer a late word about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FinishedTask {
    pub was_cancelled: bool,
    pub attempt: u32,
}

/// Lower goes first.
pub(crate) type TaskRank = (Reverse<i32>, Time, TaskKey);

impl InstanceRecord {
    /// A root instance before its first turn.
    pub fn new(
        id: InstanceId,
        version: Arc<str>,
        activity: Arc<str>,
        inputs: Values,
        started: Time,
    ) -> Self {
        let own = Outcome::new(Status::Running, Values::default());
        let (caller, depth, ended, cause, dry_run) = Default::default();
        Self {
            id,
            version,
            activity,
            caller,
            depth,
            has_called: false,
            inputs,
            started,
            ended,
            cause,
            own,
            report: Report::Nothing,
            trace: None,
            delivered_signals: Vec::new(),
            dry_run,
        }
    }
    /// Set while it has ended or can't go on.
    pub fn outcome(&self) -> Option<&Outcome> {
        match &self.report {
            Report::Nothing => None,
            Report::Own => Some(&self.own),
            Report::Blocked(outcome) => Some(outcome),
        }
    }

    pub fn status(&self) -> Status {
        self.own.status
    }

    pub fn parent(&self) -> Option<&InstanceId> {
        self.caller.as_ref().map(|caller| &caller.instance)
    }

    /// When it ended, if all that it supervised have ended too.
    pub fn settled(&self) -> Option<Time> {
        self.ended.filter(|_| self.report == Report::Own)
    }

    pub fn blocks_caller(&self) -> bool {
        self.ended.is_none()
            && self.outcome().is_some()
            && self.caller.as_ref().is_some_and(|caller| caller.awaits)
    }
}

impl TaskRecord {
    pub fn is_open(&self) -> bool {
        self.state != TaskState::Failed
    }

    pub fn is_ready(&self) -> bool {
        self.state == TaskState::Ready && !self.withheld
    }

    pub fn rank(&self) -> TaskRank {
        (Reverse(self.priority), self.offered, self.key.clone())
    }

    /// Like a comparison of their ranks.
    pub fn order(&self, other: &Self) -> Ordering {
        (other.priority, self.offered, &self.key).cmp(&(self.priority, other.offered, &other.key))
    }

    /// When its lease, back-off or timeout ends.
    pub fn wake_time(&self) -> Option<Time> {
        let until = match self.state {
            TaskState::BackingOff { until } | TaskState::Leased { until } => Some(until),
            _ => None,
        };
        until.into_iter().chain(self.deadline).min()
    }
}

/// The id that workers see.
impl fmt::Display for TaskKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}.{}", self.instance, self.execution.node, self.execution.serial)
    }
}

impl FromStr for TaskKey {
    type Err = ();

    fn from_str(id: &str) -> Result<Self, ()> {
        let (rest, serial) = id.rsplit_once('.').ok_or(())?;
        let (instance, node) = rest.rsplit_once('.').ok_or(())?;
        let (node, serial) =
            (node.parse::<u32>().map_err(drop)?, serial.parse::<i64>().map_err(drop)?);
        let execution =
            ExecutionId { node: node as usize, serial: serial.try_into().map_err(drop)? };
        Ok(Self { instance: instance.into(), execution })
    }
}
