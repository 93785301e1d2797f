//! The options `set` and `each`, which every action takes.

use std::{collections::HashSet, sync::Arc};

use super::{
    expressions::{parse_expression, report_undeclared},
    factory::ActivityFactory,
    pins::{Pins, named},
};
use crate::{
    diagnostic::quoted_list,
    expr::Expression,
    native::{ERROR_PIN, INPUT, Node, NodeKind, SIGNAL_PIN, Text, VARS},
    plan::queues::Pin,
};

const LIST: &str = "list";

/// Parses `set`. Each result that it reads becomes an output pin, even without an edge.
pub(super) fn parse_assignments(
    factory: &mut ActivityFactory<'_>,
    node: &Node,
    pins: &mut Pins,
) -> Vec<(Arc<str>, Expression)> {
    let mut assignments = Vec::new();
    for (variable, source) in &node.set {
        if factory.plan.vars.get(&variable.text).is_none() {
            let known: Vec<_> = factory.plan.vars.iter().map(|(name, _)| name.into()).collect();
            report_undeclared(factory, VARS, variable, &known);
        }
        add_read_results(factory, node, source, pins);
        let pins = named(&pins.inputs).chain(named(&pins.outputs));
        let variables: Vec<_> = pins.map(|(name, _)| &**name).collect();
        let remedy = "`set` reads the action's pins; put 'quotes' around a string";
        let expression = parse_expression(factory, source, &variables, remedy);
        assignments.extend(expression.map(|parsed| (variable.text.as_str().into(), parsed)));
    }
    assignments
}

fn add_read_results(factory: &ActivityFactory<'_>, node: &Node, source: &Text, pins: &mut Pins) {
    let Ok(expression) = Expression::parse(&source.text, |_| false) else { return };
    let names = |pins: &[Pin]| named(pins).map(|(name, _)| name.clone()).collect();
    let inputs: HashSet<_> = names(&pins.inputs);
    let outputs = names(&pins.outputs);
    for name in expression.variables().iter().map(String::as_str) {
        let is_result = match &node.kind {
            NodeKind::Eval(results) => results.iter().any(|(pin, _)| pin.text == name),
            NodeKind::Accept { .. } => name == SIGNAL_PIN,
            NodeKind::Call { activity, launch, .. } if !launch.asynchronous => {
                let callee = factory.catalog.activities.get(activity.text.as_str());
                let mut outputs = callee.into_iter().flat_map(|(_, callee)| &callee.outputs);
                outputs.any(|output| output.name.text == name)
            }
            // Nothing says what a task yields, so any name that means nothing else may be one.
            NodeKind::Task { launch, .. } | NodeKind::Http { launch, .. } => {
                !launch.asynchronous
                    && !inputs.contains(name)
                    && factory.plan.vars.get(name).is_none()
                    && ![VARS, INPUT, ERROR_PIN].contains(&name)
            }
            _ => false,
        };
        if is_result && !outputs.contains(name) {
            pins.outputs.push(Pin::named(&Text::new(name, source.span)));
        }
    }
}

/// Returns the pin that `each` names.
///
/// With `each`, the declared types of that pin and of the outputs describe one element. A plain
/// `list` is taken to describe the whole list instead, so it is dropped here.
pub(super) fn expanded_pin(
    factory: &mut ActivityFactory<'_>,
    node: &Node,
    pins: &mut Pins,
) -> Option<Arc<str>> {
    let each = node.each.as_ref()?;
    if node.kind.launch().asynchronous {
        let message = format!("`{}` can't collect results that it doesn't wait for", node.name);
        let help = "write `async: false`, or call an activity that starts one element's work";
        factory.findings.error("bad_node", each.span, message, help);
    }
    let names = || named(&pins.inputs).map(|(name, _)| &**name);
    if factory.all_edges_known && !names().any(|name| name == each.text) {
        let suggestion = factory.findings.suggestion(&each.text, names());
        let message =
            format!("no edge enters `{}.{each}`, which `each` names{suggestion}", node.name);
        let help =
            format!("lead the list to that pin; the input pins are: {}", quoted_list(names()));
        factory.findings.error("unknown_pin", each.span, message, help);
    }
    let list_pin = pins.inputs.iter_mut().filter(|pin| pin.name.as_deref() == Some(&each.text));
    for pin in list_pin.chain(&mut pins.outputs) {
        pin.value_type.take_if(|declared| declared.name() == LIST);
    }
    Some(each.text.as_str().into())
}

/// Gives the pins of an action with `each` the types that its edges see.
pub(super) fn type_lists(factory: &ActivityFactory<'_>, each: &Arc<str>, pins: &mut Pins) {
    for pin in pins.inputs.iter_mut().filter(|pin| pin.name.as_ref() == Some(each)) {
        pin.value_type = None;
    }
    for pin in pins.outputs.iter_mut().filter(|pin| pin.name.is_some()) {
        pin.value_type = factory.catalog.types.get(&Text::new(LIST, pin.span));
    }
}
