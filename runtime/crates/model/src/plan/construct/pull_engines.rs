//! Creates pull engines and their join criteria (sections IV.E and IV.F).
//!
//! The paper has an engine for each input queue. Here, engines whose criteria share a term are one
//! engine: only then can "the oldest combination that some path accepts" be decided in one place.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use petgraph::unionfind::UnionFind;

use super::{
    expressions::parse_condition,
    factory::{ActivityFactory, Place},
};
use crate::{
    expr::Expression,
    native::NodeKind,
    plan::{
        activity::Plan,
        criterion::{And, JoinCriterion, JoinEntry, Key, Term},
        edges::{ControlKind, Guard, Source, Target},
        ids::{ControlId, PullEngineId},
    },
};

pub(super) fn parse_join_specifications(
    factory: &mut ActivityFactory<'_>,
) -> HashMap<ControlId, Expression> {
    let mut entry_names: HashMap<&str, Vec<&str>> = HashMap::new();
    for edge in &factory.activity.edges {
        if let Some(pin) = &edge.to.pin {
            entry_names.entry(&edge.to.node.text).or_default().push(&pin.text);
        }
    }
    let mut specifications = HashMap::new();
    for node in &factory.activity.nodes {
        let name = node.name.text.as_str();
        if let NodeKind::Join { specification: Some(source) } = &node.kind
            && let Some(&(Place::Control(join), _)) = factory.nodes.get(name)
        {
            let variables = entry_names.remove(name).unwrap_or_default();
            let remedy = format!("name an edge's entry, as in `-> {name}.NAME`");
            specifications.extend(
                parse_condition(factory, source, &variables, &remedy).map(|parsed| (join, parsed)),
            );
        }
    }
    specifications
}

pub(super) fn create_pull_engines(
    plan: &mut Plan,
    mut specifications: HashMap<ControlId, Expression>,
) {
    let order = plan.controls_in_order();
    let (pulled, regions) = pull_regions(plan, &order);
    let mut engines = HashMap::new();
    for &id in order.iter().filter(|&&id| pulled[id]) {
        let engine = *engines.entry(regions.find(id)).or_insert_with(|| {
            plan.pull_engines.push(JoinCriterion::default());
            plan.pull_engines.len() - 1
        });
        add_term(plan, engine, id, specifications.remove(&id));
    }
    for criterion in &mut plan.pull_engines {
        mark_nesting(criterion);
    }
}

/// Marks the control nodes that are joins or come after one, and groups those that share an engine.
fn pull_regions(plan: &Plan, order: &[ControlId]) -> (Vec<bool>, UnionFind<ControlId>) {
    let mut pulled: Vec<_> =
        plan.controls.iter().map(|control| control.kind == ControlKind::Join).collect();
    let mut regions = UnionFind::new(plan.controls.len());
    let mut first_to_deliver = HashMap::new();
    for &id in order {
        if !pulled[id] {
            continue;
        }
        for &edge in &plan.controls[id].outgoing {
            let neighbour = match plan.edges[edge].target {
                Target::Control(next) => next,
                Target::Queue(queue) => *first_to_deliver.entry(queue).or_insert(id),
            };
            pulled[neighbour] = true;
            regions.union(id, neighbour);
        }
    }
    (pulled, regions)
}

fn add_term(
    plan: &mut Plan,
    engine: PullEngineId,
    id: ControlId,
    specification: Option<Expression>,
) {
    let term = plan.pull_engines[engine].terms.len();
    plan.controls[id].term = Some((engine, term));
    let guards =
        plan.controls[id].outgoing.iter().filter_map(|&edge| match &plan.edges[edge].guard {
            Some(Guard::Test(guard)) => Some(guard),
            _ => None,
        });
    plan.pull_engines[engine].reads_vars |=
        guards.chain(&specification).any(|condition| condition.reads.vars.is_some());
    let and = (plan.controls[id].kind == ControlKind::Join).then(|| {
        // Unnamed entries add nothing to a named group, so the search starts from named ones.
        let incoming = &mut plan.controls[id].incoming;
        incoming.sort_by_key(|&edge| plan.edges[edge].entry_name.is_none());
        for (operand, &edge) in incoming.iter().enumerate() {
            plan.edges[edge].subscriber = Some(JoinEntry { engine, term, operand });
        }
        let names: Vec<_> =
            incoming.iter().filter_map(|&edge| plan.edges[edge].entry_name.clone()).collect();
        let keys = specification
            .as_ref()
            .map(|specification| keys(specification, &names))
            .unwrap_or_default();
        And { specification, names, keys, stands_alone: false }
    });
    let control = &plan.controls[id];
    let feeders: Vec<_> = (control.incoming.iter())
        .map(|&edge| match plan.edges[edge].source {
            Source::Control(before) => plan.controls[before].term.map(|(_, term)| term),
            Source::Queue(_) => None,
        })
        .collect();
    let delivers = control.outgoing.iter().any(|&edge| plan.edges[edge].target.control().is_none());
    let terms = &mut plan.pull_engines[engine].terms;
    for (operand, feeder) in feeders.iter().enumerate() {
        if let Some(feeder) = *feeder {
            terms[feeder].uses.push((term, operand));
        }
    }
    terms.push(Term { control: id, feeders, uses: Vec::new(), delivers, and });
}

fn mark_nesting(criterion: &mut JoinCriterion) {
    let mut reaches_join = vec![false; criterion.terms.len()];
    for (id, term) in criterion.terms.iter_mut().enumerate().rev() {
        let ways_to_joins = term.uses.iter().filter(|&&(next, _)| reaches_join[next]).count();
        let feeds_join = ways_to_joins > 0;
        criterion.branches |= ways_to_joins > 1;
        reaches_join[id] = feeds_join || term.and.is_some();
        if let Some(and) = &mut term.and {
            and.stands_alone = !feeds_join && term.feeders.iter().all(Option::is_none);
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
