//! The paper's construction (section IV): an activity compiled into stable nodes, queues, paths and
//! token engines. It is built once and shared by all instances, and it only holds valid activities.
//!
//! Paths are not listed, because 400 decisions in a row have 2^400 of them. They stay folded in the
//! acyclic graph of control nodes, where a path's pass rule is the guards along it.

mod actions;
mod buffers;
mod calls;
mod criterion;
mod edges;
mod explain;
mod expressions;
mod factory;
mod options;
mod paths;
mod regions;
mod stable;
mod task;
mod type_flow;
mod types;

use std::{
    collections::{BTreeSet, HashMap},
    fmt,
    sync::Arc,
};

use advm_protocol::{Value, Values};

pub use criterion::{And, JoinCriterion, JoinEntry, Key, TermId};
pub use explain::explain;
pub use factory::{compile, compile_text};
pub use regions::{Region, RegionId};
pub use stable::{Action, Behavior, Call, Role, StableNode, Timer};
pub use task::TaskInfo;
pub use task::{ANSWER_PIN, CHOICE_INPUT};
pub use type_flow::TYPE_MISMATCH;
pub use types::Type;

use crate::{diagnostic::Span, expr::Expression, native::Text};

pub type NodeId = usize;
pub type ControlId = usize;
pub type EdgeId = usize;
/// An output queue, and so also its push engine.
pub type QueueId = usize;
pub type PullEngineId = usize;

/// The plans of one model, in its order. Calls refer to each other within it.
pub type Program = Arc<[Plan]>;

#[derive(Default)]
pub struct Plan {
    pub name: Arc<str>,
    pub label: Option<String>,
    pub inputs: Vec<Parameter>,
    pub outputs: Vec<Parameter>,
    /// In the order of declaration, input parameters first.
    pub nodes: Vec<StableNode>,
    pub controls: Vec<ControlNode>,
    pub edges: Vec<Edge>,
    pub output_queues: Vec<OutputQueue>,
    pub pull_engines: Vec<JoinCriterion>,
    pub regions: Vec<Region>,
    /// The variables' first values.
    pub vars: Values,
    /// The variables that guards and join specifications read, and that a token so takes along.
    pub guard_vars: BTreeSet<Arc<str>>,
    /// The nodes that get a token at the start, and the actions that start then whatever their regions do.
    pub starters: Vec<NodeId>,
    /// It has outputs, all of them plain, and no activity final.
    pub ends_when_filled: bool,
}

pub struct Parameter {
    /// Its name in an instance's inputs or outputs.
    pub key: Arc<str>,
    pub node: NodeId,
    pub value_type: Option<Type>,
    pub optional: bool,
    pub many: bool,
}

#[derive(Clone, Default)]
pub struct Pin {
    /// `None` for a control pin, and for the queue of a node that is no action.
    pub name: Option<Arc<str>>,
    pub value_type: Option<Type>,
    /// `node.pin`, or `node` where that is enough.
    pub title: Arc<str>,
    /// The data store that an input pin reads. It then holds no tokens.
    pub store: Option<NodeId>,
    /// Where its first edge names it.
    pub span: Span,
}

pub struct OutputQueue {
    pub node: NodeId,
    /// Its place among the node's outputs.
    pub slot: usize,
    pub pin: Pin,
    pub edge: Option<EdgeId>,
    /// Whether a push path starts here.
    pub has_push_engine: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InputQueue {
    pub node: NodeId,
    /// Its place among the node's inputs.
    pub slot: usize,
}

/// A node that tokens only cross.
pub struct ControlNode {
    pub name: Arc<str>,
    pub kind: ControlKind,
    pub incoming: Vec<EdgeId>,
    pub outgoing: Vec<EdgeId>,
    /// Higher than that of every control node before it on a path.
    pub rank: usize,
    /// If it lets every token through along one way: the last edge of that way.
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

impl Plan {
    /// The name of the node that `source` belongs to.
    pub fn node_name(&self, source: Source) -> &str {
        match source {
            Source::Control(control) => &self.controls[control].name,
            Source::Queue(queue) => &self.nodes[self.output_queues[queue].node].name,
        }
    }

