//! Interruptible regions: their members, their entrances, and a gate on each edge that interrupts
//! one.

use std::collections::HashSet;

use super::{
    factory::{ActivityFactory, Place},
    paths::{reconnect_controls, split_edge},
};
use crate::{
    diagnostic::quoted_list,
    native::Text,
    plan::{
        activity::{Plan, Region},
        edges::{Edge, Source, Target},
        ids::{EdgeId, RegionId},
        stable::Role,
    },
};

pub(super) fn create_regions(factory: &mut ActivityFactory<'_>) {
    for (id, region) in factory.activity.regions.iter().enumerate() {
        factory.regions.insert(&region.name.text, id);
        let name = region.name.text.as_str().into();
        factory.plan.regions.push(Region { name, starters: Vec::new(), has_entrance: false });
        for member in &region.nodes {
            let regions = match factory.nodes.get(member.text.as_str()) {
                Some(&(Place::Stable(node), _)) => &mut factory.plan.nodes[node].regions,
                Some(&(Place::Control(node), _)) => &mut factory.plan.controls[node].regions,
                Some((Place::Invalid, _)) => continue,
                None => {
                    report_unknown_member(factory, &region.name, member);
                    continue;
                }
            };
            regions.extend((regions.last() != Some(&id)).then_some(id));
        }
    }
}

pub(super) fn resolve_region(factory: &mut ActivityFactory<'_>, name: &Text) -> Option<RegionId> {
    let region = factory.regions.get(name.text.as_str()).copied();
    if region.is_none() && !factory.activity.lost_keys {
        let names = || factory.activity.regions.iter().map(|region| region.name.text.as_str());
        let suggestion = factory.findings.suggestion(&name.text, names());
        let message = format!("there is no region `{name}`{suggestion}");
        let help = format!("declare it under `regions`, which now has: {}", quoted_list(names()));
        factory.findings.error("unknown_region", name.span, message, help);
    }
    region
}

pub(super) fn complete_regions(factory: &mut ActivityFactory<'_>) {
    if factory.plan.regions.is_empty() {
        return;
    }
    enclose_control_nodes(&mut factory.plan);
    find_entrances(&mut factory.plan);
    for edge in 0..factory.plan.edges.len() {
        if let Some(region) = factory.plan.edges[edge].interrupts {
            check_leaves(factory, edge, region);
            insert_gate(&mut factory.plan, edge, region);
        }
    }
    reconnect_controls(&mut factory.plan);
}

fn report_unknown_member(factory: &mut ActivityFactory<'_>, region: &Text, member: &Text) {
    if factory.activity.lost_keys {
        return;
    }
    factory.all_edges_known = false;
    let nodes = factory.activity.nodes.iter().map(|node| node.name.text.as_str());
    let suggestion = factory.findings.suggestion(&member.text, nodes);
    let message = format!("the region `{region}` lists `{member}`, which is no node{suggestion}");
    let help = "list names from `nodes`; parameters lie outside every region";
    factory.findings.error("unknown_node", member.span, message, help);
}

fn check_leaves(factory: &mut ActivityFactory<'_>, edge: EdgeId, region: RegionId) {
    let plan = &factory.plan;
    let edge = &plan.edges[edge];
    let (node, place) = match edge {
        _ if !factory.all_edges_known => return,
        Edge { source, .. } if !regions_before(plan, edge).contains(&region) => {
            (plan.node_name(*source), "outside")
        }
        Edge { target, .. } if regions_after(plan, edge).contains(&region) => {
            (&**plan.target_name(*target), "inside")
        }
        _ => return,
    };
    let name = &plan.regions[region].name;
    let message =
        format!("an edge that interrupts `{name}` must leave it, but `{node}` lies {place}");
    let help =
        "lead it from a node of the region to one outside; from there a merge can lead back in";
    factory.findings.error("bad_edge", edge.span, message, help);
}

