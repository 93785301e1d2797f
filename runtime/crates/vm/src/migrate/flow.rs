//! A plan as a graph in which joins and actions look alike: each waits for all its entries.

use std::ops::Range;

use advm_model::plan::{
    ControlKind, ControlNode, EdgeId, InputQueue, Plan, RegionId, StableNode, Target,
};
use petgraph::{graph::DiGraph, visit::DfsPostOrder};

/// A stable node, or a control node. Those are numbered after the stable ones.
pub(super) type Vertex = usize;
/// A pin of an action, an edge into a join, or the one way into any other vertex.
pub(super) type Entry = usize;

pub(super) struct Flow<'a> {
    pub plan: &'a Plan,
    /// By vertex.
    pub entries: Vec<Range<Entry>>,
    pub outgoing: Vec<Vec<EdgeId>>,
    /// By entry.
    pub owners: Vec<Vertex>,
    pub incoming: Vec<Vec<EdgeId>>,
    /// By edge.
    pub targets: Vec<Entry>,
}

impl<'a> Flow<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let of_node = |it: &StableNode| if it.action().is_some() { it.inputs.len() } else { 1 };
        let is_join = |it: &ControlNode| it.kind == ControlKind::Join;
        let of_control = |it: &ControlNode| if is_join(it) { it.incoming.len() } else { 1 };
        let widths = plan.nodes.iter().map(of_node).chain(plan.controls.iter().map(of_control));
        let mut entries = Vec::new();
        let mut owners = Vec::new();
        for (vertex, width) in widths.enumerate() {
            entries.push(owners.len()..owners.len() + width);
            owners.resize(owners.len() + width, vertex);
        }
        let mut flow = Self {
            plan,
            outgoing: vec![Vec::new(); entries.len()],
            incoming: vec![Vec::new(); owners.len()],
            targets: vec![0; plan.edges.len()],
            entries,
            owners,
        };
        for (id, control) in plan.controls.iter().enumerate() {
            let first = flow.entries[plan.nodes.len() + id].start;
            for (operand, &edge) in control.incoming.iter().enumerate() {
                flow.targets[edge] = if is_join(control) { first + operand } else { first };
            }
        }
        for (edge, (source, _)) in plan.arcs().enumerate() {
            if let Target::Queue(pin) = plan.edges[edge].target {
                flow.targets[edge] = flow.entry_of(pin);
            }
            flow.outgoing[source].push(edge);
            flow.incoming[flow.targets[edge]].push(edge);
        }
        flow
    }

    pub fn vertices(&self) -> Range<Vertex> {
        0..self.entries.len()
    }

    pub fn node(&self, vertex: Vertex) -> Option<&'a StableNode> {
        self.plan.nodes.get(vertex)
    }

    pub fn control(&self, vertex: Vertex) -> Option<&'a ControlNode> {
        self.plan.controls.get(vertex.checked_sub(self.plan.nodes.len())?)
    }

    pub fn name(&self, vertex: Vertex) -> &'a str {
        let of_node = self.node(vertex).map(|node| &*node.name);
        of_node.or(self.control(vertex).map(|control| &*control.name)).unwrap_or_default()
    }

    pub fn regions(&self, vertex: Vertex) -> &'a [RegionId] {
        let of_node = self.node(vertex).map(|node| &node.regions[..]);
        of_node.or(self.control(vertex).map(|control| &control.regions[..])).unwrap_or_default()
    }

    pub fn entry_of(&self, pin: InputQueue) -> Entry {
        let is_action = self.plan.nodes[pin.node].action().is_some();
        self.entries[pin.node].start + if is_action { pin.slot } else { 0 }
    }

    /// Its entries, without the pins that read a data store.
    pub fn token_entries(&self, vertex: Vertex) -> impl Iterator<Item = Entry> + use<'a> {
        let pins = self.node(vertex).map_or(&[][..], |node| &node.inputs);
        let takes_tokens = move |slot: usize| pins.get(slot).is_none_or(|pin| pin.store.is_none());
        let entries = self.entries[vertex].clone().enumerate();
        entries.filter(move |(slot, _)| takes_tokens(*slot)).map(|(_, entry)| entry)
    }

    /// Each vertex comes before those that it leads to, but for the edges that close a loop.
    pub fn in_order(&self) -> Vec<Vertex> {
        let mut graph = DiGraph::<(), (), usize>::default();
        for _ in self.vertices() {
            graph.add_node(());
        }
        for (from, to) in self.plan.arcs() {
            graph.add_edge(from.into(), to.into(), ());
        }
        // The sources go first, so that a loop is cut where it is entered.
        let is_source = |vertex: &Vertex| self.node(*vertex).is_some_and(|it| it.inputs.is_empty());
        let mut walk = DfsPostOrder::empty(&graph);
        let mut order = Vec::new();
        for root in self.vertices().filter(is_source).chain(self.vertices()) {
            walk.move_to(root.into());
            order.extend(std::iter::from_fn(|| walk.next(&graph)).map(|vertex| vertex.index()));
        }
        order.reverse();
        order
    }
}
