//! Visits a skeleton's states, nearest first.
//!
//! Each token has one taker, so executions that end in another order leave the same state. It is
//! therefore enough to finish one of them, in all its ways. More are tried only where order does
//! matter: at the border of a region, before a final, where a final races an output that a caller
//! reads, and in a loop that would starve the others.

use std::{
    cmp::Reverse,
    collections::{BTreeSet, BinaryHeap, HashSet},
    iter::successors,
    rc::Rc,
    sync::Arc,
};

use advm_model::plan::{NodeId, Role};
use advm_protocol::{Status, StuckAt, Values};
use petgraph::{algo::kosaraju_scc, graph::DiGraph};
use rustc_hash::FxHashMap;

use crate::{
    analysis::{
        moves::{Move, Moves},
        reach::reachable_without,
        returns::Returns,
        settled::Facts,
    },
    solo::{Holding, Solo},
};

/// What a step costs besides the size of its state.
const STEP_COST: usize = 8;
/// A queue of fewer tokens is not suspected of growing for ever.
const LONG_QUEUE: usize = 3;
/// Only a cycle of buffers takes steps of its own in a skeleton.
const STEPS_PER_MOVE: u64 = 1000;

type StateId = usize;

pub(super) type Holdings = Rc<[(Holding, usize)]>;

#[derive(Default)]
pub(super) struct Found {
    pub deadlocks: Vec<Deadlock>,
    /// Each with the run that leads there, and the moves that can then be repeated.
    pub growths: Vec<(Holding, Vec<Move>, Vec<Move>)>,
    pub cut_off: Vec<(NodeId, Vec<Move>)>,
    pub started: HashSet<NodeId>,
    /// The outputs that completed runs have filled.
    pub endings: BTreeSet<BTreeSet<Arc<str>>>,
    /// Whether no state was left out.
    pub is_complete: bool,
    pub gave_up: bool,
    pub states: usize,
    pub spent: usize,
}

pub(super) struct Deadlock {
    pub holdings: Holdings,
    pub resting: Vec<StuckAt>,
    pub run: Vec<Move>,
}

pub(super) struct Search<'a> {
    moves: &'a Moves<'a>,
    /// By activity, as far as they are known.
    returns: &'a [Returns],
    own_returns: &'a Returns,
    budget: usize,
    states: Vec<State>,
    known: FxHashMap<(Holdings, Facts, Status), StateId>,
    frontier: BinaryHeap<Reverse<(usize, StateId)>>,
    found: Found,
}

struct State {
    holdings: Holdings,
    facts: Facts,
    status: Status,
    saved: Vec<u8>,
    way: Option<Way>,
    distance: usize,
    visited: bool,
    /// Whether it only repeats an earlier state with more tokens.
    is_surplus: bool,
    tried: Vec<NodeId>,
    next: Vec<StateId>,
}

/// The last move of the shortest run to a state.
struct Way {
    from: StateId,
    by: Move,
    /// Whether the outside had to hurry it: a signal, or a move that overtook a more urgent one.
    is_hurried: bool,
}

struct Successor {
    by: Move,
    state: State,
    crosses_region: bool,
}

impl<'a> Search<'a> {
    pub fn new(
        moves: &'a Moves<'a>,
        returns: &'a [Returns],
        activity: usize,
        budget: usize,
    ) -> Self {
        Self {
            moves,
            returns,
            own_returns: &returns[activity],
            budget,
            states: Vec::new(),
            known: FxHashMap::default(),
            frontier: BinaryHeap::new(),
            found: Found::default(),
        }
    }

    pub fn run(mut self) -> Found {
        let start =
            self.settle(Solo::new(self.moves.plan, Values::default(), None), Facts::default());
        if let Some((state, _)) = start {
            self.add(state);
        }
        while !self.found.gave_up && (!self.frontier.is_empty() || self.expand_starved_executions())
        {
            if let Some(Reverse((_, id))) = self.frontier.pop()
                && !std::mem::replace(&mut self.states[id].visited, true)
            {
                self.visit(id);
            }
        }
        let is_complete = !self.found.gave_up && self.found.growths.is_empty();
        Found { is_complete, states: self.states.len(), ..self.found }
    }

    fn visit(&mut self, id: StateId) {
        let plan = self.moves.plan;
        let holdings = self.states[id].holdings.clone();
        let candidates = self.moves.candidates(&holdings);
        self.found.started.extend(&candidates);
        match self.states[id].status {
            Status::Running => self.expand(id, &candidates),
            Status::Stuck => {
                let solo = Solo::load(plan, &self.states[id].saved);
                let resting = solo.map(|solo| solo.resting(plan)).unwrap_or_default();
                let run = self.run_to(id);
                self.spend(run.len());
                self.found.deadlocks.push(Deadlock { holdings, resting, run });
            }
            Status::Completed => {
                let has = |holding| holdings.binary_search(&(holding, 1)).is_ok();
                let filled = plan.outputs.iter().filter(|it| has(Holding::Filled(it.node)));
                self.found.endings.insert(filled.map(|output| output.key.clone()).collect());
                for node in candidates {
                    let launch = plan.nodes[node].action().map(|it| it.launch).unwrap_or_default();
                    let is_new = self.found.cut_off.iter().all(|(known, _)| *known != node);
                    if launch.asynchronous && !launch.detached && is_new {
                        self.found.cut_off.push((node, self.run_to(id)));
                    }
                }
            }
            _ => self.found.gave_up = true,
        }
    }