    pub fn source_name(&self, source: Source) -> &Arc<str> {
        match source {
            Source::Control(control) => &self.controls[control].name,
            Source::Queue(queue) => &self.output_queues[queue].pin.title,
        }
    }

    pub fn target_name(&self, target: Target) -> &Arc<str> {
        match target {
            Target::Control(control) => &self.controls[control].name,
            Target::Queue(InputQueue { node, slot }) => &self.nodes[node].inputs[slot].title,
        }
    }

    /// The task or choice at `node`.
    pub fn task(&self, node: NodeId) -> Option<&TaskInfo> {
        self.nodes.get(node)?.action()?.task()
    }

    /// Says why no `accept` of that signal could take this payload.
    pub fn check_signal(&self, name: &str, payload: &Value) -> Result<(), String> {
        let mut refusal = Ok(());
        for action in self.nodes.iter().filter_map(StableNode::action) {
            if action.accepts().is_some_and(|signal| **signal == *name) {
                refusal = action.check_payload(payload);
                if refusal.is_ok() {
                    break;
                }
            }
        }
        refusal
    }

    /// Whether `node` is an action with an `error` edge.
    pub fn catches_at(&self, node: NodeId) -> bool {
        self.nodes.get(node).and_then(StableNode::action).is_some_and(|it| it.error_slot.is_some())
    }

    /// Each edge's source and target, with the control nodes numbered after the stable ones.
    pub fn arcs(&self) -> impl Iterator<Item = (usize, usize)> {
        self.edges.iter().map(|edge| {
            let from = match edge.source {
                Source::Queue(queue) => self.output_queues[queue].node,
                Source::Control(control) => self.nodes.len() + control,
            };
            let to = match edge.target {
                Target::Queue(queue) => queue.node,
                Target::Control(control) => self.nodes.len() + control,
            };
            (from, to)
        })
    }

    /// For each input queue, where an edge into it starts.
    pub fn pin_sources(&self) -> HashMap<InputQueue, Source> {
        let into_queue = self.edges.iter().filter_map(|edge| match edge.target {
            Target::Queue(queue) => Some((queue, edge.source)),
            Target::Control(_) => None,
        });
        into_queue.collect()
    }

    /// Where the edge from that output queue ends.
    pub fn target_of(&self, queue: QueueId) -> Option<Target> {
        Some(self.edges[self.output_queues[queue].edge?].target)
    }

    /// The control nodes, each before those that it leads to.
    pub fn controls_in_order(&self) -> Vec<ControlId> {
        let mut order: Vec<_> = (0..self.controls.len()).collect();
        order.sort_by_key(|&control| self.controls[control].rank);
        order
    }

    fn add_node(&mut self, name: &str, label: Option<&str>, role: Role) -> NodeId {
        self.nodes.push(StableNode {
            name: name.into(),
            label: label.map(Into::into),
            role,
            inputs: Vec::new(),
            outputs: Vec::new(),
            regions: Vec::new(),
            follows_regions: false,
            stage: 0,
        });
        self.nodes.len() - 1
    }

    fn titled(&self, node: NodeId, pin: Pin) -> Pin {
        let node = &self.nodes[node].name;
        Pin {
            title: pin
                .name
                .as_ref()
                .map_or_else(|| node.clone(), |name| format!("{node}.{name}").into()),
            ..pin
        }
    }

    fn add_input_queue(&mut self, node: NodeId, pin: Pin) -> InputQueue {
        let pin = self.titled(node, pin);
        self.nodes[node].inputs.push(pin);
        InputQueue { node, slot: self.nodes[node].inputs.len() - 1 }
    }

    fn add_output_queue(&mut self, node: NodeId, pin: Pin) -> QueueId {
        let pin = self.titled(node, pin);
        let queue = self.output_queues.len();
        let slot = self.nodes[node].outputs.len();
        self.output_queues.push(OutputQueue {
            node,
            slot,
            pin,
            edge: None,
            has_push_engine: false,
        });
        self.nodes[node].outputs.push(queue);
        queue
    }
}

impl Parameter {
    /// Whether the activity must fill it.
    pub fn is_plain(&self) -> bool {
        !self.optional && !self.many
    }
}

impl Pin {
    fn named(name: &Text) -> Self {
        Self { name: Some(name.text.as_str().into()), span: name.span, ..Self::default() }
    }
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
