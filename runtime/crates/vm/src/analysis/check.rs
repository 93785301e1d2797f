//! Searches each activity of a model within a budget, callees before their callers.

use advm_model::{
    diagnostic::{Finding, Findings},
    native::Definition,
    plan::{Behavior, Plan, Program, compile},
};
use petgraph::{algo::kosaraju_scc, graph::DiGraph};

use crate::analysis::{
    moves::Moves,
    report::{Report, too_large},
    returns::Returns,
    search::Search,
    skeleton::Skeleton,
};
use crate::work::Allowance;

/// Work is counted in the queues and executions of the states visited, so findings don't depend on
/// the machine.
const BUDGET_PER_ACTIVITY: usize = 250_000;
const BUDGET_PER_MODEL: usize = 750_000;
/// What an activity gets even when those before it have used up the model's budget.
const LEAST_BUDGET: usize = 500;
/// A recursive activity is searched this many times even when the budget is used up.
const LEAST_ROUNDS: usize = 3;
/// In nodes and edges. Beyond it, even building the skeleton would take too long.
const LARGEST_MODEL: usize = 60_000;

/// Warnings about the runs of each activity.
pub fn check(definition: &Definition, program: &[Plan]) -> Vec<Finding> {
    let mut findings = Findings::default();
    let activities = &definition.activities;
    let size: usize = activities.iter().map(|it| it.nodes.len() + it.edges.len()).sum();
    let Some((skeletons, plans)) =
        (size <= LARGEST_MODEL).then(|| strip(definition, program)).flatten()
    else {
        too_large(definition, &mut findings);
        return findings.list;
    };
    let mut returns = Returns::of_program(&plans);
    let mut left = BUDGET_PER_MODEL;
    for (group, is_recursive) in callees_first(&plans) {
        let moves_of = |&it: &usize| Moves::new(&plans[it], &skeletons[it], &activities[it]);
        let all_moves: Vec<_> = group.iter().map(moves_of).collect();
        // A recursion's endings grow from those of its base cases, until a round adds none.
        let mut searches = Vec::new();
        for round in 1.. {
            let mut has_grown = false;
            searches.clear();
            for (&index, moves) in group.iter().zip(&all_moves) {
                let budget = left.clamp(LEAST_BUDGET, BUDGET_PER_ACTIVITY);
                let found = Search::new(moves, &returns, index, budget).run();
                let setup = if round > 1 { plans[index].edges.len() } else { 0 };
                left = left.saturating_sub(found.spent + setup);
                has_grown |= returns[index].learn(&found.endings, found.is_complete);
                searches.push(found);
            }
            if !(has_grown && is_recursive) {
                for &index in &group {
                    has_grown |= returns[index].assume_an_ending();
                }
            }
            if !(has_grown && is_recursive) {
                break;
            }
            if left == 0 && round >= LEAST_ROUNDS {
                for (&index, found) in group.iter().zip(&mut searches) {
                    found.is_complete = false;
                    found.gave_up = true;
                    returns[index].assume_an_ending();
                }
                break;
            }
        }
        for (moves, found) in all_moves.iter().zip(&searches) {
            findings.activity = Some(moves.original.name.text.clone());
            Report { moves, findings: &mut findings }.write(found);
        }
    }
    findings.list
}

fn strip(definition: &Definition, program: &[Plan]) -> Option<(Vec<Skeleton>, Program)> {
    let stripped = definition.activities.iter().zip(program);
    let allowance = Allowance::of_seconds(1);
    let (skeletons, activities) =
        stripped.map(|(it, plan)| Skeleton::of(it, plan, allowance)).unzip();
    let definition = Definition { activities, ..Definition::default() };
    Some((skeletons, compile(&definition, false, &mut Findings::default()).program?))
}

/// The activities that call each other, and whether there is such a call.
fn callees_first(program: &[Plan]) -> Vec<(Vec<usize>, bool)> {
    let mut calls = DiGraph::<(), (), usize>::default();
    let activities: Vec<_> = program.iter().map(|_| calls.add_node(())).collect();
    for (plan, &caller) in program.iter().zip(&activities) {
        for action in plan.nodes.iter().filter_map(|node| node.action()) {
            if let Behavior::Call(call) = &action.behavior {
                calls.add_edge(caller, activities[call.callee], ());
            }
        }
    }
    let groups = kosaraju_scc(&calls).into_iter().map(|group| {
        let is_recursive = group.len() > 1 || calls.contains_edge(group[0], group[0]);
        (group.iter().map(|activity| activity.index()).collect(), is_recursive)
    });
    groups.collect()
}
