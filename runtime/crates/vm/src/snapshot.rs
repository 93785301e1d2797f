//! An instance between two turns, as a store keeps it: its live tokens and open executions.
//!
//! Pull engines are not saved, because they only index what the output queues hold. Nodes, pins and
//! queues are saved by number, so the order in which a plan numbers them is part of the stored format.

use std::collections::{BTreeMap, VecDeque};

use advm_protocol::{Value, Values};
use serde::{Deserialize, Serialize};

use super::{
    Activity, Completion, Element, HoldsLargeValues, Node, PullEngine, SignalQueues, TurnContext,
    ValuePlace,
    action::Executions,
    activity::{State, WaitingCompletion},
    board::Suspended,
    context::Context,
    outputs::{Outputs, SegmentedOutputs},
    push::Stay,
    route::{Destination, route_token},
    seals::Segment,
    token::Token,
};
use advm_model::plan::{NodeId, Plan, PullEngineId};

/// Nodes are saved in pages, so that a turn in a wide activity rewrites only what it touched.
pub const NODES_PER_PAGE: usize = 64;

/// All but the instance's inputs, which never change.
#[derive(Serialize, Deserialize)]
pub struct Snapshot {
    pub activity: SavedActivity,
    pub outputs: SavedOutputs,
    pub signals: SignalQueues,
    pub nodes: Vec<SavedNode>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedActivity {
    pub(super) state: State,
    pub(super) vars: Values,
    pub(super) stores: BTreeMap<NodeId, Token>,
    /// Tokens that a fault kept from their output parameters.
    pub(super) results: Vec<(usize, Token)>,
    pub(super) final_reached: bool,
    pub(super) join_faulted: bool,
}

pub type SavedOutputs = Vec<Vec<Value>>;

#[derive(Default, Serialize, Deserialize)]
pub struct SavedNode {
    pub(super) id: NodeId,
    /// Both by slot, without the empty ones.
    pub(super) inputs: Vec<(usize, VecDeque<Token>)>,
    pub(super) outputs: Vec<(usize, Token, SavedStay)>,
    pub(super) executions: Executions,
    pub(super) armed: bool,
    pub(super) unread: BTreeMap<usize, u64>,
    pub(super) offered: u64,
    /// More tokens and executions. Only a page has any.
    pub(super) bundles: Vec<Segment>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum SavedStay {
    PassesNoPath,
    AwaitsJoin,
    /// It is offered again when the instance next goes on.
    Faulted,
}

pub struct Restored {
    pub activity: Activity,
    pub nodes: BTreeMap<NodeId, Node>,
    pub pull_engines: BTreeMap<PullEngineId, PullEngine>,
}

impl Snapshot {
    /// Puts completions, oldest first, before those that the snapshot already holds.
    pub fn prepend_completions(&mut self, older: Vec<WaitingCompletion>) {
        let waiting = &mut self.activity.state.verdicts;
        let newer = std::mem::replace(waiting, older.into());
        waiting.extend(newer);
    }
}

impl Activity {
    pub fn save(&self, board: &TurnContext) -> SavedActivity {
        let mut saved = self.save_without_completions(board);
        saved.state.verdicts = self.state.verdicts.clone();
        saved
    }

    /// For a host that stores [`Self::waiting_completions`] apart, and puts them back with
    /// [`Snapshot::prepend_completions`].
    pub fn save_without_completions(&self, board: &TurnContext) -> SavedActivity {
        SavedActivity {
            state: self.state.clone_without_completions(),
            vars: board.context.vars().clone(),
            stores: board.stores.clone(),
            results: board.results.clone(),
            final_reached: board.final_reached,
            join_faulted: self.suspended.iter().any(|part| matches!(part, Suspended::Pull(_))),
        }
    }

    /// `None` if they are as last saved.
    pub fn save_outputs(&mut self) -> Option<SegmentedOutputs> {
        self.outputs.save_changes()
    }

    pub fn forget_saved_outputs(&mut self) {
        self.outputs.changed = true;
    }

    /// `None` if it is as last saved.
    pub fn save_signals(&mut self) -> Option<SignalQueues> {
        self.signals.save_changes()
    }

    /// All of it, whatever has been saved before.
    pub fn snapshot(&self, board: &TurnContext, nodes: Vec<SavedNode>) -> Snapshot {
        let (outputs, signals) = (self.outputs.save(), self.signals.clone());
        Snapshot { activity: self.save(board), outputs, signals, nodes }
    }
}

impl Node {
    /// `None` if it holds nothing.
    pub fn save(&self) -> Option<SavedNode> {
        if !self.holds_something() {
            return None;
        }
        let inputs = self.inputs.iter().enumerate().filter(|(_, queue)| !queue.is_empty());
        let inputs = inputs.map(|(slot, queue)| (slot, queue.clone())).collect();
        let mut outputs = Vec::new();
        for (slot, queue) in self.outputs.iter().enumerate() {
            outputs.extend(queue.values().map(|(token, stay)| (slot, token.clone(), stay.into())));
        }
        let mut saved = SavedNode { inputs, outputs, ..self.save_without_queues() };
        saved.executions.open = self.executions.open.clone();
        Some(saved)
    }

