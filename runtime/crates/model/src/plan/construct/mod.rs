//! Builds plans from definitions, in the steps of the paper's `createActivity` (section IV).
//!
//! Each step reports what is wrong and goes on, so that an author sees all errors at once.

mod actions;
mod buffers;
mod calls;
mod divisions;
mod edge_checks;
mod edges;
mod expressions;
mod factory;
mod nodes;
mod options;
mod own_signals;
mod paths;
mod pins;
mod pull_engines;
mod regions;
mod type_flow;

pub use factory::TYPE_MISMATCH;

use std::collections::HashSet;

use self::{
    actions::create_behaviors,
    buffers::{connect_stores, find_buffer_cycles, find_stages},
    divisions::check_divisions,
    edge_checks::check_edges,
    edges::create_edges,
    expressions::MAX_EXPRESSION_BYTES,
    factory::{ActivityFactory, Catalog},
    nodes::{create_nodes, create_parameters},
    own_signals::check_own_signals,
    paths::{create_push_engines, find_shortcuts, order_control_nodes, split_fork_join_paths},
    pull_engines::{create_pull_engines, parse_join_specifications},
    regions::{complete_regions, create_regions},
    type_flow::check_types,
};
use super::{
    activity::{Parameter, Plan, Program},
    ids::NodeId,
    stable::Role,
    types::TypeTable,
};
use crate::{
    diagnostic::{Findings, Span},
    native::Definition,
};

pub struct Compiled {
    /// `None` if the findings hold an error.
    pub program: Option<Program>,
    /// The places of the declared types that receive tokens of another type.
    pub conflicting_types: HashSet<Span>,
}

/// With `strict`, a path with both a fork and a join is an error, as in the paper.
pub fn compile(definition: &Definition, strict: bool, findings: &mut Findings) -> Compiled {
    let catalog = Catalog {
        types: TypeTable::new(definition, findings),
        expression_bytes_left: Some(if definition.is_stored {
            usize::MAX
        } else {
            MAX_EXPRESSION_BYTES
        })
        .into(),
        activities: definition
            .activities
            .iter()
            .enumerate()
            .map(|(index, activity)| (activity.name.text.as_str(), (index, activity)))
            .collect(),
    };
    let misread: HashSet<_> =
        findings.errors().filter_map(|error| error.activity.clone()).collect();
    let mut conflicting_types = HashSet::new();
    let mut plans = Vec::new();
    for activity in &definition.activities {
        findings.activity = Some(activity.name.text.clone());
        let mut factory = ActivityFactory::new(activity, &catalog, findings);
        factory.all_edges_known = !misread.contains(&activity.name.text);
        create_activity(&mut factory, strict);
        conflicting_types.extend(factory.conflicting_types);
        plans.push(factory.plan);
    }
    findings.activity = None;
    let valid = findings.errors().next().is_none();
    Compiled { program: valid.then(|| plans.into()), conflicting_types }
}

/// Reads and compiles native text, for callers that need no diagnostics. `None` if it has errors.
pub fn compile_text(source: &str) -> Option<Program> {
    let mut findings = Findings::default();
    let definition = crate::native::read(source, &mut findings);
    compile(&definition, false, &mut findings).program
}

fn create_activity(factory: &mut ActivityFactory<'_>, strict: bool) {
    create_parameters(factory);
    create_nodes(factory);
    create_regions(factory);
    create_edges(factory);
    check_edges(factory);
    connect_stores(factory);
    create_behaviors(factory);
    check_own_signals(factory);
    let specifications = parse_join_specifications(factory);
    if order_control_nodes(factory) {
        check_types(factory);
        check_divisions(factory);
        find_buffer_cycles(&mut factory.plan);
        complete_regions(factory);
        split_fork_join_paths(factory, strict);
        find_stages(&mut factory.plan);
        create_push_engines(&mut factory.plan);
        find_shortcuts(&mut factory.plan);
        create_pull_engines(&mut factory.plan, specifications);
    }
    mark_start_and_end(&mut factory.plan);
}

fn mark_start_and_end(plan: &mut Plan) {
    let starts = |&node: &NodeId| match plan.nodes[node].role {
        Role::Input(_) => plan.output_queues[plan.nodes[node].outputs[0]].edge.is_some(),
        Role::Initial => true,
        _ => plan.nodes[node].starts_itself() && !plan.nodes[node].follows_regions,
    };
    plan.starters = (0..plan.nodes.len()).filter(starts).collect();
    plan.ends_when_filled = !plan.outputs.is_empty()
        && plan.outputs.iter().all(Parameter::is_plain)
        && !plan.nodes.iter().any(|node| matches!(node.role, Role::ActivityFinal));
}
