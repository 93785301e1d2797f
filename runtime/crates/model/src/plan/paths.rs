//! Paths (sections II.B, IV.D and IV.E): no cycle of control nodes, no fork and join on one path,
//! and a push engine wherever a path without a join starts.

use petgraph::{algo::kosaraju_scc, graph::DiGraph};

use super::{
    ControlId, ControlKind, Edge, EdgeId, NodeId, Pin, Plan, Role, Source, Target,
    factory::ActivityFactory,
};
use crate::diagnostic::quoted_list;

impl ActivityFactory<'_> {
    /// Ranks the control nodes along their paths. False if restriction (a) forbids them.
    pub(super) fn order_control_nodes(&mut self) -> bool {
        let controls = &mut self.plan.controls;
        let mut graph = DiGraph::<(), (), usize>::default();
        let nodes: Vec<_> = controls.iter().map(|_| graph.add_node(())).collect();
        for edge in &self.plan.edges {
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
                self.findings.error("control_cycle", controls[first.index()].span, message, help);
            }
        }
        acyclic
    }

    /// Restriction (b). Puts a relay on each edge from a fork to the next join, or the other way.
    pub(super) fn split_fork_join_paths(&mut self, strict: bool) {
        for (first_kind, second_kind) in
            [(ControlKind::Fork, ControlKind::Join), (ControlKind::Join, ControlKind::Fork)]
        {
            let next = self.plan.next_of_kind(second_kind, first_kind);
            for first in 0..self.plan.controls.len() {
                if self.plan.controls[first].kind != first_kind {
                    continue;
                }
                for edge in self.plan.controls[first].outgoing.clone() {
                    let Some(second) =
                        self.plan.edges[edge].target.control().and_then(|to| next[to])
                    else {
                        continue;
                    };
                    if strict {
                        let [first, second] =
                            [first, second].map(|control| &self.plan.controls[control].name);
                        let message = format!(
                            "one path holds both a fork and a join, `{first}` and `{second}`, which the paper forbids"
                        );
                        let help = "put an action between them (a `noop` will do), or leave out `--strict`";
                        self.findings.error(
                            "fork_join_path",
                            self.plan.edges[edge].span,
                            message,
                            help,
                        );
                    }
                    self.plan.insert_relay(first, edge);
                }
            }
        }
        self.plan.reconnect_controls();
    }
}

impl Plan {
    pub(super) fn create_push_engines(&mut self) {
        let mut joinless = vec![false; self.controls.len()];
        let leads_to_queue =
            |edge: &Edge, joinless: &[bool]| edge.target.control().is_none_or(|to| joinless[to]);
        for id in self.controls_in_order().into_iter().rev() {
            let control = &self.controls[id];
            joinless[id] = control.kind != ControlKind::Join
                && control
                    .outgoing
                    .iter()
                    .any(|&edge| leads_to_queue(&self.edges[edge], &joinless));
        }
        for queue in &mut self.output_queues {
            queue.has_push_engine = !matches!(self.nodes[queue.node].role, Role::DataStore)
                && queue.edge.is_some_and(|edge| leads_to_queue(&self.edges[edge], &joinless));
        }
    }

    /// So that a ladder of merges costs a token one step, and not one for each rung.
    pub(super) fn find_shortcuts(&mut self) {
        for id in self.controls_in_order().into_iter().rev() {
            if let &[edge] = self.controls[id].outgoing.as_slice()
                && self.controls[id].kind != ControlKind::Join
                && self.edges[edge].guard.is_none()
            {
                let further =
                    self.edges[edge].target.control().and_then(|next| self.controls[next].shortcut);
                self.controls[id].shortcut = further.or(Some(edge));
            }
        }
    }

    /// For each control node, a node of the kind `sought` at or after it, with no `barrier` between.
    fn next_of_kind(&self, sought: ControlKind, barrier: ControlKind) -> Vec<Option<ControlId>> {
        let mut next = vec![None; self.controls.len()];
        for id in self.controls_in_order().into_iter().rev() {
            let control = &self.controls[id];
            if control.kind == sought {
                next[id] = Some(id);
            } else if control.kind != barrier {
                next[id] = control
                    .outgoing
                    .iter()
                    .find_map(|&edge| next[self.edges[edge].target.control()?]);
            }
        }
        next
    }

    fn insert_relay(&mut self, after: ControlId, edge: EdgeId) {
        let name = self.controls[after].name.clone();
        let relay = self.add_node(&name, None, Role::Relay);
        self.nodes[relay].regions = self.controls[after].regions.clone();
        self.split_edge(edge, relay);
    }

    /// The guard stays before the new node, so that a token that fails it doesn't move.
    pub(super) fn split_edge(&mut self, edge: EdgeId, node: NodeId) {
        let entrance = self.add_input_queue(node, Pin::default());
        let exit = self.add_output_queue(node, Pin::default());
        self.output_queues[exit].edge = Some(self.edges.len());
        let first_half = &mut self.edges[edge];
        let second_half = Edge {
            source: Source::Queue(exit),
            target: std::mem::replace(&mut first_half.target, Target::Queue(entrance)),
            guard: None,
            interrupts: None,
            entry_name: first_half.entry_name.take(),
            subscriber: None,
            span: first_half.span,
        };
        self.edges.push(second_half);
    }

    /// The second half of a split edge takes the first's place, which keeps a join's edges in order.
    pub(super) fn reconnect_controls(&mut self) {
        for control in &mut self.controls {
            for edge in &mut control.incoming {
                if let Target::Queue(middle) = self.edges[*edge].target {
                    let queue = self.nodes[middle.node].outputs[0];
                    *edge = self.output_queues[queue].edge.unwrap_or(*edge);
                }
            }
        }
    }
}
