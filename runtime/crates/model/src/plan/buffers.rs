//! Buffers and data stores.

use std::collections::HashMap;

use petgraph::{algo::kosaraju_scc, graph::DiGraph};

use super::{
    Edge, InputQueue, NodeId, Plan, Role, Source, Target,
    factory::{ActivityFactory, Place},
};

impl ActivityFactory<'_> {
    /// Marks the pins that read a data store.
    pub(super) fn connect_stores(&mut self) {
        let mut edges_into: HashMap<InputQueue, usize> = HashMap::new();
        for edge in &self.plan.edges {
            if let Target::Queue(pin) = edge.target {
                *edges_into.entry(pin).or_default() += 1;
            }
        }
        for id in 0..self.plan.edges.len() {
            let edge = &self.plan.edges[id];
            let Some(store) = self.plan.store_at(edge.source) else { continue };
            match self.read_pin(edge, &edges_into) {
                Ok(InputQueue { node, slot }) => {
                    self.plan.nodes[node].inputs[slot].store = Some(store);
                    if let Role::Action(action) = &mut self.plan.nodes[node].role {
                        action.store_pins.push((slot, store));
                    }
                }
                Err(rule) => {
                    let name = &self.plan.nodes[store].name;
                    let message = format!("an edge from the data store `{name}` {rule}");
                    let help =
                        "let an action read the store on a pin of its own, and go on from there";
                    self.findings.error("bad_edge", edge.span, message, help);
                }
            }
        }
    }

    fn read_pin(
        &self,
        edge: &Edge,
        edges_into: &HashMap<InputQueue, usize>,
    ) -> Result<InputQueue, &'static str> {
        let is_action = |pin: &InputQueue| {
            let declared = self.nodes.get(&*self.plan.nodes[pin.node].name);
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
}

impl Plan {
    pub fn store_at(&self, source: Source) -> Option<NodeId> {
        let Source::Queue(queue) = source else { return None };
        Some(self.output_queues[queue].node)
            .filter(|&node| matches!(self.nodes[node].role, Role::DataStore))
    }

    pub(super) fn find_buffer_cycles(&mut self) {
        let graph = self.graph_through(|role| matches!(role, Role::Buffer { .. }));
        let cycles = kosaraju_scc(&graph)
            .into_iter()
            .filter(|nodes| nodes.len() > 1 || graph.contains_edge(nodes[0], nodes[0]));
        for member in cycles.flatten() {
            if let Some(node) = self.nodes.get_mut(member.index()) {
                node.role = Role::Buffer { in_cycle: true };
            }
        }
    }

    /// Gives each node that hands tokens on within a round a higher stage than those before it.
    pub(super) fn find_stages(&mut self) {
        let hands_on = |role: &Role| matches!(role, Role::Relay | Role::Buffer { in_cycle: false });
        let graph = self.graph_through(hands_on);
        let mut stages = vec![0; graph.node_count()];
        // It has no cycle, so each component is one node. They come downstream first.
        for from in kosaraju_scc(&graph).into_iter().rev().flatten() {
            let next = stages[from.index()] + usize::from(from.index() < self.nodes.len());
            for to in graph.neighbors(from) {
                stages[to.index()] = next.max(stages[to.index()]);
            }
        }
        for (node, stage) in self.nodes.iter_mut().zip(stages) {
            node.stage = stage;
        }
    }

    /// The edges out of control nodes and out of those stable nodes. Empty if there is no such
    /// stable node.
    fn graph_through(&self, passes: impl Fn(&Role) -> bool) -> DiGraph<(), (), usize> {
        if !self.nodes.iter().any(|node| passes(&node.role)) {
            return DiGraph::default();
        }
        let arcs =
            self.arcs().filter(|&(from, _)| self.nodes.get(from).is_none_or(|it| passes(&it.role)));
        DiGraph::from_edges(arcs)
    }
}
