//! Pull engines and their join criteria (sections IV.E and IV.F).
//!
//! The paper has an engine for each input queue. Here, engines whose criteria share a term are one
//! engine: only then can "the oldest combination that some path accepts" be decided in one place.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use petgraph::unionfind::UnionFind;

use super::{
    ControlId, ControlKind, Guard, Plan, PullEngineId, Source, Target,
    factory::{ActivityFactory, Place},
};
use crate::{expr::Expression, native::NodeKind};

pub type TermId = usize;

/// What one pull engine needs before it moves a group.
#[derive(Default)]
pub struct JoinCriterion {
    /// Each comes after the terms that feed it.
    pub terms: Vec<Term>,
    /// Whether one join's groups have several ways to later joins, so that it may be crossed twice.
    pub branches: bool,
    /// Whether a specification or a guard in it reads variables, so that no two tokens are alike.
    pub reads_vars: bool,
}

/// An AND for a join, or an OR for a merge or decision after one.
pub struct Term {
    pub control: ControlId,
    /// For each incoming edge, the term whose groups come along it.
    pub feeders: Vec<Option<TermId>>,
    /// The terms that it feeds, each with the operand that it is there.
    pub uses: Vec<(TermId, usize)>,
    /// Whether one of its edges ends at an input queue.
    pub delivers: bool,
    pub and: Option<And>,
}

pub struct And {
    pub specification: Option<Expression>,
    /// The names of the first operands. Where there are any, the rest only synchronise.
    pub names: Vec<Arc<str>>,
    pub keys: Vec<Key>,
    /// Whether no other join comes before or after it.
    pub stands_alone: bool,
}

/// Operands that the specification wants equal, each with the expressions that it compares.
pub type Key = BTreeMap<usize, Vec<Expression>>;

/// One incoming edge of a join.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct JoinEntry {
    pub engine: PullEngineId,
    pub term: TermId,
    pub operand: usize,
}

impl ActivityFactory<'_> {
    pub(super) fn parse_join_specifications(&mut self) -> HashMap<ControlId, Expression> {
        let mut entry_names: HashMap<&str, Vec<&str>> = HashMap::new();
        for edge in &self.activity.edges {
            if let Some(pin) = &edge.to.pin {
                entry_names.entry(&edge.to.node.text).or_default().push(&pin.text);
            }
        }
        let mut specifications = HashMap::new();
        for node in &self.activity.nodes {
            let name = node.name.text.as_str();
            if let NodeKind::Join { specification: Some(source) } = &node.kind
                && let Some(&(Place::Control(join), _)) = self.nodes.get(name)
            {
                let variables = entry_names.remove(name).unwrap_or_default();
                let remedy = format!("name an edge's entry, as in `-> {name}.NAME`");
                specifications.extend(
                    self.condition(source, &variables, &remedy).map(|parsed| (join, parsed)),
                );
            }
        }
        specifications
    }
}

impl Plan {
    pub(super) fn create_pull_engines(
        &mut self,
        mut specifications: HashMap<ControlId, Expression>,
    ) {
        let order = self.controls_in_order();
        let (pulled, regions) = self.pull_regions(&order);
        let mut engines = HashMap::new();
        for &id in order.iter().filter(|&&id| pulled[id]) {
            let engine = *engines.entry(regions.find(id)).or_insert_with(|| {
                self.pull_engines.push(JoinCriterion::default());
                self.pull_engines.len() - 1
            });
            self.add_term(engine, id, specifications.remove(&id));
        }
        for criterion in &mut self.pull_engines {
            criterion.mark_nesting();
        }
    }

    /// Which control nodes are joins or come after one, and which of them belong together.
    fn pull_regions(&self, order: &[ControlId]) -> (Vec<bool>, UnionFind<ControlId>) {
        let mut pulled: Vec<_> =
            self.controls.iter().map(|control| control.kind == ControlKind::Join).collect();
        let mut regions = UnionFind::new(self.controls.len());
        let mut first_to_deliver = HashMap::new();
        for &id in order {
            if !pulled[id] {
                continue;
            }
            for &edge in &self.controls[id].outgoing {
                let neighbour = match self.edges[edge].target {
                    Target::Control(next) => next,
                    Target::Queue(queue) => *first_to_deliver.entry(queue).or_insert(id),
                };
                pulled[neighbour] = true;
                regions.union(id, neighbour);
            }
        }
        (pulled, regions)
    }

