//! Where tokens can still get to, whichever way the guards decide.

use advm_model::plan::{EdgeId, Role};

use crate::migrate::{
    flow::{Entry, Flow, Vertex},
    stock::Stock,
};

pub(super) struct Reach {
    /// By entry: whether it can have a token, or a store's value.
    pub supplied: Vec<bool>,
    /// By entry: whether that can stem from a token that the instance holds now. What only stems
    /// from a listener may well never come.
    pub expected: Vec<bool>,
    /// By vertex: whether it can yield.
    pub yields: Vec<bool>,
    /// By vertex: whether it can start without a token, and so any number of times.
    pub restarts: Vec<bool>,
}

struct Walk<'a> {
    flow: &'a Flow<'a>,
    reach: Reach,
    /// By vertex: how many of its entries are not yet supplied.
    missing: Vec<usize>,
    /// By region: whether a token can be in it, and whether one can come into it from outside.
    is_held: Vec<bool>,
    is_entered: Vec<bool>,
    yielding: Vec<Vertex>,
}

impl Reach {
    pub fn of(flow: &Flow<'_>, stock: &Stock) -> Self {
        let reach = Self {
            supplied: vec![false; flow.owners.len()],
            expected: vec![false; flow.owners.len()],
            yields: vec![false; flow.entries.len()],
            restarts: vec![false; flow.entries.len()],
        };
        let mut walk = Walk {
            flow,
            reach,
            missing: flow.entries.iter().map(|entries| entries.len()).collect(),
            is_held: vec![false; flow.plan.regions.len()],
            is_entered: vec![false; flow.plan.regions.len()],
            yielding: Vec::new(),
        };
        walk.run(stock);
        let mut reach = walk.reach;
        reach.follow_tokens(flow, stock);
        reach
    }

    /// Whether it can take one more token from each entry.
    pub fn can_fire(&self, flow: &Flow<'_>, vertex: Vertex) -> bool {
        flow.entries[vertex].clone().all(|entry| self.supplied[entry])
    }

    fn follow_tokens(&mut self, flow: &Flow<'_>, stock: &Stock) {
        let after = |vertex: Vertex| flow.outgoing[vertex].iter().map(|&edge| flow.targets[edge]);
        let mut pending = Vec::from_iter(held_entries(flow, stock));
        pending.extend(stock.running.iter().flat_map(|(node, _)| after(*node)));
        let mut has_passed = vec![false; flow.entries.len()];
        while let Some(entry) = pending.pop() {
            self.expected[entry] = true;
            let vertex = flow.owners[entry];
            let is_first = !std::mem::replace(&mut has_passed[vertex], true);
            if is_first && self.can_fire(flow, vertex) && !is_store(flow, vertex) {
                pending.extend(after(vertex));
            }
        }
    }
}

impl Walk<'_> {
    fn run(&mut self, stock: &Stock) {
        let flow = self.flow;
        for &node in &stock.watching {
            self.restart(node);
        }
        for node in stock.running.iter().map(|(node, _)| node).chain(&stock.filled) {
            self.let_yield(*node);
        }
        for entry in held_entries(flow, stock) {
            self.supply(entry, stock);
        }
        while let Some(vertex) = self.yielding.pop() {
            for &edge in &flow.outgoing[vertex] {
                self.enter_regions(vertex, edge);
                self.supply(flow.targets[edge], stock);
            }
        }
    }

    fn supply(&mut self, entry: Entry, stock: &Stock) {
        if std::mem::replace(&mut self.reach.supplied[entry], true) {
            return;
        }
        let flow = self.flow;
        let vertex = flow.owners[entry];
        let is_fed_by_stores =
            |it: Vertex| flow.node(it).is_some_and(|it| it.is_fed_by_stores_alone());
        self.missing[vertex] -= 1;
        if self.missing[vertex] == 0 && !is_fed_by_stores(vertex) {
            self.let_yield(vertex);
        }
        if is_store(flow, vertex) {
            let readers = flow.outgoing[vertex].iter().map(|&it| flow.owners[flow.targets[it]]);
            readers.filter(|&it| is_fed_by_stores(it)).for_each(|it| self.restart(it));
        }
        for &region in flow.regions(vertex) {
            if !std::mem::replace(&mut self.is_held[region], true) {
                let starters = flow.plan.regions[region].starters.iter();
                let unstarted = starters.filter(|it| !stock.started_in_regions.contains(it));
                unstarted.for_each(|&node| self.restart(node));
            }
        }
    }

    fn enter_regions(&mut self, source: Vertex, edge: EdgeId) {
        let flow = self.flow;
        for &region in flow.regions(flow.owners[flow.targets[edge]]) {
            let is_from_outside = !flow.regions(source).contains(&region);
            if is_from_outside && !std::mem::replace(&mut self.is_entered[region], true) {
                flow.plan.regions[region].starters.iter().for_each(|&node| self.restart(node));
            }
        }
    }

    fn restart(&mut self, vertex: Vertex) {
        self.reach.restarts[vertex] = true;
        self.let_yield(vertex);
    }

    fn let_yield(&mut self, vertex: Vertex) {
        if !std::mem::replace(&mut self.reach.yields[vertex], true) {
            self.yielding.push(vertex);
        }
    }
}

fn held_entries<'a>(flow: &'a Flow<'_>, stock: &'a Stock) -> impl Iterator<Item = Entry> {
    let edges = stock.on_edges.iter().chain(&stock.at_joins);
    let pins = stock.at_pins.iter().map(|(pin, _)| flow.entry_of(*pin));
    edges.map(|&edge| flow.targets[edge]).chain(pins)
}

fn is_store(flow: &Flow<'_>, vertex: Vertex) -> bool {
    flow.node(vertex).is_some_and(|node| matches!(node.role, Role::DataStore))
}