    fn expand(&mut self, id: StateId, candidates: &[NodeId]) {
        let mut at_borders = Vec::new();
        for (place, &node) in candidates.iter().enumerate() {
            let successors = self.successors(id, node);
            if successors.iter().any(|it| it.crosses_region) {
                at_borders.push((node, successors, place > 0));
                continue;
            }
            let races = candidates.len() > 1 && self.races(id, node, &successors);
            if self.follow(id, node, successors, place > 0) && !races || self.found.gave_up {
                return;
            }
        }
        for (node, successors, overtakes) in at_borders {
            self.follow(id, node, successors, overtakes);
        }
    }

    /// Whether it fills an output that a final can forestall, or the other way round.
    fn races(&mut self, id: StateId, node: NodeId, successors: &[Successor]) -> bool {
        self.spend(self.own_returns.read.len() / 16);
        let plan = self.moves.plan;
        let state = &self.states[id];
        let is_filled = |state: &State, output| state.count(Holding::Filled(output)) > 0;
        let read = self.own_returns.read.values().copied();
        let empty: Vec<_> = read.filter(|&output| !is_filled(state, output)).collect();
        let after = || successors.iter().map(|it| &it.state);
        let fills = after().any(|state| empty.iter().any(|&output| is_filled(state, output)));
        let ends = !empty.is_empty() && after().any(|state| state.status == Status::Completed);
        if !fills && !ends {
            return false;
        }
        let reached = reachable_without(plan, &state.holdings, node);
        self.spend((plan.nodes.len() + plan.edges.len()) / 8);
        fills && reached.iter().any(|&it| matches!(plan.nodes[it].role, Role::ActivityFinal))
            || ends && empty.iter().any(|output| reached.contains(output))
    }

    fn successors(&mut self, id: StateId, node: NodeId) -> Vec<Successor> {
        let plan = self.moves.plan;
        let mut successors = Vec::new();
        for (by, facts) in self.moves.of(node, self.states[id].facts, self.returns) {
            if self.found.gave_up {
                break;
            }
            let moved = Solo::load(plan, &self.states[id].saved).and_then(|mut solo| {
                solo.activity
                    .receive(solo.execution_at(node)?, self.moves.completion(&by, self.returns));
                self.settle(solo, facts)
            });
            let Some((state, cancels)) = moved else {
                self.found.gave_up = true;
                break;
            };
            let crosses_region = !plan.regions.is_empty()
                && (cancels || self.leaves_its_regions(node, &self.states[id], &state));
            successors.push(Successor { by, state, crosses_region });
        }
        successors
    }

    /// Also says whether a region was interrupted or left on the way.
    fn settle(&mut self, mut solo: Solo, facts: Facts) -> Option<(State, bool)> {
        let plan = self.moves.plan;
        solo.settle(plan, &mut { STEPS_PER_MOVE + plan.nodes.len() as u64 });
        let holdings: Holdings = solo.holdings(plan, &self.moves.peers).into();
        let saved = solo.save();
        self.found.gave_up |= saved.is_none();
        let tokens: usize = holdings.iter().map(|(_, count)| count).sum();
        self.spend(STEP_COST + tokens + plan.regions.len() + saved.as_ref()?.len() / 256);
        let status = solo.activity.status();
        let state = State {
            holdings,
            facts,
            status,
            saved: saved?,
            way: None,
            distance: 0,
            visited: false,
            is_surplus: false,
            tried: Vec::new(),
            next: Vec::new(),
        };
        Some((state, solo.board.has_left_a_region))
    }

    fn leaves_its_regions(&self, node: NodeId, before: &State, after: &State) -> bool {
        let nodes = &self.moves.plan.nodes;
        let changes_others = |one: &Holdings, other: &Holdings| {
            let changed = one.iter().filter(|entry| other.binary_search(entry).is_err());
            changed.map(|(holding, _)| holding).any(|holding| {
                matches!(holding, Holding::Armed(_))
                    || nodes[holding.node()].regions != nodes[node].regions
            })
        };
        // An end drops what a region holds too, but must not come before an interruption.
        after.status != Status::Running && !nodes[node].regions.is_empty()
            || changes_others(&before.holdings, &after.holdings)
            || changes_others(&after.holdings, &before.holdings)
    }