    fn add_term(&mut self, engine: PullEngineId, id: ControlId, specification: Option<Expression>) {
        let term = self.pull_engines[engine].terms.len();
        self.controls[id].term = Some((engine, term));
        let guards =
            self.controls[id].outgoing.iter().filter_map(|&edge| match &self.edges[edge].guard {
                Some(Guard::Test(guard)) => Some(guard),
                _ => None,
            });
        self.pull_engines[engine].reads_vars |=
            guards.chain(&specification).any(|condition| condition.reads.vars.is_some());
        let and = (self.controls[id].kind == ControlKind::Join).then(|| {
            // Unnamed entries add nothing to a named group, so the search starts from named ones.
            let incoming = &mut self.controls[id].incoming;
            incoming.sort_by_key(|&edge| self.edges[edge].entry_name.is_none());
            for (operand, &edge) in incoming.iter().enumerate() {
                self.edges[edge].subscriber = Some(JoinEntry { engine, term, operand });
            }
            let names: Vec<_> =
                incoming.iter().filter_map(|&edge| self.edges[edge].entry_name.clone()).collect();
            let keys = specification
                .as_ref()
                .map(|specification| keys(specification, &names))
                .unwrap_or_default();
            And { specification, names, keys, stands_alone: false }
        });
        let control = &self.controls[id];
        let feeders: Vec<_> = (control.incoming.iter())
            .map(|&edge| match self.edges[edge].source {
                Source::Control(before) => self.controls[before].term.map(|(_, term)| term),
                Source::Queue(_) => None,
            })
            .collect();
        let delivers =
            control.outgoing.iter().any(|&edge| self.edges[edge].target.control().is_none());
        let terms = &mut self.pull_engines[engine].terms;
        for (operand, feeder) in feeders.iter().enumerate() {
            if let Some(feeder) = *feeder {
                terms[feeder].uses.push((term, operand));
            }
        }
        terms.push(Term { control: id, feeders, uses: Vec::new(), delivers, and });
    }
}

impl JoinCriterion {
    fn mark_nesting(&mut self) {
        let mut reaches_join = vec![false; self.terms.len()];
        for (id, term) in self.terms.iter_mut().enumerate().rev() {
            let ways_to_joins = term.uses.iter().filter(|&&(next, _)| reaches_join[next]).count();
            let feeds_join = ways_to_joins > 0;
            self.branches |= ways_to_joins > 1;
            reaches_join[id] = feeds_join || term.and.is_some();
            if let Some(and) = &mut term.and {
                and.stands_alone = !feeds_join && term.feeders.iter().all(Option::is_none);
            }
        }
    }
}

/// `a.id == b.id && b.id == c.id` is one key over three operands. Keys over the same operands are
/// one key of several parts.
fn keys(specification: &Expression, names: &[Arc<str>]) -> Vec<Key> {
    let sides = specification.equalities().concat();
    let mut classes = UnionFind::new(sides.len());
    for (index, side) in sides.iter().enumerate() {
        classes.union(index, index ^ 1);
        if let Some(twin) = sides[..index].iter().position(|earlier| earlier.same_as(side)) {
            classes.union(index, twin);
        }
    }
    let mut members: BTreeMap<usize, BTreeMap<usize, Expression>> = BTreeMap::new();
    for (index, side) in sides.into_iter().enumerate() {
        if let Some(operand) = names.iter().position(|name| side.variables() == [&**name]) {
            members.entry(classes.find(index)).or_default().entry(operand).or_insert(side);
        }
    }
    let mut keys: BTreeMap<Vec<usize>, Key> = BTreeMap::new();
    for class in members.into_values().filter(|class| class.len() > 1) {
        let key = keys.entry(class.keys().copied().collect()).or_default();
        for (operand, side) in class {
            key.entry(operand).or_default().push(side);
        }
    }
    keys.into_values().collect()
}
