//! What can happen next in a skeleton, and what is best tried first.

use std::{cmp::Reverse, collections::HashMap, sync::Arc};

use advm_model::{
    native::{Activity, Node, NodeKind},
    plan::{ANSWER_PIN, Behavior, ControlId, NodeId, Plan},
};
use advm_protocol::{Fault, Value, Values};
use petgraph::{
    algo::kosaraju_scc,
    graph::{DiGraph, NodeIndex},
    visit::DfsPostOrder,
};

use crate::{
    analysis::{
        returns::Returns,
        settled::Facts,
        skeleton::{Guess, Refusal, Skeleton, YES},
    },
    execution::Completion,
    solo::Holding,
};

pub(super) struct Moves<'a> {
    /// The skeleton's.
    pub plan: &'a Plan,
    pub original: &'a Activity,
    pub declared: HashMap<&'a str, &'a Node>,
    /// By node: the first one that lies in the same regions.
    pub peers: Vec<NodeId>,
    skeleton: &'a Skeleton,
    /// By vertex: stable nodes, and then control nodes. Lower is further downstream.
    depth: Vec<usize>,
    in_cycle: Vec<bool>,
    in_endless_cycle: Vec<bool>,
}

/// One way in which one execution ends.
#[derive(Clone)]
pub(super) struct Move {
    pub node: NodeId,
    pub ending: Ending,
}

#[derive(Clone)]
pub(super) enum Ending {
    Done,
    Fails,
    Answer(Arc<str>),
    /// By its place among the callee's endings.
    Returns(usize),
}

/// Work under way is finished before more is begun, so tokens pile up only where they must.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    Instant,
    NeverPauses,
    Ordinary,
    Signal,
    /// Last, so that a final can come before its end.
    Background,
}

impl<'a> Moves<'a> {
    pub fn new(plan: &'a Plan, skeleton: &'a Skeleton, original: &'a Activity) -> Self {
        let declared = original.nodes.iter().map(|node| (&*node.name.text, node)).collect();
        let (flow, root) = flow_graph(plan);
        let vertices = flow.node_count();
        let mut firsts = HashMap::new();
        let nodes = plan.nodes.iter().enumerate();
        let peers = nodes.map(|(id, node)| *firsts.entry(&node.regions).or_insert(id)).collect();
        let mut moves = Self {
            plan,
            original,
            declared,
            peers,
            skeleton,
            depth: vec![0; vertices],
            in_cycle: vec![false; vertices],
            in_endless_cycle: vec![false; vertices],
        };
        let mut walk = DfsPostOrder::new(&flow, root);
        for (depth, vertex) in std::iter::from_fn(|| walk.next(&flow)).enumerate() {
            moves.depth[vertex.index()] = depth;
        }
        for cycle in kosaraju_scc(&flow) {
            if cycle.len() > 1 || flow.contains_edge(cycle[0], cycle[0]) {
                let is_endless = !cycle.iter().any(|vertex| moves.may_slow_a_loop(vertex.index()));
                for vertex in cycle {
                    moves.in_cycle[vertex.index()] = true;
                    moves.in_endless_cycle[vertex.index()] = is_endless;
                }
            }
        }
        moves
    }

