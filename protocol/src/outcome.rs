use std::fmt;

use serde::{Deserialize, Serialize};

use crate::values::Values;

/// How an instance stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum Status {
    /// It moves tokens, or waits for a task, a timer or a called activity.
    #[default]
    Running,
    /// It starts nothing until it is resumed. Results that arrive wait.
    Paused,
    /// It ended by its own rules.
    Completed,
    /// Nothing can move, yet tokens are left or an output is empty.
    Stuck,
    /// A fault stopped it. It keeps its tokens, and can be retried.
    Failed,
    /// It was ended from outside.
    Terminated,
}

/// Where a run came to rest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// How it stands. Where called activities hold it up, this is their status.
    pub status: Status,
    /// The output parameters filled so far.
    pub outputs: Values,
    /// For [`Status::Stuck`], where tokens rest in the whole call tree.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stuck: Vec<StuckAt>,
    /// For [`Status::Failed`], the fault.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<Fault>,
    /// Whether the instance is paused, which it can also be while it is stuck or has failed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub paused: bool,
}

/// A node at which tokens rest for good.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct StuckAt {
    /// The node's activity.
    pub activity: String,
    /// The node's name.
    pub node: String,
    /// What the tokens wait for.
    pub reason: String,
}

/// Something that went wrong while an instance ran.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{code} in {activity}: {message}")]
#[non_exhaustive]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Fault {
    /// A stable code such as `guard_error`, or the code that a task failed with.
    pub code: String,
    /// The cause, for people.
    pub message: String,
    /// The activity in which it happened.
    pub activity: String,
    /// The node at which it happened, unless it concerns the whole instance.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
}

impl Status {
    /// Whether nothing more can happen to the instance. `Stuck` and `Failed` are not ends.
    pub fn has_ended(self) -> bool {
        matches!(self, Self::Completed | Self::Terminated)
    }
}

/// Why an instance was terminated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// Somebody asked for it.
    Request,
    /// Its caller reached its end.
    ParentCompleted,
    /// Its caller was terminated.
    ParentTerminated,
    /// Its call was cancelled: by a region, or to catch its own fault or another element's.
    Cancelled,
}

impl Outcome {
    /// An outcome with neither resting tokens nor a fault.
    #[doc(hidden)]
    pub fn new(status: Status, outputs: Values) -> Self {
        Self { status, outputs, stuck: Vec::new(), error: None, paused: false }
    }
}

impl StuckAt {
    /// Tokens that rest at `node` of `activity`.
    #[doc(hidden)]
    pub fn new(activity: &str, node: &str, reason: String) -> Self {
        Self { activity: activity.into(), node: node.into(), reason }
    }
}

impl Fault {
    /// A fault in `activity`.
    #[doc(hidden)]
    pub fn new(code: &str, message: String, activity: &str, node: Option<&str>) -> Self {
        Self { code: code.into(), message, activity: activity.into(), node: node.map(Into::into) }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Running => "running",
            Self::Paused => "paused",
            Self::Completed => "completed",
            Self::Stuck => "stuck",
            Self::Failed => "failed",
            Self::Terminated => "terminated",
        })
    }
}
