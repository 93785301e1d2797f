//! The parts of paths: edges, and the control nodes between them.

use std::{fmt, sync::Arc};

use super::{
    criterion::JoinEntry,
    ids::{ControlId, EdgeId, PullEngineId, QueueId, RegionId, TermId},
    queues::InputQueue,
};
use crate::{diagnostic::Span, expr::Expression};

/// A node that tokens only cross.
pub struct ControlNode {
    pub name: Arc<str>,
    pub kind: ControlKind,
    pub incoming: Vec<EdgeId>,
    pub outgoing: Vec<EdgeId>,
    /// Higher than that of every control node before it on a path.
    pub rank: usize,
    /// If it has one unguarded outgoing edge and is no join: the last edge of the chain of such
    /// nodes that starts here. A token can jump straight to that edge.
    pub shortcut: Option<EdgeId>,
    /// Its place in a join criterion, if it is a join or comes after one.
    pub term: Option<(PullEngineId, TermId)>,
    pub regions: Vec<RegionId>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ControlKind {
    Decision,
    Merge,
    Fork,
    Join,
}

pub struct Edge {
    pub source: Source,
    pub target: Target,
    pub guard: Option<Guard>,
    pub interrupts: Option<RegionId>,
    /// The name under which it enters a join.
    pub entry_name: Option<Arc<str>>,
    /// The join entry that it fills. That entry's pull engine subscribes to the tokens that get here.
    pub subscriber: Option<JoinEntry>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Queue(QueueId),
    Control(ControlId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Queue(InputQueue),
    Control(ControlId),
}

pub enum Guard {
    Test(Expression),
    Else,
}

impl Target {
    pub fn control(self) -> Option<ControlId> {
        match self {
            Self::Control(control) => Some(control),
            Self::Queue(_) => None,
        }
    }
}

impl fmt::Display for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Test(expression) => expression.fmt(f),
            Self::Else => f.write_str(crate::native::ELSE),
        }
    }
}
