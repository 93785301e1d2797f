use std::{sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{Cause, Fault, InstanceId, Status, Values};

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
    },
    /// An action took its tokens and started.
    #[non_exhaustive]
    ActionStarted {
        /// The action's name.
        action: Arc<str>,
        /// The action's label.
        label: Option<Arc<str>>,
        /// The values at its data pins.
        inputs: Values,
    },
    /// An action ended and offered its tokens.
    #[non_exhaustive]
    ActionFinished {
        /// The action's name.
        action: Arc<str>,
        /// The values for its data pins.
        outputs: Values,
    },
    /// A choice was answered.
    #[non_exhaustive]
    ChoiceMade {
        /// The choice's name.
        choice: Arc<str>,
        /// The answer.
        answer: Arc<str>,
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
    },
}

/// Constructors for the engine, which lives in another crate. They change as fields are added.
#[doc(hidden)]
impl Event {
    pub fn new(instance: InstanceId, activity: Arc<str>, depth: usize, kind: EventKind) -> Self {
        Self { instance, activity, depth, kind }
    }
}

#[doc(hidden)]
impl EventKind {
    /// Its inputs or outputs, if it has any.
    pub fn values_mut(&mut self) -> Option<&mut Values> {
        match self {
            Self::Started { inputs, .. } | Self::ActionStarted { inputs, .. } => Some(inputs),
            Self::ActionFinished { outputs, .. } => Some(outputs),
            _ => None,
        }
    }

    pub fn started(parent: Option<InstanceId>, inputs: Values) -> Self {
        Self::Started { parent, inputs }
    }

    pub fn action_started(action: Arc<str>, label: Option<Arc<str>>, inputs: Values) -> Self {
        Self::ActionStarted { action, label, inputs }
    }

    pub fn action_finished(action: Arc<str>, outputs: Values) -> Self {
        Self::ActionFinished { action, outputs }
    }

    pub fn choice_made(choice: Arc<str>, answer: Arc<str>) -> Self {
        Self::ChoiceMade { choice, answer }
    }

    pub fn attempt_failed(fault: Fault, attempt: u32, retry_in: Option<Duration>) -> Self {
        Self::AttemptFailed { fault, attempt, retry_in }
    }

    pub fn status_changed(status: Status, fault: Option<Fault>, cause: Option<Cause>) -> Self {
        Self::StatusChanged { status, fault, cause }
    }

    pub fn token_moved(from: Vec<Arc<str>>, to: Arc<str>, pulled: bool) -> Self {
        Self::TokenMoved { from, to, pulled }
    }
}
