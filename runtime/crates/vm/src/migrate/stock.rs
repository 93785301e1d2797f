//! What an instance holds, as the numbers from which its future can be foreseen.

use std::collections::BTreeSet;

use advm_model::{
    expr::work_done,
    plan::{EdgeId, InputQueue, NodeId, Plan, QueueId, StableNode},
};
use advm_protocol::Values;

use crate::{
    route::{Destination, route_token},
    segment::SavedWaitReason,
    snapshot::{SavedNode, Snapshot},
    token::Token,
    turn_context::TurnContext,
    variables::Variables,
};

/// About 20 ms of guards. Further tokens are taken to pass any path.
const MAX_ROUTING_WORK: u64 = 20_000_000;

#[derive(Default)]
pub(super) struct Stock {
    /// Tokens at a pin, or about to get there.
    pub at_pins: Vec<(InputQueue, u64)>,
    /// One for each token that has still to cross that edge.
    pub on_edges: Vec<EdgeId>,
    /// One for each token that has crossed that edge into a join.
    pub at_joins: Vec<EdgeId>,
    /// One for each token that passes no path from that queue.
    pub rejected: Vec<QueueId>,
    /// Nodes that will yield so many times without another token.
    pub running: Vec<(NodeId, u64)>,
    /// Actions that took no token, and may yield any number of times, or never.
    pub watching: Vec<NodeId>,
    /// The data stores and output parameters that have a value.
    pub filled: BTreeSet<NodeId>,
    /// The actions that start again only if their region is entered again.
    pub started_in_regions: BTreeSet<NodeId>,
}

/// Whether it is a listener, or the timer of a region.
pub(super) fn only_watches(node: &StableNode) -> bool {
    node.keeps_listening() || (node.follows_regions && node.is_event())
}

impl Stock {
    pub fn at_start(plan: &Plan) -> Self {
        let mut stock = Self::default();
        for &node in &plan.starters {
            if only_watches(&plan.nodes[node]) {
                stock.watching.push(node);
            } else {
                stock.running.push((node, 1));
            }
        }
        stock.enter_regions(plan, plan.starters.iter().copied());
        stock
    }

    pub fn of(plan: &Plan, snapshot: &Snapshot, inputs: &Values) -> Self {
        let saved = &snapshot.activity;
        if !saved.state.started {
            return Self::at_start(plan);
        }
        let started_in_regions = saved.state.started_in_regions.clone();
        let mut stock = Self { started_in_regions, ..Self::default() };
        let mut turn = TurnContext::default();
        turn.variables = Variables::new(plan, inputs.clone(), saved.vars.clone());
        let work_before = work_done();
        for node in &snapshot.nodes {
            for (slot, tokens) in &node.inputs {
                let pin = InputQueue { node: node.id, slot: *slot };
                stock.at_pins.push((pin, tokens.len() as u64));
            }
            for (_, token, reason) in &node.outputs {
                let queue = token.id.origin;
                if matches!(reason, SavedWaitReason::PassesNoPath) {
                    stock.rejected.push(queue);
                } else if work_done() - work_before < MAX_ROUTING_WORK {
                    stock.route(plan, token, &turn);
                } else {
                    stock.on_edges.extend(plan.output_queues[queue].edge);
                }
            }
            stock.add_executions(plan, node);
        }
        let outputs = plan.outputs.iter().zip(&snapshot.outputs);
        let filled = outputs.filter(|(_, values)| !values.is_empty()).map(|(it, _)| it.node);
        stock.filled.extend(filled);
        stock.filled.extend(saved.results.iter().map(|(output, _)| plan.outputs[*output].node));
        stock.filled.extend(saved.stores.keys());
        let holders = snapshot.nodes.iter().map(|node| node.id);
        stock.enter_regions(plan, holders.filter(|&node| !plan.nodes[node].follows_regions));
        stock
    }

    /// Whether it holds a token, or an execution that took one.
    pub fn has_tokens(&self) -> bool {
        !(self.at_pins.is_empty()
            && self.on_edges.is_empty()
            && self.at_joins.is_empty()
            && self.running.is_empty())
    }

    /// Guards read only what the token carries, so they will decide as they do here.
    fn route(&mut self, plan: &Plan, token: &Token, turn: &TurnContext) {
        let queue = token.id.origin;
        match route_token(plan, token, turn).map(|route| route.destination) {
            Ok(Destination::Queues(pins)) if pins.is_empty() => self.rejected.push(queue),
            Ok(Destination::Queues(pins)) => {
                self.at_pins.extend(pins.into_iter().map(|(pin, copies, _)| (pin, copies)));
            }
            Ok(Destination::Join(entry, _)) => {
                let join = plan.pull_engines[entry.engine].terms[entry.term].control;
                self.at_joins.push(plan.controls[join].incoming[entry.operand]);
            }
            // Another migration may mend the guard.
            Err(_) => self.on_edges.extend(plan.output_queues[queue].edge),
        }
    }

    fn add_executions(&mut self, plan: &Plan, node: &SavedNode) {
        let declared = &plan.nodes[node.id];
        if only_watches(declared) {
            let is_watching = node.armed || !node.executions.is_empty();
            return self.watching.extend(is_watching.then_some(node.id));
        }
        let error_slot = declared.action().and_then(|action| action.error_slot);
        let error_edge = error_slot.and_then(|it| plan.output_queues[declared.outputs[it]].edge);
        let unread = node.unread.values().copied().max().unwrap_or(0);
        let mut yields =
            u64::from(node.armed) + u64::from(node.executions.expansion.is_some()) + unread;
        for execution in node.executions.open.values().filter(|it| it.element.is_none()) {
            if execution.passed_on {
                self.on_edges.extend(error_edge);
            } else {
                yields += 1;
            }
        }
        self.running.extend((yields > 0).then_some((node.id, yields)));
    }

    /// Adds the actions that are about to start, because `holders` keep their regions entered.
    fn enter_regions(&mut self, plan: &Plan, holders: impl Iterator<Item = NodeId>) {
        let held: BTreeSet<_> = holders.flat_map(|node| &plan.nodes[node].regions).collect();
        let is_entered =
            |region: &usize| held.contains(region) || !plan.regions[*region].has_entrance;
        for (id, node) in plan.nodes.iter().enumerate() {
            if node.follows_regions
                && node.regions.iter().all(is_entered)
                && self.started_in_regions.insert(id)
            {
                self.watching.push(id);
            }
        }
    }
}
