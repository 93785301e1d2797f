//! How many tokens each entry will have had by the end of a run.
//!
//! Loops, guards and listeners leave that open, so a count is a number plus a sum of unknowns. Two
//! counts with the same unknowns can still be compared. After a fork in a loop, both branches get
//! `n` tokens, and a token that a migration puts into one of them makes that `n + 1`.

use advm_model::plan::{ControlKind, Plan, Role};

use crate::migrate::{
    flow::{Entry, Flow, Vertex},
    reach::Reach,
    stock::Stock,
};

#[derive(Clone, Copy, Default)]
struct Count {
    known: i64,
    /// Each unknown stands as a random number, so sums that differ are all but certain to differ
    /// here.
    unknowns: u64,
}

pub(super) struct Forecast<'a> {
    pub flow: Flow<'a>,
    pub reach: Reach,
    /// By entry.
    counts: Vec<Count>,
}

/// Why a token at a join, or at an action with several pins, would wait for ever.
pub(super) enum Shortage {
    /// No token can come to that entry.
    Nothing(Entry),
    /// That entry gets fewer tokens than another.
    Fewer(Entry),
    /// Its entries are alternatives, so they never all get a token.
    Alternatives,
}

struct Counter<'a> {
    flow: &'a Flow<'a>,
    reach: &'a Reach,
    rng: fastrand::Rng,
    /// By edge. `None` until its source has been counted.
    on_edges: Vec<Option<Count>>,
}

impl Count {
    fn of(number: u64) -> Self {
        Self { known: i64::try_from(number).unwrap_or(i64::MAX), unknowns: 0 }
    }

    fn plus(self, other: Self) -> Self {
        let known = self.known.saturating_add(other.known);
        Self { known, unknowns: self.unknowns.wrapping_add(other.unknowns) }
    }

    fn minus(self, other: Self) -> Self {
        let known = self.known.saturating_sub(other.known);
        Self { known, unknowns: self.unknowns.wrapping_sub(other.unknowns) }
    }

    /// `None` if they can't be compared, or there are none.
    fn least(mut counts: impl Iterator<Item = Self>) -> Option<Self> {
        let first = counts.next()?;
        counts.try_fold(first, |least, count| {
            let known = least.known.min(count.known);
            (least.unknowns == count.unknowns).then_some(Self { known, ..least })
        })
    }
}

impl<'a> Forecast<'a> {
    pub fn new(plan: &'a Plan, stock: &Stock) -> Self {
        let flow = Flow::new(plan);
        let reach = Reach::of(&flow, stock);
        let rng = fastrand::Rng::with_seed(0);
        let on_edges = vec![None; plan.edges.len()];
        let counts = Counter { flow: &flow, reach: &reach, rng, on_edges }.run(stock);
        Self { flow, reach, counts }
    }

    /// By token entry: how many tokens will be left there, if that is known.
    pub fn leftovers(&self, vertex: Vertex) -> Option<Vec<i64>> {
        let counts = || self.flow.token_entries(vertex).map(|entry| self.counts[entry]);
        let least = Count::least(counts())?;
        Some(counts().map(|count| count.minus(least).known).collect())
    }

    pub fn shortage(&self, vertex: Vertex) -> Option<Shortage> {
        let takers = || self.flow.token_entries(vertex);
        let mut entries = self.flow.entries[vertex].clone();
        if entries.len() < 2 || !takers().any(|entry| self.reach.supplied[entry]) {
            return None;
        }
        if let Some(entry) = entries.find(|&entry| !self.reach.supplied[entry]) {
            return Some(Shortage::Nothing(entry));
        }
        let total = takers().map(|entry| self.counts[entry]).fold(Count::default(), Count::plus);
        if total.unknowns == 0 && (1..takers().count() as i64).contains(&total.known) {
            return Some(Shortage::Alternatives);
        }
        let leftovers = self.leftovers(vertex).filter(|left| left.iter().any(|&it| it > 0))?;
        let (entry, _) = takers().zip(leftovers).find(|(_, left)| *left == 0)?;
        Some(Shortage::Fewer(entry))
    }
}

