//! Interruptible regions: who lies in them, how they are entered, and a gate on each edge that
//! interrupts one.

use std::{collections::HashSet, sync::Arc};

use super::{
    Edge, EdgeId, NodeId, Plan, Role, Source, Target,
    factory::{ActivityFactory, Place},
};
use crate::{diagnostic::quoted_list, native::Text};

pub type RegionId = usize;

pub struct Region {
    pub name: Arc<str>,
    /// Its actions that run only while it is entered.
    pub starters: Vec<NodeId>,
    /// Whether a token or some work can enter it. If nothing can, it is entered from the start.
    pub has_entrance: bool,
}

impl ActivityFactory<'_> {
    pub(super) fn create_regions(&mut self) {
        for (id, region) in self.activity.regions.iter().enumerate() {
            self.regions.insert(&region.name.text, id);
            let name = region.name.text.as_str().into();
            self.plan.regions.push(Region { name, starters: Vec::new(), has_entrance: false });
            for member in &region.nodes {
                let regions = match self.nodes.get(member.text.as_str()) {
                    Some(&(Place::Stable(node), _)) => &mut self.plan.nodes[node].regions,
                    Some(&(Place::Control(node), _)) => &mut self.plan.controls[node].regions,
                    Some((Place::Invalid, _)) => continue,
                    None => {
                        self.report_unknown_member(&region.name, member);
                        continue;
                    }
                };
                regions.extend((regions.last() != Some(&id)).then_some(id));
            }
        }
    }

    pub(super) fn region(&mut self, name: &Text) -> Option<RegionId> {
        let region = self.regions.get(name.text.as_str()).copied();
        if region.is_none() && !self.activity.lost_keys {
            let names = || self.activity.regions.iter().map(|region| region.name.text.as_str());
            let suggestion = self.findings.suggestion(&name.text, names());
            let message = format!("there is no region `{name}`{suggestion}");
            let help =
                format!("declare it under `regions`, which now has: {}", quoted_list(names()));
            self.findings.error("unknown_region", name.span, message, help);
        }
        region
    }

    pub(super) fn complete_regions(&mut self) {
        if self.plan.regions.is_empty() {
            return;
        }
        self.plan.enclose_control_nodes();
        self.plan.find_entrances();
        for edge in 0..self.plan.edges.len() {
            if let Some(region) = self.plan.edges[edge].interrupts {
                self.check_leaves(edge, region);
                self.plan.insert_gate(edge, region);
            }
        }
        self.plan.reconnect_controls();
    }

    fn report_unknown_member(&mut self, region: &Text, member: &Text) {
        if self.activity.lost_keys {
            return;
        }
        self.all_edges_known = false;
        let nodes = self.activity.nodes.iter().map(|node| node.name.text.as_str());
        let suggestion = self.findings.suggestion(&member.text, nodes);
        let message =
            format!("the region `{region}` lists `{member}`, which is no node{suggestion}");
        let help = "list names from `nodes`; parameters lie outside every region";
        self.findings.error("unknown_node", member.span, message, help);
    }

    fn check_leaves(&mut self, edge: EdgeId, region: RegionId) {
        let plan = &self.plan;
        let edge = &plan.edges[edge];
        let (node, place) = match edge {
            _ if !self.all_edges_known => return,
            Edge { source, .. } if !plan.regions_before(edge).contains(&region) => {
                (plan.node_name(*source), "outside")
            }
            Edge { target, .. } if plan.regions_after(edge).contains(&region) => {
                (&**plan.target_name(*target), "inside")
            }
            _ => return,
        };
        let name = &plan.regions[region].name;
        let message =
            format!("an edge that interrupts `{name}` must leave it, but `{node}` lies {place}");
        let help =
            "lead it from a node of the region to one outside; from there a merge can lead back in";
        self.findings.error("bad_edge", edge.span, message, help);
    }
}

impl Plan {
    fn regions_before(&self, edge: &Edge) -> &[RegionId] {
        match edge.source {
            Source::Queue(queue) => &self.nodes[self.output_queues[queue].node].regions,
            Source::Control(control) => &self.controls[control].regions,
        }
    }

    fn regions_after(&self, edge: &Edge) -> &[RegionId] {
        match edge.target {
            Target::Queue(queue) => &self.nodes[queue.node].regions,
            Target::Control(control) => &self.controls[control].regions,
        }
    }

    /// A control node need not be listed if all its tokens come from a region, and some stay in it
    /// or interrupt it.
    fn enclose_control_nodes(&mut self) {
        let order = self.controls_in_order();
        let listed: Vec<_> = self.controls.iter().map(|control| control.regions.clone()).collect();
        for &id in &order {
            let incoming = || self.controls[id].incoming.iter().map(|&edge| &self.edges[edge]);
            let mut regions =
                incoming().next().map_or(Vec::new(), |edge| self.regions_before(edge).to_vec());
            regions.retain(|region| {
                incoming().all(|edge| {
                    self.regions_before(edge).contains(region) && edge.interrupts != Some(*region)
                })
            });
            regions.extend(&listed[id]);
            regions.sort_unstable();
            regions.dedup();
            self.controls[id].regions = regions;
        }
        for &id in order.iter().rev() {
            let mut regions = std::mem::take(&mut self.controls[id].regions);
            let outgoing = || self.controls[id].outgoing.iter().map(|&edge| &self.edges[edge]);
            regions.retain(|region| {
                listed[id].contains(region)
                    || outgoing().any(|edge| {
                        self.regions_after(edge).contains(region)
                            || edge.interrupts == Some(*region)
                    })
            });
            self.controls[id].regions = regions;
        }
    }

    fn find_entrances(&mut self) {
        let mut entered: Vec<RegionId> = Vec::new();
        for edge in self.edges.iter().filter(|edge| self.store_at(edge.source).is_none()) {
            let before = self.regions_before(edge);
            entered.extend(self.regions_after(edge).iter().filter(|after| !before.contains(after)));
        }
        for node in &self.nodes {
            if matches!(node.role, Role::Initial) || node.is_fed_by_stores_alone() {
                entered.extend(&node.regions);
            }
        }
        let entered_by_tokens: HashSet<RegionId> = entered.iter().copied().collect();
        for (id, node) in self.nodes.iter_mut().enumerate().filter(|(_, node)| node.starts_itself())
        {
            // Where nothing else can enter its regions, such an action is their work, and no watcher.
            let has_other_entrance = node.regions.iter().any(|it| entered_by_tokens.contains(it));
            node.follows_regions =
                has_other_entrance || (node.is_event() && !node.regions.is_empty());
            match node.follows_regions {
                true => {
                    for &region in &node.regions {
                        self.regions[region].starters.push(id);
                    }
                }
                false => entered.extend(&node.regions),
            }
        }
        for region in entered {
            self.regions[region].has_entrance = true;
        }
    }

    fn insert_gate(&mut self, id: EdgeId, interrupts: RegionId) {
        let edge = &self.edges[id];
        let behind = self.regions_before(edge).to_vec();
        let mut regions = self.regions_after(edge).to_vec();
        regions.retain(|region| behind.contains(region));
        let name = self.node_name(edge.source).to_owned();
        let gate = self.add_node(&name, None, Role::Gate { interrupts, behind });
        self.split_edge(id, gate);
        // Events then show a token going to the region's border, and on from there.
        let gate = &mut self.nodes[gate];
        let border = &self.regions[interrupts].name;
        gate.regions = regions;
        gate.inputs[0].title = border.clone();
        self.output_queues[gate.outputs[0]].pin.title = border.clone();
    }
}
