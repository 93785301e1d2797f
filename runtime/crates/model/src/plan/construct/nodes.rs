//! Creates an activity's parameters, stable nodes and control nodes.

use std::collections::HashSet;

use super::factory::{ActivityFactory, Place};
use crate::{
    native::{self, Node, NodeKind},
    plan::{
        activity::Parameter,
        edges::{ControlKind, ControlNode},
        queues::Pin,
        stable::{Action, Role},
    },
};

pub(super) fn create_parameters(factory: &mut ActivityFactory<'_>) {
    let activity = factory.activity;
    for (index, input) in activity.inputs.iter().enumerate() {
        let (parameter, pin) = create_parameter(factory, input, Role::Input(index));
        factory.plan.add_output_queue(parameter.node, pin);
        factory.inputs.insert(&input.name.text, parameter.node);
        factory.plan.inputs.push(parameter);
    }
    for (index, output) in activity.outputs.iter().enumerate() {
        let (parameter, pin) = create_parameter(factory, output, Role::Output(index));
        factory.plan.add_input_queue(parameter.node, pin);
        factory.outputs.insert(&output.name.text, parameter.node);
        factory.plan.outputs.push(parameter);
    }
    for parameters in [&activity.inputs, &activity.outputs] {
        let mut names = HashSet::new();
        let mut keys = HashSet::new();
        for parameter in parameters {
            let name = parameter.name.text.as_str();
            let key = parameter.key();
            let repeated = match (names.insert(name), keys.insert(key)) {
                (true, true) => continue,
                (false, _) => name,
                (true, false) => key,
            };
            let message = format!("two parameters are named `{repeated}`");
            factory.findings.error("duplicate_name", parameter.name.span, message, "rename one");
        }
    }
}

fn create_parameter(
    factory: &mut ActivityFactory<'_>,
    declared: &native::Parameter,
    role: Role,
) -> (Parameter, Pin) {
    let native::Parameter { name, type_name, optional, many, .. } = declared;
    let value_type =
        type_name.as_ref().and_then(|name| factory.catalog.types.resolve(name, factory.findings));
    let pin = Pin { value_type: value_type.clone(), span: name.span, ..Pin::default() };
    let node = factory.plan.add_node(&name.text, None, role);
    (
        Parameter {
            key: declared.key().into(),
            node,
            value_type,
            optional: *optional,
            many: *many,
        },
        pin,
    )
}

pub(super) fn create_nodes(factory: &mut ActivityFactory<'_>) {
    for node in &factory.activity.nodes {
        let name = node.name.text.as_str();
        if factory.inputs.contains_key(name) || factory.outputs.contains_key(name) {
            let message = format!("`{name}` is both a node and a parameter");
            factory.findings.error("duplicate_name", node.name.span, message, "rename one");
            factory.nodes.insert(name, (Place::Invalid, node));
            continue;
        }
        let place = match node.kind {
            NodeKind::Invalid => Place::Invalid,
            NodeKind::Decision => create_control(factory, node, ControlKind::Decision),
            NodeKind::Merge => create_control(factory, node, ControlKind::Merge),
            NodeKind::Fork => create_control(factory, node, ControlKind::Fork),
            NodeKind::Join { .. } => create_control(factory, node, ControlKind::Join),
            _ => create_stable(factory, node),
        };
        factory.nodes.insert(name, (place, node));
    }
}

fn create_control(factory: &mut ActivityFactory<'_>, node: &Node, kind: ControlKind) -> Place {
    let name = node.name.text.as_str().into();
    let span = node.name.span;

    factory.plan.controls.push(ControlNode {
        name,
        kind,
        incoming: Vec::new(),
        outgoing: Vec::new(),
        rank: 0,
        shortcut: None,
        term: None,
        regions: Vec::new(),
        span,
    });
    Place::Control(factory.plan.controls.len() - 1)
}

fn create_stable(factory: &mut ActivityFactory<'_>, node: &Node) -> Place {
    let role = match node.kind {
        NodeKind::Initial => Role::Initial,
        NodeKind::Final => Role::ActivityFinal,
        NodeKind::FlowFinal => Role::FlowFinal,
        NodeKind::Buffer => Role::Buffer { in_cycle: false },
        NodeKind::DataStore => Role::DataStore,
        // An action's behavior depends on its pins, which come from the edges.
        _ => Role::Action(Action { concurrency: node.concurrency, ..Action::default() }.into()),
    };
    let id = factory.plan.add_node(&node.name.text, node.label.as_deref(), role);
    let pin = Pin { span: node.name.span, ..Pin::default() };
    match node.kind {
        NodeKind::Initial => {
            factory.plan.add_output_queue(id, pin);
        }
        NodeKind::Buffer => {
            factory.plan.add_input_queue(id, pin.clone());
            factory.plan.add_output_queue(id, pin);
        }
        NodeKind::Final | NodeKind::FlowFinal | NodeKind::Choice { .. } | NodeKind::DataStore => {
            factory.plan.add_input_queue(id, pin);
        }
        _ => {}
    }
    Place::Stable(id)
}
