//! Interruptible regions: which are entered, which token interrupts one, and what that ends.

use std::collections::{BTreeMap, BTreeSet};

use advm_protocol::EventKind;

use super::{
    Activity, Message, Node, TurnContext, board::Suspended, node::NodeMessage, pull::PullMessage,
    push::Stay, token::Token,
};
use advm_model::plan::{NodeId, Plan, RegionId, Role};

/// What the nodes tell of their regions.
#[derive(Default)]
pub(super) struct Occupancy {
    /// By region: the nodes that hold its tokens or executions, and so keep it entered.
    holders: BTreeMap<RegionId, BTreeSet<NodeId>>,
    /// Those that may have been entered or left since the activity last looked.
    pub changed: BTreeSet<RegionId>,
    /// The tokens on interrupting edges. None is left when a round ends.
    pub at_gates: Vec<(NodeId, Token)>,
}

impl Node {
    /// An action that runs because a region is entered doesn't keep it so. Nor does a stored value.
    pub(super) fn note_occupancy(&mut self, plan: &Plan, board: &mut TurnContext) {
        let node = &plan.nodes[self.id];
        if node.regions.is_empty() || node.follows_regions {
            return;
        }
        let occupied = self.empty_inputs < self.inputs.len()
            || self.kept > 0
            || self.armed
            || !self.executions.is_empty()
            || !self.unread.is_empty()
                && node.action().is_some_and(|action| self.is_supplied(action, board));
        if std::mem::replace(&mut self.occupied, occupied) == occupied {
            return;
        }
        for &region in &node.regions {
            let holders = board.occupancy.holders.entry(region).or_default();
            if occupied {
                holders.insert(self.id)
            } else {
                holders.remove(&self.id)
            };
            board.occupancy.changed.insert(region);
        }
    }

    pub(super) fn stop(
        &mut self,
        plan: &Plan,
        tick: u64,
        region: RegionId,
        board: &mut TurnContext,
    ) {
        (self.armed, board.has_left_a_region) = (false, true);
        self.cancel_executions(plan, tick, &plan.regions[region].name, board);
    }

    pub(super) fn clear(
        &mut self,
        plan: &Plan,
        tick: u64,
        region: RegionId,
        board: &mut TurnContext,
    ) {
        self.stop(plan, tick, region, board);
        self.unread.clear();
        for slot in 0..self.inputs.len() {
            while self.take_oldest(slot, board).is_some() {}
        }
        for (id, (token, stay)) in self.outputs.iter_mut().flat_map(std::mem::take) {
            board.tokens -= token.weight();
            if let Stay::AwaitsJoin(entry) = stay {
                board
                    .messages
                    .push(Message::Pull(entry.engine, PullMessage::Withdraw { entry, id }));
            }
        }
        (self.kept, self.seals) = Default::default();
        if board.stores.remove(&self.id).is_some() {
            self.tell_readers(plan, 0, board);
        }
    }
}

impl Activity {
    /// The oldest token at a gate wins. It goes on once its region has been cleared, so that it can
    /// come back into it.
    pub(super) fn interrupt(&mut self, plan: &Plan, board: &mut TurnContext) {
        let at_gates = &mut board.occupancy.at_gates;
        let oldest = (0..at_gates.len()).min_by_key(|&at| (at_gates[at].1.id, at_gates[at].0));
        let Some((gate, winner)) = oldest.map(|at| at_gates.swap_remove(at)) else { return };
        let Role::Gate { interrupts: region, .. } = plan.nodes[gate].role else { return };
        at_gates.retain(|(other, _)| {
            !matches!(&plan.nodes[*other].role, Role::Gate { behind, .. } if behind.contains(&region))
        });
        board.has_left_a_region = true;
        let tick = self.next_tick();
        let (name, by) = (&plan.regions[region].name, &plan.nodes[gate].name);
        board.record(tick, || EventKind::region_interrupted(name.clone(), by.clone()));

        let is_inside = |node: &NodeId| plan.nodes[*node].regions.contains(&region);
        let mut members = board.occupancy.holders.get(&region).cloned().unwrap_or_default();
        members.extend(&plan.regions[region].starters);
        members.extend(board.stores.keys().copied().filter(is_inside));
        for node in members {
            // A region without an entrance is never entered again, so its actions stay spent.
            if plan.regions[region].has_entrance {
                self.state.started_in_regions.remove(&node);
            }
            board
                .messages
                .push(Message::Node(node, NodeMessage::Clear { tick: self.next_tick(), region }));
        }
        // What has gone wrong in the region no longer matters.
        board
            .faults
            .retain(|faulted| !matches!(&faulted.part, Suspended::Node(node) if is_inside(node)));
        board.occupancy.changed.insert(region);
        self.agenda.push_back((gate, NodeMessage::Pass(winner)));
    }

    /// Starts the actions without pins whose regions are all entered, and stops the others.
    pub(super) fn follow_regions(&mut self, plan: &Plan, board: &mut TurnContext) {
        let changed = std::mem::take(&mut board.occupancy.changed);
        let is_held =
            |region| board.occupancy.holders.get(&region).is_some_and(|nodes| !nodes.is_empty());
        for node in changed.into_iter().flat_map(|region| &plan.regions[region].starters).copied() {
            let mut regions = plan.nodes[node].regions.iter().copied();
            let left =
                regions.find(|&region| plan.regions[region].has_entrance && !is_held(region));
            let started = &mut self.state.started_in_regions;
            let message = match left {
                None if started.insert(node) => NodeMessage::Arm,
                Some(region) if started.remove(&node) => {
                    NodeMessage::Disarm { tick: self.next_tick(), region }
                }
                _ => continue,
            };
            board.messages.push(Message::Node(node, message));
        }
    }
}
