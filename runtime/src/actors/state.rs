//! What an awake instance knows, and how it stands towards its caller.

use std::{rc::Rc, sync::Arc};

use advm_protocol::{Cause, EventKind, InstanceId, Status};
use advm_store::{
    format::RecordKind,
    records::{
        instance::{InstanceRecord, Report},
        message::Payload,
    },
};
use advm_vm::{Completion, ExecutionId};

use crate::{
    actors::{
        children::Children,
        host::{Commit, Host, Outgoing},
        interpreter::{Interpreter, is_catchable},
    },
    snapshot::layout::SnapshotPages,
    trace::recorder::Recorder,
};

/// The output under which a child that doesn't know its call names itself to its parent.
pub(super) const CHILD_ID: &str = "child";

pub(super) struct AwakeInstance {
    pub host: Rc<dyn Host>,
    pub record: Arc<InstanceRecord>,
    pub record_has_changed: bool,
    /// `None` once the instance has ended, while it is set aside, and during a turn on another thread.
    pub interpreter: Option<Interpreter>,
    /// Why one of its rows can't be read. While this is set, it can only be terminated.
    pub damage: Option<String>,
    pub pages: SnapshotPages,
    pub children: Children,
    /// What has happened since the last commit.
    pub commit: Commit,
    /// Only if its trace is recorded.
    pub recorder: Option<Box<Recorder>>,
    /// How many of the commit's events the recorder has followed.
    pub traced_events: usize,
    /// Set by a terminate.
    pub cause: Option<Cause>,
    /// Whether it has sent itself a message to go on with terminating its children.
    pub cascade_is_continuing: bool,
    pub overflow_read: Option<OverflowRead>,
}

/// The instance has asked for the signals of one name that wait in the store.
pub(super) struct OverflowRead {
    pub name: Arc<str>,
    /// Whether it has left more of them there since, which the read may not see.
    pub is_outdated: bool,
}

impl AwakeInstance {
    pub fn record_mut(&mut self) -> &mut InstanceRecord {
        self.record_has_changed = true;
        Arc::make_mut(&mut self.record)
    }

    pub fn send(&mut self, to: InstanceId, payload: Payload) {
        self.commit.messages.push(Outgoing { to, payload, at: None });
    }

    /// A message may come more than once, so a completion that the execution has had is dropped.
    pub fn complete(&mut self, execution: ExecutionId, completion: Completion) {
        if let Some(interpreter) = self.interpreter.as_mut().filter(|it| it.awaits(execution)) {
            interpreter.activity.receive(execution, completion);
        }
    }

    /// Whether a call above this instance has an `error` edge.
    pub fn is_under_handler(&self) -> bool {
        self.record.caller.as_ref().is_some_and(|caller| caller.catches)
    }

    /// Whether every node of the cluster reads the snapshot's newer pages, and what goes with them.
    pub fn may_add_pages(&self) -> bool {
        let formats = self.host.formats();
        [RecordKind::Snapshot, RecordKind::Message, RecordKind::Task, RecordKind::History]
            .into_iter()
            .all(|kind| formats.allows(kind, 2))
    }

    /// Brings the record up to date with the activity's status.
    pub fn note_status(&mut self) {
        let Some(interpreter) = &self.interpreter else { return };
        let activity = &interpreter.activity;
        let status = activity.status();
        if status == self.record.status() && activity.fault() == self.record.own.error.as_ref() {
            // A pause leaves the status of a failed or stuck instance as it is.
            let is_paused = interpreter.is_paused();
            if is_paused != self.record.own.paused {
                self.record_mut().own.paused = is_paused;
            }
            return;
        }
        let outcome = interpreter.outcome();
        self.report(Report::Nothing);
        self.record_mut().own = outcome;
        self.note_new_outcome();
    }

    /// To be called after `record.own` has changed.
    pub fn note_new_outcome(&mut self) {
        let status = self.record.status();
        let fault = self.record.own.error.clone();
        let cause = self.cause.filter(|_| status == Status::Terminated);
        let is_caught = self.is_under_handler() && fault.as_ref().is_some_and(is_catchable);
        self.commit.events.push(EventKind::status_changed(status, fault, cause, is_caught));
        let ended = status.has_ended().then(|| self.host.settings().clock.now());
        let record = self.record_mut();
        record.cause = cause;
        record.ended = ended;
    }

    /// Tells its caller, if that is news.
    pub fn report(&mut self, report: Report) {
        if self.record.report == report {
            return;
        }
        self.record_mut().report = report;
        let Some(caller) = self.record.caller.clone().filter(|caller| caller.awaits) else {
            return;
        };
        let mut outcome = self.record.outcome().cloned().map(Box::new);
        if caller.execution == advm_store::records::instance::Caller::UNKNOWN_EXECUTION
            && let Some(outcome) = &mut outcome
            && let Ok(id) = serde_json::json!(self.record.id).try_into()
        {
            outcome.outputs.insert(CHILD_ID, id);
        }
        self.send(caller.instance, Payload::Child(caller.execution, outcome));
    }
}
