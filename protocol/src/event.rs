mod build;

use std::{sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{
    id::InstanceId,
    outcome::{Cause, Fault, Status},
    values::Values,
};

/// Something that an instance did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// The instance.
    pub instance: InstanceId,
    /// The name of its activity.
    pub activity: Arc<str>,
    /// How many calls lie between the instance and the root of its tree.
    pub depth: usize,
    /// What happened.
    pub kind: EventKind,
}

/// The kinds of [`Event`]. Later releases add kinds and fields, so match with `..` and `_`.
///
/// An execution begins with `ActionStarted`, `ExpansionStarted` or `ChoiceOffered`. Unless its
/// instance ends first, one `ActionFinished`, `ChoiceMade`, `ActionFailed` or `ActionCancelled` with
/// the same `serial` follows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum EventKind {
    /// The instance started.
    #[non_exhaustive]
    Started {
        /// The instance that called it.
        parent: Option<InstanceId>,
        /// Its input parameters.
        inputs: Values,
    },
    /// A token or group moved to an input queue.
    #[non_exhaustive]
    TokenMoved {
        /// The output queue that it left, or those of a group's tokens.
        from: Vec<Arc<str>>,
        /// The input queue.
        to: Arc<str>,
        /// Whether a pull engine moved it, through a join.
        pulled: bool,
        /// The guards that it passed.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        guards: Vec<Arc<str>>,
        /// The joins that it went through.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        joins: Vec<Arc<str>>,
        /// The executions that yielded its tokens. Inputs and initial nodes have none.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        producers: Vec<Producer>,
    },
    /// An action took its tokens and started, or started on one element of its list.
    #[non_exhaustive]
    ActionStarted {
        /// The action's name.
        action: Arc<str>,
        /// The execution's number in its instance.
        serial: u64,
        /// The action's label.
        label: Option<Arc<str>>,
        /// The values at its data pins.
        inputs: Values,
        /// For an action with `each`, which element it works on.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        element: Option<Element>,
        /// For an `accept`, the signal that it waits for.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        accepts: Option<Arc<str>>,
    },
    /// An action with `each` took its list. This execution spans those of the elements, ends as an
    /// action does, and yields the tokens.
    #[non_exhaustive]
    ExpansionStarted {
        /// The action's name.
        action: Arc<str>,
        /// The execution's number in its instance.
        serial: u64,
        /// The action's label.
        label: Option<Arc<str>>,
        /// The length of the list.
        elements: usize,
    },
    /// A choice took its token, and waits for an answer.
    #[non_exhaustive]
    ChoiceOffered {
        /// The choice's name.
        choice: Arc<str>,
        /// The execution's number in its instance.
        serial: u64,
        /// The choice's label.
        label: Option<Arc<str>>,
    },
    /// An execution ended well. An `async` one has offered its tokens before.
    #[non_exhaustive]
    ActionFinished {
        /// The action's name.
        action: Arc<str>,
        /// The execution's number in its instance.
        serial: u64,
        /// The values for its data pins.
        outputs: Values,
    },
    /// A choice was answered.
    #[non_exhaustive]
    ChoiceMade {
        /// The choice's name.
        choice: Arc<str>,
        /// The execution's number in its instance.
        serial: u64,
        /// The answer.
        answer: Arc<str>,
    },
    /// An execution ended in a fault.
    #[non_exhaustive]
    ActionFailed {
        /// The name of the action or choice.
        action: Arc<str>,
        /// The execution's number in its instance. A retry starts it again under the same one.
        serial: u64,
        /// The fault.
        fault: Fault,
        /// Whether the action's `error` pin took it.
        caught: bool,
    },
    /// An execution was ended before its time.
    #[non_exhaustive]
    ActionCancelled {
        /// The name of the action or choice.
        action: Arc<str>,
        /// The execution's number in its instance.
        serial: u64,
        /// The region that was interrupted or left. `None` if the fault of another element of its
        /// list was caught, or a migration has removed the action.
        region: Option<Arc<str>>,
    },
    /// A token crossed an interrupting edge.
    #[non_exhaustive]
    RegionInterrupted {
        /// The region's name.
        region: Arc<str>,
        /// The node that the edge leaves.
        by: Arc<str>,
    },
    /// An action gave variables new values.
    #[non_exhaustive]
    VariablesSet {
        /// The action's name.
        action: Arc<str>,
        /// The execution's number in its instance.
        serial: u64,
        /// The new values.
        values: Values,
    },
    /// An action sent a signal.
    #[non_exhaustive]
    SignalSent {
        /// The signal's name.
        signal: Arc<str>,
        /// The number of the sending execution.
        serial: u64,
        /// The receiver. `None` is the instance itself.
        to: Option<InstanceId>,
    },
    /// A signal arrived. It waits until an `accept` takes it.
    #[non_exhaustive]
    SignalReceived {
        /// The signal's name.
        signal: Arc<str>,
        /// The other instance that sent it, if one did.
        from: Option<InstanceId>,
        /// The payload, under `signal`.
        values: Values,
    },
    /// Another instance's signal was dropped, because too many wait already.
    #[non_exhaustive]
    SignalDropped {
        /// The signal's name.
        signal: Arc<str>,
        /// The instance that sent it.
        from: Option<InstanceId>,
    },
    /// The instance moved to another version of its model.
    #[non_exhaustive]
    Migrated {
        /// The version that it had.
        from: Arc<str>,
        /// The version that it has now.
        to: Arc<str>,
    },
    /// One attempt at a task failed.
    #[non_exhaustive]
    AttemptFailed {
        /// Why it failed, and at which node.
        fault: Fault,
        /// Which attempt it was, from 1.
        attempt: u32,
        /// The pause before the next attempt. `None` after the last.
        #[serde(rename = "retry_in_ms", with = "crate::time::optional_millis")]
        retry_in: Option<Duration>,
    },
    /// The instance's status changed.
    #[non_exhaustive]
    StatusChanged {
        /// The new status.
        status: Status,
        /// For [`Status::Failed`], the fault.
        fault: Option<Fault>,
        /// For [`Status::Terminated`], who ended it.
        cause: Option<Cause>,
        /// For [`Status::Failed`], whether the fault climbs to a call with an `error` edge.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        caught: bool,
    },
}

/// The execution that yielded a token.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Producer {
    /// The execution's number in its instance.
    pub serial: u64,
    /// The name of its action or choice.
    pub action: Arc<str>,
}

/// One element of the list that an action with `each` runs over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Element {
    /// The `serial` of the [`EventKind::ExpansionStarted`] that it belongs to.
    pub expansion: u64,
    /// Its place in the list, from 0.
    pub index: usize,
}
