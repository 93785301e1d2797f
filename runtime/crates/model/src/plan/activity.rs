//! The plan of one activity.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use advm_protocol::{Value, Values};

use super::{
    criterion::JoinCriterion,
    edges::{ControlNode, Edge, Source, Target},
    ids::{ControlId, NodeId, QueueId},
    queues::{InputQueue, OutputQueue, Pin},
    stable::{Behavior, Role, StableNode},
    task::TaskInfo,
    types::Type,
};
use crate::budget::work_done;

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
    /// The variables that guards and join specifications read. A token carries their values along.
    pub guard_vars: BTreeSet<Arc<str>>,
    /// What starts with the activity: initial nodes, connected inputs, and the actions without
    /// incoming edges that don't wait for a region.
    pub starters: Vec<NodeId>,
    /// Whether the activity ends once every output has a value. That is so if it has outputs, none
    /// is `optional` or `many`, and it has no activity final.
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

pub struct Region {
    pub name: Arc<str>,
    /// Its actions that run only while it is entered.
    pub starters: Vec<NodeId>,
    /// Whether an edge, an initial node or an action that starts itself enters the region. If none
    /// does, the region is entered from the start.
    pub has_entrance: bool,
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
        /// About a second. Once that much is spent on types that refuse it, no more are tried.
        const MAX_WORK: u64 = 1_000_000_000;
        let work_before = work_done();
        let mut tried = HashSet::new();
        let mut refusal = Ok(());
        for action in self.nodes.iter().filter_map(StableNode::action) {
            let Behavior::Accept { signal, payload: wanted } = &action.behavior else { continue };
            if **signal != *name {
                continue;
            }
            let Some(wanted) = wanted else { return Ok(()) };
            if work_done() - work_before <= MAX_WORK && tried.insert(wanted.name()) {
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

    /// The data store that `source` belongs to, if it belongs to one.
    pub fn store_at(&self, source: Source) -> Option<NodeId> {
        let Source::Queue(queue) = source else { return None };
        Some(self.output_queues[queue].node)
            .filter(|&node| matches!(self.nodes[node].role, Role::DataStore))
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

    pub(super) fn add_node(&mut self, name: &str, label: Option<&str>, role: Role) -> NodeId {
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

    pub(super) fn add_input_queue(&mut self, node: NodeId, pin: Pin) -> InputQueue {
        let pin = self.titled(node, pin);
        self.nodes[node].inputs.push(pin);
        InputQueue { node, slot: self.nodes[node].inputs.len() - 1 }
    }

    pub(super) fn add_output_queue(&mut self, node: NodeId, pin: Pin) -> QueueId {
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