    pub(super) fn save_without_queues(&self) -> SavedNode {
        let expansion = self.executions.expansion.clone();
        SavedNode {
            id: self.id,
            executions: Executions { expansion, ..Executions::default() },
            armed: self.armed,
            unread: self.unread.clone(),
            offered: self.offered,
            ..SavedNode::default()
        }
    }
}

impl From<&Stay> for SavedStay {
    fn from(stay: &Stay) -> Self {
        match stay {
            Stay::PassesNoPath => Self::PassesNoPath,
            Stay::AwaitsJoin(_) => Self::AwaitsJoin,
            Stay::Faulted => Self::Faulted,
        }
    }
}

/// `None` if the snapshot doesn't fit the plan.
pub fn restore(
    plan: &Plan,
    snapshot: Snapshot,
    inputs: Values,
    board: &mut TurnContext,
) -> Option<Restored> {
    let Snapshot { activity: saved, outputs, signals, nodes } = snapshot;
    board.context = Context::new(plan, inputs, saved.vars);
    (board.stores, board.results, board.final_reached) =
        (saved.stores, saved.results, saved.final_reached);
    board.occupancy.changed.extend(0..plan.regions.len());
    let activity = Activity::with(saved.state, Outputs::restore(plan, outputs), signals);
    let mut restored = Restored { activity, nodes: BTreeMap::new(), pull_engines: BTreeMap::new() };
    for node in nodes {
        restored.add(plan, node, saved.join_faulted, board)?;
    }
    let Restored { activity, pull_engines, .. } = &mut restored;
    if saved.join_faulted {
        activity.suspended.extend(pull_engines.keys().copied().map(Suspended::Pull));
    }
    activity.hears_signal = activity.signals.next(board).is_some();
    Some(restored)
}

impl Restored {
    fn add(
        &mut self,
        plan: &Plan,
        saved: SavedNode,
        join_faulted: bool,
        board: &mut TurnContext,
    ) -> Option<()> {
        let declared = plan.nodes.get(saved.id)?;
        let mut node = Node::new(plan, saved.id);
        (node.armed, node.unread, node.offered) = (saved.armed, saved.unread, saved.offered);
        let mut faulted = false;
        for execution in saved.executions.open.into_values() {
            faulted |= execution.faulted;
            board.moved.extend((execution.id.node != saved.id).then_some((execution.id, saved.id)));
            node.hold(execution, declared.action()?, board);
        }
        board.tokens += saved.executions.expansion.as_ref().map_or(0, |it| it.whole.weight());
        node.executions.expansion = saved.executions.expansion;
        for (slot, tokens) in saved.inputs {
            board.tokens += tokens.iter().map(Token::weight).sum::<u64>();
            *node.inputs.get_mut(slot)? = tokens;
        }
        node.empty_inputs = node.inputs.iter().filter(|queue| queue.is_empty()).count();
        node.kept = saved.outputs.len();
        for (slot, token, stay) in saved.outputs {
            declared.outputs.get(slot).filter(|queue| **queue == token.id.origin)?;
            let stay = match stay {
                SavedStay::PassesNoPath => Stay::PassesNoPath,
                SavedStay::Faulted => Stay::Faulted,
                // Guards read only what the token carries, so they lead to the same entry as before.
                SavedStay::AwaitsJoin => match route_token(plan, &token, board).ok()?.destination {
                    Destination::Join(entry, _) => Stay::AwaitsJoin(entry),
                    Destination::Queues(_) => return None,
                },
            };
            if let Stay::AwaitsJoin(entry) = stay {
                let engine = self
                    .pull_engines
                    .entry(entry.engine)
                    .or_insert_with(|| PullEngine::new(plan, entry.engine));
                engine.restore(plan, entry, token.clone(), join_faulted);
            }
            faulted |= matches!(stay, Stay::Faulted);
            board.tokens += token.weight();
            node.outputs[slot].insert(token.id, (token, stay));
        }
        node.announce(plan, board);
        self.activity.suspended.extend(faulted.then_some(Suspended::Node(saved.id)));
        self.nodes.insert(saved.id, node);
        Some(())
    }
}

impl HoldsLargeValues for SavedActivity {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.vars.visit(visitor);
        let results = self.results.iter_mut().map(|(_, token)| token);
        self.stores.values_mut().chain(results).for_each(|token| token.visit(visitor));
        self.state.verdicts.iter_mut().for_each(|waiting| waiting.visit(visitor));
    }
}

impl HoldsLargeValues for WaitingCompletion {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        if let (.., Completion::Done(results)) = self {
            results.visit(visitor);
        }
    }
}

impl HoldsLargeValues for SavedNode {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        let inputs = self.inputs.iter_mut().flat_map(|(_, tokens)| tokens);
        let outputs = self.outputs.iter_mut().map(|(_, token, _)| token);
        inputs.chain(outputs).for_each(|token| token.visit(visitor));
        self.executions.visit(visitor);
        self.bundles.visit(visitor);
    }
}
