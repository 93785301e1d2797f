//! Paths (sections II.B, IV.D and IV.E): no cycle of control nodes, no fork and join on one path,
//! and a push engine wherever a path without a join starts.

use petgraph::{algo::kosaraju_scc, graph::DiGraph};

use super::factory::ActivityFactory;
use crate::{
    diagnostic::quoted_list,
    plan::{
        activity::Plan,
        edges::{ControlKind, Edge, Source, Target},
        ids::{ControlId, EdgeId, NodeId},
        queues::Pin,
        stable::Role,
    },
};

/// Ranks the control nodes along their paths. False if restriction (a) forbids them.
pub(super) fn order_control_nodes(factory: &mut ActivityFactory<'_>) -> bool {
    let controls = &mut factory.plan.controls;
    let mut graph = DiGraph::<(), (), usize>::default();
    let nodes: Vec<_> = controls.iter().map(|_| graph.add_node(())).collect();
    for edge in &factory.plan.edges {
        if let (Source::Control(from), Target::Control(to)) = (edge.source, edge.target) {
            graph.add_edge(nodes[from], nodes[to], ());
        }
    }
    let mut acyclic = true;
    // Unlike Tarjan's, this one doesn't recurse. It lists the components downstream first.
    for (rank, mut component) in kosaraju_scc(&graph).into_iter().rev().enumerate() {
        component.sort();
        let first = component[0];
        controls[first.index()].rank = rank;
        if component.len() > 1 || graph.contains_edge(first, first) {
            acyclic = false;
            let names = quoted_list(component.iter().map(|node| &controls[node.index()].name));
            let message = format!("a cycle runs through control nodes alone: {names}");
            let help = "put an action on the cycle (a `noop` will do), so that its token has a place to rest";
            factory.findings.error("control_cycle", controls[first.index()].span, message, help);
        }
    }
    acyclic
}

/// Restriction (b). Puts a relay on each edge from a fork to the next join, or the other way.
pub(super) fn split_fork_join_paths(factory: &mut ActivityFactory<'_>, strict: bool) {
    for (first_kind, second_kind) in
        [(ControlKind::Fork, ControlKind::Join), (ControlKind::Join, ControlKind::Fork)]
    {
        let next = next_of_kind(&factory.plan, second_kind, first_kind);
        for first in 0..factory.plan.controls.len() {
            if factory.plan.controls[first].kind != first_kind {
                continue;
            }
            for edge in factory.plan.controls[first].outgoing.clone() {
                let Some(second) =
                    factory.plan.edges[edge].target.control().and_then(|to| next[to])
                else {
                    continue;
                };
                if strict {
                    let [first, second] =
                        [first, second].map(|control| &factory.plan.controls[control].name);
                    let message = format!(
                        "one path holds both a fork and a join, `{first}` and `{second}`, which the paper forbids"
                    );
                    let help =
                        "put an action between them (a `noop` will do), or leave out `--strict`";
                    factory.findings.error(
                        "fork_join_path",
                        factory.plan.edges[edge].span,
                        message,
                        help,
                    );
                }
                insert_relay(&mut factory.plan, first, edge);
            }
        }
    }
    reconnect_controls(&mut factory.plan);
}

pub(super) fn create_push_engines(plan: &mut Plan) {
    let mut joinless = vec![false; plan.controls.len()];
    let leads_to_queue =
        |edge: &Edge, joinless: &[bool]| edge.target.control().is_none_or(|to| joinless[to]);
    for id in plan.controls_in_order().into_iter().rev() {
        let control = &plan.controls[id];
        joinless[id] = control.kind != ControlKind::Join
            && control.outgoing.iter().any(|&edge| leads_to_queue(&plan.edges[edge], &joinless));
    }
    for queue in &mut plan.output_queues {
        queue.has_push_engine = !matches!(plan.nodes[queue.node].role, Role::DataStore)
            && queue.edge.is_some_and(|edge| leads_to_queue(&plan.edges[edge], &joinless));
    }
}

/// Lets a token cross a chain of merges in one step.
pub(super) fn find_shortcuts(plan: &mut Plan) {
    for id in plan.controls_in_order().into_iter().rev() {
        if let &[edge] = plan.controls[id].outgoing.as_slice()
            && plan.controls[id].kind != ControlKind::Join
            && plan.edges[edge].guard.is_none()
        {
            let further =
                plan.edges[edge].target.control().and_then(|next| plan.controls[next].shortcut);
            plan.controls[id].shortcut = further.or(Some(edge));
        }
    }
}

/// For each control node, a node of the kind `sought` at or after it, with no `barrier` between.
fn next_of_kind(plan: &Plan, sought: ControlKind, barrier: ControlKind) -> Vec<Option<ControlId>> {
    let mut next = vec![None; plan.controls.len()];
    for id in plan.controls_in_order().into_iter().rev() {
        let control = &plan.controls[id];
        if control.kind == sought {
            next[id] = Some(id);
        } else if control.kind != barrier {
            next[id] = control
                .outgoing
                .iter()
                .find_map(|&edge| next[plan.edges[edge].target.control()?]);
        }
    }
    next
}

fn insert_relay(plan: &mut Plan, after: ControlId, edge: EdgeId) {
    let name = plan.controls[after].name.clone();
    let relay = plan.add_node(&name, None, Role::Relay);
    plan.nodes[relay].regions = plan.controls[after].regions.clone();
    split_edge(plan, edge, relay);
}

/// Puts `node` in the middle of `edge`. The guard stays on the first half, so that a token that
/// fails it doesn't move.
pub(super) fn split_edge(plan: &mut Plan, edge: EdgeId, node: NodeId) {
    let entrance = plan.add_input_queue(node, Pin::default());
    let exit = plan.add_output_queue(node, Pin::default());
    plan.output_queues[exit].edge = Some(plan.edges.len());
    let first_half = &mut plan.edges[edge];
    let second_half = Edge {
        source: Source::Queue(exit),
        target: std::mem::replace(&mut first_half.target, Target::Queue(entrance)),
        guard: None,
        interrupts: None,
        entry_name: first_half.entry_name.take(),
        subscriber: None,
        span: first_half.span,
    };
    plan.edges.push(second_half);
}

/// In each control node's incoming edges, replaces the first half of a split edge with its second
/// half. Replacing it in place keeps a join's operands in order.
pub(super) fn reconnect_controls(plan: &mut Plan) {
    for control in &mut plan.controls {
        for edge in &mut control.incoming {
            if let Target::Queue(middle) = plan.edges[*edge].target {
                let queue = plan.nodes[middle.node].outputs[0];
                *edge = plan.output_queues[queue].edge.unwrap_or(*edge);
            }
        }
    }
}
