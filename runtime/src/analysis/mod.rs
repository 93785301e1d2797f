//! Finds hangs before they happen.
//!
//! `skeleton` strips a model of its data: every action becomes work that ends when it is told to,
//! and every guard a question. `search` answers those in all the ways that matter, on the same `vm`
//! that runs instances, and `report` puts what it found into the diagram's words.

mod facts;
mod moves;
mod report;
mod search;
mod skeleton;

use std::collections::BTreeSet;

use advm_protocol::{Value, Values};
use petgraph::{algo::kosaraju_scc, graph::DiGraph};

use self::{moves::Moves, report::Report, search::Search, skeleton::Skeleton};
use crate::{
    diagnostic::{Finding, Findings},
    model::Definition,
    plan::{self, Behavior, Plan},
};

/// Work is counted in the queues and executions of the states visited, so verdicts don't depend on
/// the machine.
const BUDGET_PER_ACTIVITY: usize = 250_000;
const BUDGET_PER_MODEL: usize = 750_000;
/// What an activity gets even when those before it have used up the model's budget.
const LEAST_BUDGET: usize = 500;
/// In nodes and edges. Beyond it, even building the skeleton would take too long.
const LARGEST_MODEL: usize = 60_000;

/// Warnings about the runs of each activity.
pub(crate) fn check(definition: &Definition, program: &[Plan]) -> Vec<Finding> {
    let mut findings = Findings::default();
    let activities = &definition.activities;
    let size: usize = activities.iter().map(|it| it.nodes.len() + it.edges.len()).sum();
    let Some((skeletons, plans)) =
        (size <= LARGEST_MODEL).then(|| strip(definition, program)).flatten()
    else {
        report::too_large(definition, &mut findings);
        return findings.list;
    };
    // By activity: the sets of outputs that it can end with.
    let mut endings: Vec<Vec<Values>> = plans
        .iter()
        .map(|plan| vec![plan.outputs.iter().map(|it| (it.key.clone(), Value::NULL)).collect()])
        .collect();
    let mut left = BUDGET_PER_MODEL;
    for index in callees_first(program) {
        let moves = Moves::new(&plans[index], &skeletons[index], &activities[index], &endings);
        let budget = left.clamp(LEAST_BUDGET, BUDGET_PER_ACTIVITY);
        let found = Search::new(&moves, budget).run();
        left = left.saturating_sub(found.spent);
        findings.activity = Some(activities[index].name.text.clone());
        Report { moves: &moves, findings: &mut findings }.write(&found);
        if found.is_complete && !found.endings.is_empty() {
            let filled =
                |keys: &BTreeSet<_>| keys.iter().cloned().map(|key| (key, Value::NULL)).collect();
            endings[index] = found.endings.iter().map(filled).collect();
        }
    }
    findings.list
}

fn strip(definition: &Definition, program: &[Plan]) -> Option<(Vec<Skeleton>, plan::Program)> {
    let stripped = definition.activities.iter().zip(program);
    let (skeletons, activities) = stripped.map(|(it, plan)| Skeleton::of(it, plan)).unzip();
    let definition = Definition { types: Vec::new(), activities };
    Some((skeletons, plan::compile(&definition, false, &mut Findings::default()).program?))
}

fn callees_first(program: &[Plan]) -> Vec<usize> {
    let mut calls = DiGraph::<(), (), usize>::default();
    let activities: Vec<_> = program.iter().map(|_| calls.add_node(())).collect();
    for (plan, &caller) in program.iter().zip(&activities) {
        for action in plan.nodes.iter().filter_map(|node| node.action()) {
            if let Behavior::Call(call) = &action.behavior {
                calls.add_edge(caller, activities[call.callee], ());
            }
        }
    }
    kosaraju_scc(&calls).into_iter().flatten().map(|activity| activity.index()).collect()
}
