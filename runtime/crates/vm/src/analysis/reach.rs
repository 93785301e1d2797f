//! Where tokens may get to while one action is slow. It errs towards too much.

use std::collections::HashSet;

use advm_model::plan::{ControlKind, EdgeId, InputQueue, NodeId, Plan, Target};

use crate::solo::Holding;

/// The nodes that may get all that they need before an execution of `slow` ends.
pub(super) fn reachable_without(
    plan: &Plan,
    holdings: &[(Holding, usize)],
    slow: NodeId,
) -> HashSet<NodeId> {
    let needs =
        |node: NodeId| plan.nodes[node].inputs.iter().filter(|it| it.store.is_none()).count();
    let mut missing: Vec<_> = (0..plan.nodes.len())
        .map(|node| if plan.nodes[node].action().is_some() { needs(node) } else { 1 })
        .collect();
    let mut missing_at_control: Vec<_> = (plan.controls.iter())
        .map(|it| if it.kind == ControlKind::Join { it.incoming.len() } else { 1 })
        .collect();
    let restarts = |&node: &NodeId| {
        plan.nodes[node].follows_regions || plan.nodes[node].is_fed_by_stores_alone()
    };
    let mut nodes: Vec<_> = (0..plan.nodes.len()).filter(restarts).collect();
    let mut pins = Vec::new();
    let mut edges = Vec::<EdgeId>::new();
    for &(holding, _) in holdings {
        match holding {
            Holding::Running(node) => nodes.push(node),
            Holding::Input(node, slot) => pins.push(InputQueue { node, slot }),
            Holding::AtJoin(_, operand, join) => {
                edges.extend(plan.controls[join].incoming.get(operand))
            }
            _ => {}
        }
    }
    let mut reached = HashSet::new();
    let mut filled = HashSet::new();
    let mut crossed = HashSet::new();
    let is_last = |missing: &mut usize| std::mem::replace(missing, missing.saturating_sub(1)) == 1;
    loop {
        if let Some(node) = nodes.pop() {
            if node != slow && reached.insert(node) {
                let queues = plan.nodes[node].outputs.iter();
                edges.extend(queues.filter_map(|&queue| plan.output_queues[queue].edge));
            }
        } else if let Some(pin) = pins.pop() {
            let reads_store = plan.nodes[pin.node].inputs[pin.slot].store.is_some();
            if !reads_store && filled.insert(pin) && is_last(&mut missing[pin.node]) {
                nodes.push(pin.node);
            }
        } else if let Some(edge) = edges.pop() {
            match plan.edges[edge].target {
                Target::Queue(pin) => pins.push(pin),
                Target::Control(control) => {
                    if crossed.insert(edge) && is_last(&mut missing_at_control[control]) {
                        edges.extend(&plan.controls[control].outgoing);
                    }
                }
            }
        } else {
            return reached;
        }
    }
}
