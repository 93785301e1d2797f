//! Buffers and data stores.

use std::collections::HashMap;

use petgraph::{algo::kosaraju_scc, graph::DiGraph};

use super::factory::{ActivityFactory, Place};
use crate::plan::{
    activity::Plan,
    edges::{Edge, Target},
    queues::InputQueue,
    stable::Role,
};

/// Marks the pins that read a data store.
pub(super) fn connect_stores(factory: &mut ActivityFactory<'_>) {
    let mut edges_into: HashMap<InputQueue, usize> = HashMap::new();
    for edge in &factory.plan.edges {
        if let Target::Queue(pin) = edge.target {
            *edges_into.entry(pin).or_default() += 1;
        }
    }
    for id in 0..factory.plan.edges.len() {
        let edge = &factory.plan.edges[id];
        let Some(store) = factory.plan.store_at(edge.source) else { continue };
        match read_pin(factory, edge, &edges_into) {
            Ok(InputQueue { node, slot }) => {
                factory.plan.nodes[node].inputs[slot].store = Some(store);
                if let Role::Action(action) = &mut factory.plan.nodes[node].role {
                    action.store_pins.push((slot, store));
                }
            }
            Err(rule) => {
                let name = &factory.plan.nodes[store].name;
                let message = format!("an edge from the data store `{name}` {rule}");
                let help = "let an action read the store on a pin of its own, and go on from there";
                factory.findings.error("bad_edge", edge.span, message, help);
            }
        }
    }
}

fn read_pin(
    factory: &ActivityFactory<'_>,
    edge: &Edge,
    edges_into: &HashMap<InputQueue, usize>,
) -> Result<InputQueue, &'static str> {
    let is_action = |pin: &InputQueue| {
        let declared = factory.nodes.get(&*factory.plan.nodes[pin.node].name);
        matches!(declared, Some((Place::Stable(_), node)) if node.kind.is_action())
    };
    match edge.target {
        _ if edge.guard.is_some() => Err("can have no guard"),
        _ if edge.interrupts.is_some() => Err("moves no token, so it can't interrupt"),
        Target::Queue(pin) if is_action(&pin) && edges_into[&pin] == 1 => Ok(pin),
        Target::Queue(pin) if is_action(&pin) => Err("can't share its pin with another edge"),
        _ => Err("must lead straight to an action"),
    }
}

pub(super) fn find_buffer_cycles(plan: &mut Plan) {
    let graph = graph_through(plan, |role| matches!(role, Role::Buffer { .. }));
    let cycles = kosaraju_scc(&graph)
        .into_iter()
        .filter(|nodes| nodes.len() > 1 || graph.contains_edge(nodes[0], nodes[0]));
    for member in cycles.flatten() {
        if let Some(node) = plan.nodes.get_mut(member.index()) {
            node.role = Role::Buffer { in_cycle: true };
        }
    }
}

/// Numbers the stages. Relays and buffers pass a token on within one round, so each node after one
/// of them gets a higher stage.
pub(super) fn find_stages(plan: &mut Plan) {
    let hands_on = |role: &Role| matches!(role, Role::Relay | Role::Buffer { in_cycle: false });
    let graph = graph_through(plan, hands_on);
    let mut stages = vec![0; graph.node_count()];
    // The graph has no cycle, so each component is one node. They are listed downstream first.
    for from in kosaraju_scc(&graph).into_iter().rev().flatten() {
        let next = stages[from.index()] + usize::from(from.index() < plan.nodes.len());
        for to in graph.neighbors(from) {
            stages[to.index()] = next.max(stages[to.index()]);
        }
    }
    for (node, stage) in plan.nodes.iter_mut().zip(stages) {
        node.stage = stage;
    }
}

/// The graph of the edges that leave a control node, or a stable node whose role `passes`. It is
/// empty if no stable node passes.
fn graph_through(plan: &Plan, passes: impl Fn(&Role) -> bool) -> DiGraph<(), (), usize> {
    if !plan.nodes.iter().any(|node| passes(&node.role)) {
        return DiGraph::default();
    }
    let arcs =
        plan.arcs().filter(|&(from, _)| plan.nodes.get(from).is_none_or(|it| passes(&it.role)));
    DiGraph::from_edges(arcs)
}
