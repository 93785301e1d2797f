//! What can happen next in a skeleton, and what is best tried first.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use advm_protocol::{Fault, Value, Values};
use petgraph::{
    algo::kosaraju_scc,
    graph::{DiGraph, NodeIndex},
    visit::DfsPostOrder,
};

use super::{
    facts::Knowledge,
    skeleton::{Guess, Refusal, Skeleton, YES},
};
use crate::{
    model::{Activity, Node, NodeKind},
    plan::{ANSWER_PIN, Behavior, ControlId, NodeId, Plan},
    vm::{Holding, Verdict},
};

pub(super) struct Moves<'a> {
    /// The skeleton's.
    pub plan: &'a Plan,
    pub original: &'a Activity,
    pub declared: HashMap<&'a str, &'a Node>,
    /// By node: the first one that lies in the same regions.
    pub peers: Vec<NodeId>,
    pub own_returns: &'a Returns,
    skeleton: &'a Skeleton,
    returns: &'a [Returns],
    /// By vertex: stable nodes, and then control nodes. Lower is further downstream.
    depth: Vec<usize>,
    in_cycle: Vec<bool>,
    in_endless_cycle: Vec<bool>,
}

/// What an activity gives to its callers.
#[derive(Default)]
pub(super) struct Returns {
    /// The outputs from which some caller leads an edge, by their keys.
    pub read: BTreeMap<Arc<str>, NodeId>,
    /// The sets of those that it can end with.
    endings: Vec<BTreeSet<Arc<str>>>,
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

/// What a run has settled about the guards that must agree, a bit for each.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Facts {
    known: u32,
    true_ones: u32,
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

impl Returns {
    pub fn of_program(plans: &[Plan]) -> Vec<Self> {
        let mut keys = vec![BTreeSet::new(); plans.len()];
        for action in plans.iter().flat_map(|plan| &plan.nodes).filter_map(|node| node.action()) {
            if let Behavior::Call(call) = &action.behavior {
                keys[call.callee].extend(call.outputs.iter().map(|(_, key)| key));
            }
        }
        let returns = plans.iter().zip(keys).map(|(plan, keys)| {
            let read = plan.outputs.iter().filter(|it| keys.contains(&it.key));
            Self { read: read.map(|it| (it.key.clone(), it.node)).collect(), ..Self::default() }
        });
        returns.collect()
    }

    /// Returns whether that is news to a caller.
    pub fn learn(&mut self, found: &BTreeSet<BTreeSet<Arc<str>>>, is_complete: bool) -> bool {
        let before = self.endings.len();
        let mut endings: BTreeSet<_> = self.endings.drain(..).collect();
        for filled in found {
            endings
                .insert(filled.iter().filter(|&it| self.read.contains_key(it)).cloned().collect());
        }
        endings.extend((!is_complete).then(|| self.read.keys().cloned().collect()));
        self.endings.extend(endings);
        self.endings.len() > before && !self.read.is_empty()
    }

    /// One that never returns is taken to fill its outputs, so that its callers are still checked.
    pub fn assume_an_ending(&mut self) -> bool {
        self.endings.is_empty() && self.learn(&BTreeSet::new(), false)
    }
}

impl<'a> Moves<'a> {
    pub fn new(
        index: usize,
        plans: &'a [Plan],
        skeletons: &'a [Skeleton],
        originals: &'a [Activity],
        returns: &'a [Returns],
    ) -> Self {
        let (plan, skeleton, original) = (&plans[index], &skeletons[index], &originals[index]);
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
            own_returns: &returns[index],
            skeleton,
            returns,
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
    pub fn of(&self, node: NodeId, facts: Facts) -> Vec<(Move, Facts)> {
        let Some(action) = self.plan.nodes[node].action() else { return Vec::new() };
        let mut endings: Vec<_> = match &action.behavior {
            Behavior::Choice(task) => {
                task.options().iter().map(|answer| Ending::Answer(answer.as_str().into())).collect()
            }
            Behavior::Call(call) if !call.outputs.is_empty() => {
                (0..self.returns[call.callee].endings.len()).map(Ending::Returns).collect()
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

    pub fn verdict(&self, Move { node, ending }: &Move) -> Verdict {
        let behavior = self.plan.nodes[*node].action().map(|action| &action.behavior);
        match (ending, behavior) {
            (Ending::Fails, _) => {
                Verdict::Failed(Fault::new("fault", String::new(), &self.plan.name, None).into())
            }
            (Ending::Answer(answer), _) => {
                let answer = Value::try_from(serde_json::Value::from(&**answer));
                Verdict::Done([(ANSWER_PIN, answer.unwrap_or_default())].into_iter().collect())
            }
            (Ending::Returns(ending), Some(Behavior::Call(call))) => {
                let filled = self.returns[call.callee].endings[*ending].iter();
                Verdict::Done(filled.map(|key| (key.clone(), Value::NULL)).collect())
            }
            (_, Some(Behavior::Accept { .. })) => Verdict::Signal(Value::NULL),
            _ => Verdict::Done(Values::default()),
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

impl Facts {
    /// `None` if the guard can't come out that way any more.
    fn after(self, guess: &Guess, holds: bool) -> Option<Self> {
        let mut after = self.with(guess.knowledge, holds);
        match self.value(guess.knowledge) {
            Some(value) if value != holds => return None,
            // Two true guards on one decision are a fault, and no hang.
            None if holds && guess.rivals.iter().any(|it| self.true_ones & (1 << it) != 0) => {
                return None;
            }
            _ => {}
        }
        if holds {
            guess.rivals.iter().for_each(|rival| after.known |= 1 << rival);
        } else if let Some((guards, place)) = &guess.cover {
            let mut open = guards[place + 1..].iter().filter(|&&it| after.value(it) != Some(false));
            match (open.next(), open.next()) {
                (None, _) if guards.iter().any(|&it| self.value(it) != Some(false)) => return None,
                (Some(&only), None) => after = after.with(only, true),
                _ => {}
            }
        }
        Some(after)
    }

    fn value(self, guard: Option<Knowledge>) -> Option<bool> {
        match guard? {
            Knowledge::Constant(value) => Some(value),
            Knowledge::Shared(fact) => {
                (self.known & (1 << fact) != 0).then_some(self.true_ones & (1 << fact) != 0)
            }
        }
    }

    fn with(mut self, guard: Option<Knowledge>, holds: bool) -> Self {
        if let Some(Knowledge::Shared(fact)) = guard {
            self.known |= 1 << fact;
            self.true_ones |= u32::from(holds) << fact;
        }
        self
    }
}

/// With one more vertex, which leads to all that starts by itself.
fn flow_graph(plan: &Plan) -> (DiGraph<(), (), usize>, NodeIndex<usize>) {
    let mut flow = DiGraph::default();
    (0..plan.nodes.len() + plan.controls.len()).for_each(|_| _ = flow.add_node(()));
    let root = flow.add_node(());
    for (from, to) in plan.arcs() {
        flow.add_edge(from.into(), to.into(), ());
    }
    for (id, _) in plan.nodes.iter().enumerate().filter(|(_, node)| node.inputs.is_empty()) {
        flow.add_edge(root, id.into(), ());
    }
    (flow, root)
}