impl Counter<'_> {
    /// By entry.
    fn run(mut self, stock: &Stock) -> Vec<Count> {
        let flow = self.flow;
        let mut counts = vec![Count::default(); flow.owners.len()];
        let at_pins = stock.at_pins.iter().map(|(pin, tokens)| (flow.entry_of(*pin), *tokens));
        let edges = stock.on_edges.iter().chain(&stock.at_joins);
        for (entry, tokens) in at_pins.chain(edges.map(|&edge| (flow.targets[edge], 1))) {
            counts[entry] = counts[entry].plus(Count::of(tokens));
        }
        let mut running = vec![Count::default(); flow.entries.len()];
        for &(node, yields) in &stock.running {
            running[node] = Count::of(yields);
        }
        for vertex in flow.vertices().filter(|&vertex| !self.reach.yields[vertex]) {
            self.give_to_all(vertex, Count::default());
        }
        for vertex in flow.in_order() {
            for entry in flow.token_entries(vertex) {
                for &edge in &flow.incoming[entry] {
                    // An edge without a count closes a loop.
                    let count = self.on_edges[edge].unwrap_or_else(|| self.unknown());
                    counts[entry] = counts[entry].plus(count);
                }
            }
            if self.reach.yields[vertex] {
                let yields = self.firings(vertex, &counts).plus(running[vertex]);
                self.pass_on(vertex, yields);
            }
        }
        counts
    }

    fn firings(&mut self, vertex: Vertex, counts: &[Count]) -> Count {
        let flow = self.flow;
        if self.reach.restarts[vertex] {
            return self.unknown();
        }
        if !self.reach.can_fire(flow, vertex) || flow.token_entries(vertex).next().is_none() {
            return Count::default();
        }
        let least = Count::least(flow.token_entries(vertex).map(|entry| counts[entry]));
        least.unwrap_or_else(|| self.unknown())
    }

    fn pass_on(&mut self, vertex: Vertex, yields: Count) {
        let flow = self.flow;
        let plan = flow.plan;
        let edges = &flow.outgoing[vertex];
        let node = flow.node(vertex);
        let decides = node.is_some_and(|node| node.is_choice())
            || flow.control(vertex).is_some_and(|control| control.kind == ControlKind::Decision);
        if decides && edges.len() > 1 {
            let mut rest = yields;
            for &edge in &edges[1..] {
                let share = self.unknown();
                self.on_edges[edge] = Some(share);
                rest = rest.minus(share);
            }
            self.on_edges[edges[0]] = Some(rest);
            return;
        }
        self.give_to_all(vertex, yields);
        if let Some((node, action)) = node.and_then(|node| Some((node, node.action()?)))
            && let Some(slot) = action.error_slot
            && let Some(error_edge) = plan.output_queues[node.outputs[slot]].edge
        {
            let faults = self.unknown();
            if !action.launch.asynchronous {
                self.give_to_all(vertex, yields.minus(faults));
            }
            self.on_edges[error_edge] = Some(faults);
        }
        // Of the tokens on interrupting edges, only some win.
        let is_gate = node.is_some_and(|node| matches!(node.role, Role::Gate { .. }));
        for &edge in edges.iter().filter(|&&edge| is_gate || plan.edges[edge].guard.is_some()) {
            self.on_edges[edge] = Some(self.unknown());
        }
    }

    fn give_to_all(&mut self, vertex: Vertex, count: Count) {
        for &edge in &self.flow.outgoing[vertex] {
            self.on_edges[edge] = Some(count);
        }
    }

    fn unknown(&mut self) -> Count {
        Count { known: 0, unknowns: self.rng.u64(..) }
    }
}
