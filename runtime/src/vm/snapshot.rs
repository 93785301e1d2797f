//! An instance between two turns, as a store keeps it: its live tokens and open executions.
//!
//! Pull engines are not saved, because they only index what the output queues hold. Nodes, pins and
//! queues are saved by number, so the order in which a plan numbers them is part of the stored format.

use std::collections::{BTreeMap, VecDeque};

use advm_protocol::Value;
use serde::{Deserialize, Serialize};

use super::{
    Activity, Board, Node, Part, PullEngine,
    action::Executions,
    activity::State,
    board::Suspended,
    outputs::Outputs,
    push::Stay,
    route::{Destination, route},
    token::Token,
};
use crate::plan::{NodeId, Plan, PullEngineId};

/// Nodes are saved in pages, so that a turn in a wide activity rewrites only what it touched.
pub(crate) const NODES_PER_PAGE: usize = 64;

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedActivity {
    state: State,
    enabled: Vec<NodeId>,
    /// Tokens that a fault kept from their output parameters.
    results: Vec<(usize, Token)>,
    final_reached: bool,
    join_faulted: bool,
}

pub(crate) type SavedOutputs = Vec<Vec<Value>>;

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedNode {
    id: NodeId,
    /// Both by slot, without the empty ones.
    inputs: Vec<(usize, VecDeque<Token>)>,
    outputs: Vec<(usize, Token, SavedStay)>,
    executions: Executions,
    offered: u64,
}

#[derive(Serialize, Deserialize)]
enum SavedStay {
    PassesNoPath,
    AwaitsJoin,
    Faulted,
}

pub(crate) struct Restored {
    pub activity: Activity,
    pub nodes: BTreeMap<NodeId, Node>,
    pub pull_engines: BTreeMap<PullEngineId, PullEngine>,
}

impl Activity {
    pub fn save(&self, board: &Board) -> SavedActivity {
        SavedActivity {
            state: self.state.clone(),
            enabled: board.enabled.clone(),
            results: board.results.clone(),
            final_reached: board.final_reached,
            join_faulted: self.suspended.iter().any(|part| matches!(part, Suspended::Pull(_))),
        }
    }

    /// `None` if they are as last saved.
    pub fn save_outputs(&mut self) -> Option<SavedOutputs> {
        self.outputs.save_changes()
    }
}

impl Node {
    /// `None` if it holds nothing.
    pub fn save(&self) -> Option<SavedNode> {
        let inputs: Vec<_> = self
            .inputs
            .iter()
            .cloned()
            .enumerate()
            .filter(|(_, queue)| !queue.is_empty())
            .collect();
        let mut outputs = Vec::new();
        for (slot, queue) in self.outputs.iter().enumerate() {
            outputs.extend(queue.iter().map(|(&id, (payload, stay))| {
                let stay = match stay {
                    Stay::PassesNoPath => SavedStay::PassesNoPath,
                    Stay::AwaitsJoin(_) => SavedStay::AwaitsJoin,
                    Stay::Faulted => SavedStay::Faulted,
                };
                (slot, Token { id, payload: payload.clone() }, stay)
            }));
        }
        let holds_something =
            !inputs.is_empty() || !outputs.is_empty() || self.executions.count() > 0;
        holds_something.then(|| SavedNode {
            id: self.id,
            inputs,
            outputs,
            executions: self.executions.clone(),
            offered: self.offered,
        })
    }
}

/// `None` if the snapshot doesn't fit the plan.
pub(crate) fn restore(
    plan: &Plan,
    saved: SavedActivity,
    outputs: SavedOutputs,
    nodes: Vec<SavedNode>,
    board: &mut Board,
) -> Option<Restored> {
    let activity = Activity::with(saved.state, Outputs::restore(plan, outputs));
    let mut restored = Restored { activity, nodes: BTreeMap::new(), pull_engines: BTreeMap::new() };
    for node in nodes {
        restored.add(plan, node, saved.join_faulted, board)?;
    }
    for id in &saved.enabled {
        plan.nodes.get(*id)?;
        restored.nodes.entry(*id).and_modify(|node| node.announced = true);
    }
    if saved.join_faulted {
        restored
            .activity
            .suspended
            .extend(restored.pull_engines.keys().copied().map(Suspended::Pull));
    }
    (board.enabled, board.results, board.final_reached) =
        (saved.enabled, saved.results, saved.final_reached);
    Some(restored)
}

impl Restored {
    fn add(
        &mut self,
        plan: &Plan,
        saved: SavedNode,
        join_faulted: bool,
        board: &mut Board,
    ) -> Option<()> {
        let queues = &plan.nodes.get(saved.id)?.outputs;
        let mut node = Node::new(plan, saved.id);
        let mut faulted = saved.executions.any_faulted();
        board.tokens += saved.executions.weight();
        board.running += saved.executions.count() as u64;
        (node.executions, node.offered) = (saved.executions, saved.offered);
        for (slot, tokens) in saved.inputs {
            board.tokens += tokens.iter().map(|token| token.payload.weight()).sum::<u64>();
            *node.inputs.get_mut(slot)? = tokens;
        }
        node.empty_inputs = node.inputs.iter().filter(|queue| queue.is_empty()).count();
        for (slot, token, stay) in saved.outputs {
            let queue = &plan.output_queues
                [*queues.get(slot).filter(|queue| **queue == token.id.origin)?];
            let stay = match stay {
                SavedStay::PassesNoPath => Stay::PassesNoPath,
                SavedStay::Faulted => Stay::Faulted,
                // Guards read only the token, so they lead to the same entry as before.
                SavedStay::AwaitsJoin => {
                    match route(plan, queue.edge.as_slice(), &|| token.payload.clone(), None) {
                        Ok(Destination::Join(entry)) => Stay::AwaitsJoin(entry),
                        _ => return None,
                    }
                }
            };
            if let Stay::AwaitsJoin(entry) = stay {
                let engine = self
                    .pull_engines
                    .entry(entry.engine)
                    .or_insert_with(|| PullEngine::new(plan, entry.engine));
                engine.restore(plan, entry, token.clone(), join_faulted);
            }
            faulted |= matches!(stay, Stay::Faulted);
            board.tokens += token.payload.weight();
            node.outputs[slot].insert(token.id, (token.payload, stay));
        }
        self.activity.suspended.extend(faulted.then_some(Suspended::Node(saved.id)));
        self.nodes.insert(saved.id, node);
        Some(())
    }
}
