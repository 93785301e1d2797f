//! All that is known of an instance without waking it.

use std::sync::{Arc, atomic::AtomicU64};

use advm_protocol::{
    Cause, Fault, InstanceId, Outcome, Status, Values,
    codec::{CodecError, as_json, decode_up_to},
};
use advm_vm::{ExecutionId, SeededRng, SignalKey};
use serde::{Deserialize, Serialize};

use crate::{format::RecordKind, records::trace::Trace, time::Time};

/// The fault of an instance that is set aside, because a record that it needs can't be read.
pub const UNREADABLE_RECORD: &str = "unreadable_record";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InstanceRecord {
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
    /// Filled in when it ends. Until then, its snapshot has them.
    pub delivered_signals: Vec<SignalKey>,
    /// Dry runs use the memory store, which doesn't encode records.
    #[serde(skip)]
    pub dry_run: Option<DryRun>,
    /// Whether this was made from the row's other columns, because the record can't be read.
    #[serde(skip)]
    pub is_stand_in: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Caller {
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
pub enum Report {
    Nothing,
    /// It is stuck or has failed, or it has ended and so have all that it supervised.
    Own,
    /// It waits only for children that can't go on.
    Blocked(#[serde(with = "as_json")] Outcome),
}

#[derive(Clone, Debug)]
pub struct DryRun {
    pub rng: SeededRng,
    /// Shared by the whole call tree.
    pub steps_left: Arc<AtomicU64>,
}

impl Caller {
    /// The call of an instance whose record can't be read.
    pub const UNKNOWN_EXECUTION: ExecutionId = ExecutionId { node: u32::MAX as usize, serial: 0 };
}

impl InstanceRecord {
    /// A root instance before its first turn.
    pub fn new(
        id: InstanceId,
        version: Arc<str>,
        activity: Arc<str>,
        inputs: Values,
        started: Time,
    ) -> Self {
        Self {
            id,
            version,
            activity,
            caller: None,
            depth: 0,
            has_called: false,
            inputs,
            started,
            ended: None,
            cause: None,
            own: Outcome::new(Status::Running, Values::default()),
            report: Report::Nothing,
            trace: None,
            delivered_signals: Vec::new(),
            dry_run: None,
            is_stand_in: false,
        }
    }

    /// Reads a row. If its bytes can't be read, the result is a stand-in that shows as failed, so
    /// that the instance can still be seen and terminated.
    pub fn from_row(id: &str, activity: &str, parent: Option<&str>, bytes: &[u8]) -> Self {
        let cause = match decode_up_to::<Self>(RecordKind::Instance.newest(), bytes) {
            Ok(record) if record.id.as_str() == id => return record,
            Ok(_) => CodecError::Damaged("it is another instance's".into()),
            Err(cause) => cause,
        };
        let mut record = Self::new(id.into(), "".into(), activity.into(), Values::default(), 0);
        record.caller = parent.map(|parent| Caller {
            instance: parent.into(),
            execution: Caller::UNKNOWN_EXECUTION,
            awaits: true,
            detached: false,
            catches: false,
        });
        record.has_called = true;
        record.is_stand_in = true;
        record.set_aside(&format!("the instance's record: {cause}"));
        record.report = Report::Own;
        record
    }

    pub fn set_aside(&mut self, cause: &str) {
        let message = format!("a stored record can't be read: {cause}");
        self.own = Outcome::new(Status::Failed, Values::default());
        self.own.error = Some(Fault::new(UNREADABLE_RECORD, message, &self.activity, None));
    }

    pub fn is_set_aside(&self) -> bool {
        let is_ours = |fault: &Fault| fault.code == UNREADABLE_RECORD && fault.node.is_none();
        self.own.error.as_ref().is_some_and(is_ours)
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