fn regions_before<'a>(plan: &'a Plan, edge: &Edge) -> &'a [RegionId] {
    match edge.source {
        Source::Queue(queue) => &plan.nodes[plan.output_queues[queue].node].regions,
        Source::Control(control) => &plan.controls[control].regions,
    }
}

fn regions_after<'a>(plan: &'a Plan, edge: &Edge) -> &'a [RegionId] {
    match edge.target {
        Target::Queue(queue) => &plan.nodes[queue.node].regions,
        Target::Control(control) => &plan.controls[control].regions,
    }
}

/// Adds control nodes to the regions that don't list them. A control node belongs to a region if
/// all its tokens come from there, and one of its edges stays in the region or interrupts it.
fn enclose_control_nodes(plan: &mut Plan) {
    let order = plan.controls_in_order();
    let listed: Vec<_> = plan.controls.iter().map(|control| control.regions.clone()).collect();
    for &id in &order {
        let incoming = || plan.controls[id].incoming.iter().map(|&edge| &plan.edges[edge]);
        let mut regions =
            incoming().next().map_or(Vec::new(), |edge| regions_before(plan, edge).to_vec());
        regions.retain(|region| {
            incoming().all(|edge| {
                regions_before(plan, edge).contains(region) && edge.interrupts != Some(*region)
            })
        });
        regions.extend(&listed[id]);
        regions.sort_unstable();
        regions.dedup();
        plan.controls[id].regions = regions;
    }
    for &id in order.iter().rev() {
        let mut regions = std::mem::take(&mut plan.controls[id].regions);
        let outgoing = || plan.controls[id].outgoing.iter().map(|&edge| &plan.edges[edge]);
        regions.retain(|region| {
            listed[id].contains(region)
                || outgoing().any(|edge| {
                    regions_after(plan, edge).contains(region) || edge.interrupts == Some(*region)
                })
        });
        plan.controls[id].regions = regions;
    }
}

fn find_entrances(plan: &mut Plan) {
    let mut entered: Vec<RegionId> = Vec::new();
    for edge in plan.edges.iter().filter(|edge| plan.store_at(edge.source).is_none()) {
        let before = regions_before(plan, edge);
        entered.extend(regions_after(plan, edge).iter().filter(|after| !before.contains(after)));
    }
    for node in &plan.nodes {
        if matches!(node.role, Role::Initial) || node.is_fed_by_stores_alone() {
            entered.extend(&node.regions);
        }
    }
    let entered_by_tokens: HashSet<RegionId> = entered.iter().copied().collect();
    for (id, node) in plan.nodes.iter_mut().enumerate().filter(|(_, node)| node.starts_itself()) {
        // An action without incoming edges normally waits until its regions are entered. If no
        // token can enter them, it starts at once and enters them itself, unless it is an `accept`
        // or a `wait`.
        let has_other_entrance = node.regions.iter().any(|it| entered_by_tokens.contains(it));
        node.follows_regions = has_other_entrance || (node.is_event() && !node.regions.is_empty());
        match node.follows_regions {
            true => {
                for &region in &node.regions {
                    plan.regions[region].starters.push(id);
                }
            }
            false => entered.extend(&node.regions),
        }
    }
    for region in entered {
        plan.regions[region].has_entrance = true;
    }
}

fn insert_gate(plan: &mut Plan, id: EdgeId, interrupts: RegionId) {
    let edge = &plan.edges[id];
    let behind = regions_before(plan, edge).to_vec();
    let mut regions = regions_after(plan, edge).to_vec();
    regions.retain(|region| behind.contains(region));
    let name = plan.node_name(edge.source).to_owned();
    let gate = plan.add_node(&name, None, Role::Gate { interrupts, behind });
    split_edge(plan, id, gate);
    // Events then show a token going to the region's border, and on from there.
    let gate = &mut plan.nodes[gate];
    let border = &plan.regions[interrupts].name;
    gate.regions = regions;
    gate.inputs[0].title = border.clone();
    plan.output_queues[gate.outputs[0]].pin.title = border.clone();
}
