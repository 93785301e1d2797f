//! What the engine answers. The HTTP API sends the same types as JSON.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::{
    event::EventKind,
    id::InstanceId,
    outcome::{Cause, Fault, Status, StuckAt},
    time::rfc3339,
    values::Values,
};

/// An activity that can be started.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Deployed {
    /// Its name.
    pub name: String,
    /// A hash of its model's content. Layout and comments don't count.
    pub version: String,
}

/// How an instance stands at one moment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct InstanceState {
    /// Its id.
    pub id: InstanceId,
    /// The name of its activity.
    pub activity: String,
    /// The version of the model that it runs.
    pub version: String,
    /// Its own status. It stays running while a child is stuck or has failed.
    pub status: Status,
    /// Whether it is paused. One that has failed or is stuck keeps that status, and after a retry
    /// or migration waits until it is resumed.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub paused: bool,
    /// What it was started with.
    pub inputs: Values,
    /// Its outputs, once it has ended, is stuck or has failed.
    pub outputs: Values,
    /// If it is stuck, where its tokens rest.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stuck: Vec<StuckAt>,
    /// If it has failed, the fault.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<Fault>,
    /// The name of the node that holds it now, if one does and has a name.
    pub node: Option<String>,
    /// Why it can't run, or a child of it can't: their pool has no node.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub waiting_for: Option<String>,
    /// The instance that called it.
    pub parent: Option<InstanceId>,
    /// The instances that it called, ended ones too, oldest first. Only the latest 10,000.
    pub children: Vec<InstanceId>,
    /// Those of its children that are stuck or have failed, or wait only for such children.
    pub blocked_by: Vec<InstanceId>,
    /// The trace that it is in now, if it has one.
    pub trace_id: Option<String>,
    /// When it was started.
    #[serde(with = "rfc3339")]
    #[cfg_attr(feature = "openapi", schema(value_type = String, format = DateTime))]
    pub started_at: Option<SystemTime>,
    /// When it completed or was terminated.
    #[serde(with = "rfc3339")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub ended_at: Option<SystemTime>,
    /// If it was terminated, by whom.
    pub cause: Option<Cause>,
    /// Only in the answer to a pause, resume or retry: why that did nothing, or is not enough.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

/// A node of a cluster.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct NodeState {
    /// The name that it was given.
    pub name: String,
    /// Its pool.
    pub pool: String,
    /// The fencing epoch of its lease. It is higher each time that a node joins.
    pub epoch: u64,
    /// How many shards it runs. A pool has 64.
    pub shards: usize,
    /// Whether it has renewed its lease on time.
    pub healthy: bool,
    /// When it got that lease.
    #[serde(with = "rfc3339")]
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub joined_at: Option<SystemTime>,
}

/// Which instances to list.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams), into_params(parameter_in = Query))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct InstanceFilter {
    /// Only those with this status.
    pub status: Option<Status>,
    /// Only those of the activity with this name.
    pub activity: Option<String>,
    /// Only those that this instance called.
    pub parent: Option<InstanceId>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// The most on one page: 100 unless given, and at most 1,000.
    pub limit: Option<usize>,
}

/// Some instances, newest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct InstancePage {
    /// The instances.
    pub instances: Vec<InstanceState>,
    /// The cursor of the next page, if there is one.
    pub next: Option<String>,
}

/// Some of an instance's events, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct HistoryPage {
    /// Each has `seq`, `at`, `type`, and the fields of its type.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<Object>))]
    pub events: Vec<HistoryEntry>,
    /// The cursor of the next page, if there is one.
    pub next: Option<String>,
}

/// One event in an instance's history.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HistoryEntry {
    /// Its place in the history, from 1.
    pub seq: u64,
    /// When it was committed.
    #[serde(with = "rfc3339")]
    pub at: Option<SystemTime>,
    /// Whether its inputs or outputs were left out, because its commit had too many to keep.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub values_omitted: bool,
    /// What happened.
    #[serde(flatten)]
    pub kind: EventKind,
}

/// A task that a worker holds a lease on.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct OfferedTask {
    /// The same in every attempt, so it serves as an idempotency key.
    pub id: String,
    /// The task's name. A choice's is `Activity.node`.
    pub task: String,
    /// The instance that wants it done.
    pub instance: InstanceId,
    /// The values at the action's input pins.
    pub inputs: Values,
    /// How often it has been handed out, this time included.
    pub attempt: u32,
    /// The W3C context for the worker's spans, if the instance has a trace.
    pub traceparent: Option<String>,
    /// What goes with `traceparent`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tracestate: Option<String>,
    /// A choice's question.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub question: Option<String>,
    /// The answers that a choice allows in its output `choice`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub options: Vec<String>,
}

#[doc(hidden)]
impl HistoryEntry {
    pub fn new(seq: u64, at: SystemTime, kind: EventKind) -> Self {
        Self { seq, at: Some(at), values_omitted: false, kind }
    }
}
