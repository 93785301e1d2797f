//! Matches a call's pins with the parameters of its activity.

use std::{collections::HashMap, sync::Arc};

use super::{factory::ActivityFactory, pins::Pins};
use crate::{
    diagnostic::quoted_list,
    native::{Node, Parameter, Placement, Text},
    plan::{
        queues::Pin,
        stable::{Behavior, Call},
    },
};

pub(super) fn call_behavior(
    factory: &mut ActivityFactory<'_>,
    node: &Node,
    name: &Text,
    placement: &Placement,
    pins: &mut Pins,
) -> Option<Behavior> {
    let Some(&(index, callee)) = factory.catalog.activities.get(name.text.as_str()) else {
        let suggestion =
            factory.findings.suggestion(&name.text, factory.catalog.activities.keys().copied());
        let message = format!("there is no activity `{name}`{suggestion}");
        factory.findings.error(
            "unknown_activity",
            name.span,
            message,
            "correct the name, or add the activity to this file",
        );
        return None;
    };
    let inputs = match_parameters(factory, name, "input", &callee.inputs, &mut pins.inputs);
    let outputs = match_parameters(factory, name, "output", &callee.outputs, &mut pins.outputs);
    let connected: HashMap<_, _> = inputs.iter().cloned().collect();
    let missing =
        |input: &&Parameter| !input.optional && !connected.contains_key(input.name.text.as_str());
    for input in callee.inputs.iter().filter(missing).filter(|_| factory.all_edges_known) {
        let message = format!("`{}` calls `{name}` without its input `{}`", node.name, input.name);
        let help =
            format!("lead an edge to `{}.{}`, or make the input `optional`", node.name, input.name);
        factory.findings.error("missing_input", node.name.span, message, help);
    }
    Some(Behavior::Call(Call { callee: index, placement: placement.clone(), inputs, outputs }))
}

/// Pairs pins with their parameters' keys. A pin without a type takes its parameter's.
fn match_parameters(
    factory: &mut ActivityFactory<'_>,
    callee: &Text,
    side: &str,
    parameters: &[Parameter],
    pins: &mut [Pin],
) -> Vec<(Arc<str>, Arc<str>)> {
    let names = || parameters.iter().map(|parameter| parameter.name.text.as_str());
    let by_name: HashMap<_, _> = names().zip(parameters).collect();
    let mut keys = Vec::new();
    for pin in pins {
        let Some(name) = pin.name.clone() else { continue };
        let Some(parameter) = by_name.get(&*name) else {
            let suggestion = factory.findings.suggestion(&name, names());
            let message = format!("`{callee}` has no {side} `{name}`{suggestion}");
            factory.findings.error(
                "unknown_pin",
                pin.span,
                message,
                format!("its {side}s are: {}", quoted_list(names())),
            );
            continue;
        };
        let type_name = if parameter.many {
            Some(&Text::new("list", pin.span))
        } else {
            parameter.type_name.as_ref()
        };
        match (&pin.value_type, type_name.and_then(|name| factory.catalog.types.get(name))) {
            (None, theirs) => pin.value_type = theirs,
            (Some(ours), Some(theirs)) => {
                let (from, to) = if side == "input" { (ours, &theirs) } else { (&theirs, ours) };
                if !from.agrees_with(to) {
                    let message = format!(
                        "the pin `{name}` has the type {ours}, but that {side} of `{callee}` has {theirs}"
                    );
                    factory.report_mismatch(ours, ours.declared_at, message);
                }
            }
            (Some(_), None) => {}
        }
        keys.push((name, parameter.key().into()));
    }
    keys
}