    pub fn guess(&self, node: NodeId) -> Option<&'a Guess> {
        self.skeleton.guesses.get(&*self.plan.nodes[node].name)
    }

    pub fn declaration(&self, node: NodeId) -> Option<&'a Node> {
        self.declared.get(&*self.plan.nodes[node].name).copied()
    }

    pub fn node_is_in_cycle(&self, node: NodeId) -> bool {
        self.in_cycle[node]
    }

    pub fn join_is_in_cycle(&self, join: ControlId) -> bool {
        self.in_cycle[self.plan.nodes.len() + join]
    }

    /// The nodes with an open execution, the best to finish first.
    pub fn candidates(&self, holdings: &[(Holding, usize)]) -> Vec<NodeId> {
        let running = holdings.iter().filter_map(|&(holding, count)| match holding {
            Holding::Running(node) => {
                Some((self.urgency(node, count), self.depth[node], Reverse(node)))
            }
            _ => None,
        });
        let mut running: Vec<_> = running.collect();
        running.sort_unstable();
        running.into_iter().map(|(.., Reverse(node))| node).collect()
    }

    /// The ways in which an execution of `node` can end, each with the facts after it.
    pub fn of(&self, node: NodeId, facts: Facts, returns: &[Returns]) -> Vec<(Move, Facts)> {
        let Some(action) = self.plan.nodes[node].action() else { return Vec::new() };
        let mut endings: Vec<_> = match &action.behavior {
            Behavior::Choice(task) => {
                task.options().iter().map(|answer| Ending::Answer(answer.as_str().into())).collect()
            }
            Behavior::Call(call) if !call.outputs.is_empty() => {
                (0..returns[call.callee].endings.len()).map(Ending::Returns).collect()
            }
            _ => vec![Ending::Done],
        };
        endings.extend(action.error_slot.map(|_| Ending::Fails));
        let settle = |ending: Ending| {
            let facts = match (&ending, self.guess(node)) {
                (Ending::Answer(answer), Some(guess)) => facts.after(guess, &**answer == YES)?,
                _ => facts,
            };
            Some((Move { node, ending }, facts))
        };
        endings.into_iter().filter_map(settle).collect()
    }

    pub fn completion(&self, Move { node, ending }: &Move, returns: &[Returns]) -> Completion {
        let behavior = self.plan.nodes[*node].action().map(|action| &action.behavior);
        match (ending, behavior) {
            (Ending::Fails, _) => {
                Completion::Failed(Fault::new("fault", String::new(), &self.plan.name, None).into())
            }
            (Ending::Answer(answer), _) => {
                let answer = Value::try_from(serde_json::Value::from(&**answer));
                Completion::Done([(ANSWER_PIN, answer.unwrap_or_default())].into_iter().collect())
            }
            (Ending::Returns(ending), Some(Behavior::Call(call))) => {
                let filled = returns[call.callee].endings[*ending].iter();
                Completion::Done(filled.map(|key| (key.clone(), Value::NULL)).collect())
            }
            (_, Some(Behavior::Accept { .. })) => Completion::Signal(Value::NULL),
            _ => Completion::Done(Values::default()),
        }
    }

    /// Whether a run's description leaves it out.
    pub fn is_silent(&self, Move { node, ending }: &Move) -> bool {
        matches!(ending, Ending::Answer(answer) if &**answer != YES)
            && self.guess(*node).is_some_and(|guess| guess.refusal == Refusal::Silent)
    }

    fn urgency(&self, node: NodeId, running: usize) -> Urgency {
        let Some(kind) = self.declaration(node).map(|it| &it.kind) else {
            return Urgency::Ordinary;
        };
        match kind {
            NodeKind::Noop | NodeKind::Eval(_) | NodeKind::Send { .. } => Urgency::Instant,
            _ if kind.launch().asynchronous && (running > 1 || kind.launch().detached) => {
                Urgency::Instant
            }
            _ if kind.launch().asynchronous => Urgency::Background,
            _ if self.plan.nodes[node].keeps_listening() => Urgency::Signal,
            _ if self.in_endless_cycle[node] => Urgency::NeverPauses,
            _ => Urgency::Ordinary,
        }
    }

    /// Whether a loop through this vertex can end there, or keeps the pace of a clock or a sender.
    fn may_slow_a_loop(&self, vertex: usize) -> bool {
        use NodeKind::{Accept, Wait, WaitFor, WaitUntil};
        self.plan.nodes.get(vertex).is_some_and(|node| {
            let kind = self.declaration(vertex).map(|it| &it.kind);
            node.is_choice()
                || !node.regions.is_empty()
                || self.plan.catches_at(vertex)
                || matches!(kind, Some(Accept { .. } | Wait(_) | WaitFor(_) | WaitUntil(_)))
        })
    }
}

/// With one more vertex, which leads to all that starts by itself.
fn flow_graph(plan: &Plan) -> (DiGraph<(), (), usize>, NodeIndex<usize>) {
    let mut flow = DiGraph::default();
    for _ in 0..plan.nodes.len() + plan.controls.len() {
        flow.add_node(());
    }
    let root = flow.add_node(());
    for (from, to) in plan.arcs() {
        flow.add_edge(from.into(), to.into(), ());
    }
    for (id, _) in plan.nodes.iter().enumerate().filter(|(_, node)| node.inputs.is_empty()) {
        flow.add_edge(root, id.into(), ());
    }
    (flow, root)
}