    /// Adds the successors to the search. Returns whether any of them is a state in which the run
    /// goes on.
    fn follow(
        &mut self,
        from: StateId,
        node: NodeId,
        all: Vec<Successor>,
        overtakes: bool,
    ) -> bool {
        let is_hurried = overtakes || self.moves.plan.nodes[node].keeps_listening();
        self.states[from].tried.push(node);
        let mut goes_on = false;
        for Successor { by, state, .. } in all {
            let distance = self.states[from].distance + usize::from(!self.moves.is_silent(&by));
            let id = self.add(State { way: Some(Way { from, by, is_hurried }), distance, ..state });
            if id != from
                && self.states[id].status != Status::Completed
                && !self.states[id].is_surplus
            {
                self.states[from].next.push(id);
                goes_on = true;
            }
        }
        goes_on
    }

    fn add(&mut self, state: State) -> StateId {
        let new = self.states.len();
        let distance = state.distance;
        let id =
            *self.known.entry((state.holdings.clone(), state.facts, state.status)).or_insert(new);
        if id == new {
            self.states.push(state);
            self.states[id].is_surplus = self.repeats_with_more(id);
        } else if !self.states[id].visited && distance < self.states[id].distance {
            self.states[id].way = state.way;
            self.states[id].distance = distance;
        } else {
            return id;
        }
        if !self.states[id].is_surplus {
            self.frontier.push(Reverse((distance, id)));
        }
        id
    }

    /// Whether the run to a state has twice come back to where it was, with more tokens each time.
    fn repeats_with_more(&mut self, id: StateId) -> bool {
        let state = &self.states[id];
        if state.status != Status::Running || state.holdings.iter().all(|it| it.1 < LONG_QUEUE) {
            return false;
        }
        let mut smaller = vec![id];
        let mut looked_at = 0;
        for earlier in self.ways_to(id).map(|way| way.from) {
            looked_at += 1;
            if self.states[smaller[smaller.len() - 1]].exceeds(&self.states[earlier]) {
                smaller.push(earlier);
            }
            if smaller.len() == 3 {
                break;
            }
        }
        self.spend(looked_at / 4);
        let [_, middle, first] = smaller[..] else { return false };
        let count = |state: StateId, holding| self.states[state].count(holding);
        let grows = |&holding: &Holding| {
            count(first, holding) < count(middle, holding)
                && count(middle, holding) < count(id, holding)
        };
        let Some(holding) = self.states[id].holdings.iter().map(|it| it.0).find(grows) else {
            return false;
        };
        let lead = self.run_to(first);
        let repeated = self.run_to(middle);
        let since = self.ways_to(id).count() - lead.len();
        let is_hurried = self.ways_to(id).take(since).any(|way| way.is_hurried);
        if !is_hurried && self.found.growths.iter().all(|(known, ..)| *known != holding) {
            let repeated = repeated[lead.len()..].to_vec();
            self.found.growths.push((holding, lead, repeated));
        }
        true
    }

    /// In each group of states that no run leaves, finishes an execution that has only waited
    /// there. Returns whether there was one.
    fn expand_starved_executions(&mut self) -> bool {
        let mut graph = DiGraph::<(), (), usize>::default();
        for _ in &self.states {
            graph.add_node(());
        }
        for (id, state) in self.states.iter().enumerate() {
            for &next in &state.next {
                graph.add_edge(id.into(), next.into(), ());
            }
        }
        self.spend(self.states.len() / 4);
        let mut fed = false;
        for group in kosaraju_scc(&graph).into_iter().filter(|group| group.len() > 1) {
            let group: BTreeSet<_> = group.into_iter().map(|id| id.index()).collect();
            let members = || group.iter().map(|&id| &self.states[id]);
            if members().flat_map(|state| &state.next).any(|next| !group.contains(next)) {
                continue;
            }
            let tried: HashSet<_> = members().flat_map(|state| &state.tried).collect();
            let starved = group.iter().find_map(|&id| {
                let mut waiting = self.moves.candidates(&self.states[id].holdings);
                waiting.retain(|node| !tried.contains(node));
                (!waiting.is_empty()).then_some((id, waiting))
            });
            if let Some((id, waiting)) = starved {
                self.expand(id, &waiting);
                fed = true;
            }
        }
        fed
    }

    /// From the last move back to the first.
    fn ways_to(&self, id: StateId) -> impl Iterator<Item = &Way> {
        successors(self.states[id].way.as_ref(), |way| self.states[way.from].way.as_ref())
    }

    fn run_to(&self, id: StateId) -> Vec<Move> {
        let mut run: Vec<_> = self.ways_to(id).map(|way| way.by.clone()).collect();
        run.reverse();
        run
    }

    fn spend(&mut self, work: usize) {
        self.found.spent += work;
        self.found.gave_up |= self.found.spent > self.budget;
    }
}

impl State {
    fn count(&self, holding: Holding) -> usize {
        let place = self.holdings.binary_search_by_key(&holding, |entry| entry.0);
        place.map_or(0, |place| self.holdings[place].1)
    }

    fn exceeds(&self, other: &Self) -> bool {
        self.facts == other.facts
            && other.holdings.iter().all(|&(holding, count)| self.count(holding) >= count)
            && self.holdings != other.holdings
    }
}
