//! Interruptible regions: which are entered, which token interrupts one, and what that ends.

use advm_model::plan::{NodeId, Plan, RegionId, Role};
use advm_protocol::EventKind;

use crate::{
    action::finish::cancel_executions,
    activity::Activity,
    buffers::tell_readers,
    clean_segments::CleanSegments,
    message::{Message, NodeMessage, PullMessage, WaitReason},
    node::Node,
    turn_context::{Suspended, TurnContext},
};

pub(crate) fn stop(
    node: &mut Node,
    plan: &Plan,
    tick: u64,
    region: RegionId,
    turn: &mut TurnContext,
) {
    node.armed = false;
    turn.has_left_a_region = true;
    cancel_executions(node, plan, tick, &plan.regions[region].name, turn);
}

pub(crate) fn clear(
    node: &mut Node,
    plan: &Plan,
    tick: u64,
    region: RegionId,
    turn: &mut TurnContext,
) {
    stop(node, plan, tick, region, turn);
    node.unread.clear();
    for slot in 0..node.inputs.len() {
        while node.take_oldest(slot, turn).is_some() {}
    }
    for (id, (token, reason)) in node.outputs.iter_mut().flat_map(std::mem::take) {
        turn.tokens -= token.weight();
        if let WaitReason::AwaitsJoin(entry) = reason {
            turn.messages.push(Message::Pull(entry.engine, PullMessage::Withdraw { entry, id }));
        }
    }
    node.kept = 0;
    node.clean_segments = CleanSegments::default();
    if turn.stores.remove(&node.id).is_some() {
        tell_readers(node, plan, 0, turn);
    }
}

/// The oldest token at a gate wins. It goes on once its region has been cleared, so that it can
/// come back into it.
pub(crate) fn interrupt(activity: &mut Activity, plan: &Plan, turn: &mut TurnContext) {
    let at_gates = &mut turn.occupancy.at_gates;
    let oldest = (0..at_gates.len()).min_by_key(|&at| (at_gates[at].1.id, at_gates[at].0));
    let Some((gate, winner)) = oldest.map(|at| at_gates.swap_remove(at)) else { return };
    let Role::Gate { interrupts: region, .. } = plan.nodes[gate].role else { return };
    at_gates.retain(|(other, _)| {
        !matches!(&plan.nodes[*other].role, Role::Gate { behind, .. } if behind.contains(&region))
    });
    turn.has_left_a_region = true;
    let tick = activity.next_tick();
    let name = &plan.regions[region].name;
    let by = &plan.nodes[gate].name;
    turn.record(tick, || EventKind::region_interrupted(name.clone(), by.clone()));

    let is_inside = |node: &NodeId| plan.nodes[*node].regions.contains(&region);
    let mut members = turn.occupancy.holders.get(&region).cloned().unwrap_or_default();
    members.extend(&plan.regions[region].starters);
    members.extend(turn.stores.keys().copied().filter(is_inside));
    for node in members {
        // A region without an entrance is never entered again, so its actions stay spent.
        if plan.regions[region].has_entrance {
            activity.state.started_in_regions.remove(&node);
        }
        turn.messages
            .push(Message::Node(node, NodeMessage::Clear { tick: activity.next_tick(), region }));
    }
    // What has gone wrong in the region no longer matters.
    turn.faults
        .retain(|faulted| !matches!(&faulted.element, Suspended::Node(node) if is_inside(node)));
    turn.occupancy.changed.insert(region);
    activity.scheduled.push_back((gate, NodeMessage::Pass(winner)));
}

/// Starts the actions without pins whose regions are all entered, and stops the others.
pub(crate) fn follow_regions(activity: &mut Activity, plan: &Plan, turn: &mut TurnContext) {
    let changed = std::mem::take(&mut turn.occupancy.changed);
    let is_held =
        |region| turn.occupancy.holders.get(&region).is_some_and(|nodes| !nodes.is_empty());
    for node in changed.into_iter().flat_map(|region| &plan.regions[region].starters).copied() {
        let mut regions = plan.nodes[node].regions.iter().copied();
        let left = regions.find(|&region| plan.regions[region].has_entrance && !is_held(region));
        let started = &mut activity.state.started_in_regions;
        let message = match left {
            None if started.insert(node) => NodeMessage::Arm,
            Some(region) if started.remove(&node) => {
                NodeMessage::Disarm { tick: activity.next_tick(), region }
            }
            _ => continue,
        };
        turn.messages.push(Message::Node(node, message));
    }
}
