//! Signals and migrations, as callers request them and as the engine answers.

use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Serialize};

use crate::id::InstanceId;

/// What has become of a signal. It is stored either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct SignalReceipt {
    /// Where the signal is now.
    pub status: SignalStatus,
    /// Whether one with its key had come before, so that this call added nothing.
    pub repeated: bool,
    /// Why it may wait for ever.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warning: Option<SignalWarning>,
}

/// What is probably wrong with a signal that was stored all the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SignalWarning {
    /// The instance's activity has no `accept` of its name. Only a migration could give it one.
    NoAccept,
}

impl fmt::Display for SignalWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoAccept => "no `accept` of the instance's activity can take it",
        })
    }
}

/// Where a signal is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SignalStatus {
    /// It waits for an `accept`.
    #[default]
    Waiting,
    /// An `accept` has taken it.
    Delivered,
}

/// How to move an instance to another version of its model.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Migration {
    /// The version to move to. Unless given, the one that its activity was last deployed in.
    pub version: Option<String>,
    /// New names by old ones: of nodes, of pins as `node.pin`, and of variables as `vars.name`.
    pub mapping: BTreeMap<String, String>,
    /// Only say what would happen.
    pub dry_run: bool,
}

/// What a migration did, or would do.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct MigrationReport {
    /// The instance.
    pub id: InstanceId,
    /// The version that it had. If that is `to`, nothing was left to do.
    pub from: String,
    /// The version that was asked for.
    pub to: String,
    /// Whether it has stayed as it was, because that was asked for.
    pub dry_run: bool,
    /// Where its tokens and executions go, for people.
    pub moves: Vec<String>,
}
