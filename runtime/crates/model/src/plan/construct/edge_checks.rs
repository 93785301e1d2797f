//! Checks the edges at each node, once all are connected.

use std::collections::HashSet;

use super::factory::ActivityFactory;
use crate::{
    diagnostic::Span,
    native,
    plan::{
        edges::{ControlKind, Guard, Source, Target},
        ids::{ControlId, QueueId},
        stable::Role,
    },
};

pub(super) fn check_edges(factory: &mut ActivityFactory<'_>) {
    for control in 0..factory.plan.controls.len() {
        check_control(factory, control);
    }
    check_else_at_pins(factory);
    if factory.all_edges_known {
        warn_of_loose_ends(factory);
    }
}

pub(super) fn report_competition(factory: &mut ActivityFactory<'_>, source: &str, span: Span) {
    let message = format!(
        "two edges leave `{source}` and would compete for its tokens; it needs a fork or a decision"
    );
    let help =
        "lead one edge to a fork, to send the token both ways, or to a decision, to pick one way";
    factory.findings.error("competing_edges", span, message, help);
}

/// Refuses `else` on one of several edges out of a node. Each of those edges has a token of its
/// own, so `else` would hold whatever the other guards say.
fn check_else_at_pins(factory: &mut ActivityFactory<'_>) {
    for edge in &factory.plan.edges {
        let Source::Queue(queue) = edge.source else { continue };
        let Some(Guard::Else) = edge.guard else { continue };
        let queue = &factory.plan.output_queues[queue];
        let node = &factory.plan.nodes[queue.node];
        let is_sibling = |(slot, &other): (usize, &QueueId)| {
            let pin = &factory.plan.output_queues[other].pin;
            slot != queue.slot && pin.name.as_deref() != Some(native::ERROR_PIN)
        };
        if node.outputs.iter().enumerate().any(is_sibling) {
            let message = format!(
                "`else` would always hold here, because each edge out of `{}` has a token of its own",
                node.name
            );
            let help = "lead one edge to a decision, and put the guards on the edges out of that";
            factory.findings.error("bad_edge", edge.span, message, help);
        }
    }
}

fn check_control(factory: &mut ActivityFactory<'_>, id: ControlId) {
    let control = &factory.plan.controls[id];
    let name = control.name.clone();
    let edges =
        |ids: &'_ [usize]| ids.iter().map(|&edge| &factory.plan.edges[edge]).collect::<Vec<_>>();
    let incoming = edges(&control.incoming);
    let outgoing = edges(&control.outgoing);

    let mut entry_names = HashSet::new();
    for edge in &incoming {
        if let Some(entry) = edge.entry_name.as_ref().filter(|entry| !entry_names.insert(*entry)) {
            let message = format!("two edges enter the join `{name}` as `{entry}`");
            let help = "name them differently, or lead both to a merge if either one will do";
            factory.findings.error("duplicate_name", edge.span, message, help);
        }
    }
    if let (ControlKind::Fork, [_, second, ..]) = (control.kind, incoming.as_slice()) {
        let help = "put a merge before it, to pass each token on, or a join, to wait for all";
        factory.findings.error(
            "bad_edge",
            second.span,
            format!("two edges enter the fork `{name}`"),
            help,
        );
    }
    if control.kind == ControlKind::Decision {
        let mut otherwise = outgoing.iter().filter(|edge| matches!(edge.guard, Some(Guard::Else)));
        let branches = outgoing.len() - otherwise.clone().count();
        if let Some(second) = otherwise.nth(1) {
            let message = format!("two edges of the decision `{name}` say `else`");
            factory.findings.error(
                "competing_edges",
                second.span,
                message,
                "give one a guard, or lead one to a fork",
            );
        }
        let unguarded = outgoing.iter().find(|edge| edge.guard.is_none());
        if let Some(edge) = unguarded.filter(|_| branches > 1 && factory.all_edges_known) {
            let message = format!(
                "this edge of the decision `{name}` has no guard, so it holds along with any other"
            );
            factory.findings.warn(
                "missing_guard",
                edge.span,
                message,
                "add a guard or `[else]`, or use a `choice`",
            );
        }
    }
    if let (ControlKind::Merge | ControlKind::Join, [_, second, ..]) =
        (control.kind, outgoing.as_slice())
    {
        report_competition(factory, &name, second.span);
    }
}

fn warn_of_loose_ends(factory: &mut ActivityFactory<'_>) {
    let plan = &factory.plan;
    let mut entered = vec![false; plan.nodes.len()];
    for edge in &plan.edges {
        if let Target::Queue(queue) = edge.target {
            entered[queue.node] = true;
        }
    }
    let stable = plan.nodes.iter().zip(entered).filter_map(|(node, entered)| {
        let left = node.outputs.iter().any(|&queue| plan.output_queues[queue].edge.is_some());
        match (&node.role, node.inputs.first()) {
            (Role::Initial, _) => {
                Some((&node.name, plan.output_queues[node.outputs[0]].pin.span, true, left))
            }
            (Role::Buffer { .. }, Some(pin)) => Some((&node.name, pin.span, entered, left)),
            (_, Some(pin)) => Some((&node.name, pin.span, entered, true)),
            _ => None,
        }
    });
    let controls = plan
        .controls
        .iter()
        .map(|c| (&c.name, c.span, !c.incoming.is_empty(), !c.outgoing.is_empty()));
    for (name, span, entered, left) in stable.chain(controls) {
        let message = match (entered, left) {
            (false, _) => format!("no edge enters `{name}`, so no token can reach it"),
            (true, false) => format!("no edge leaves `{name}`, so no token can pass it"),
            (true, true) => continue,
        };
        factory.findings.warn("loose_end", span, message, "connect it or remove it");
    }
}
