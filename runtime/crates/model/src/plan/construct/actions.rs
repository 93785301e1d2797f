//! Gives each action its behavior, now that the edges have given it pins.

use std::{collections::HashMap, mem, sync::Arc};

use super::{
    calls::call_behavior,
    expressions::parse_expression,
    factory::{ActivityFactory, Place},
    options::{expanded_pin, parse_assignments, type_lists},
    pins::{Pins, named},
};
use crate::{
    expr::Expression,
    native::{
        ERROR_PIN, Launch, Node, NodeKind, PinType, RECEIVER_PIN, SIGNAL_PIN, TaskOptions, Text,
    },
    plan::{
        ids::NodeId,
        queues::Pin,
        stable::{Behavior, Role, Timer},
        task::{ANSWER_PIN, TaskInfo, TaskPlan},
        types::Type,
    },
};

pub(super) fn create_behaviors(factory: &mut ActivityFactory<'_>) {
    for node in &factory.activity.nodes {
        if let Some(&(Place::Stable(id), _)) = factory.nodes.get(node.name.text.as_str()) {
            create_behavior(factory, id, node);
        }
    }
}

fn create_behavior(factory: &mut ActivityFactory<'_>, id: NodeId, node: &Node) {
    let queues = factory.plan.nodes[id].outputs.clone();
    let outputs = queues.iter().map(|&queue| factory.plan.output_queues[queue].pin.clone());
    let mut pins =
        Pins { inputs: factory.plan.nodes[id].inputs.clone(), outputs: outputs.collect() };
    declare_types(factory, node, &node.input_types, &mut pins.inputs, true);
    let unconnected = declare_types(factory, node, &node.output_types, &mut pins.outputs, false);
    let is_error = |pin: &Pin| pin.name.as_deref() == Some(ERROR_PIN) && node.kind.is_action();
    let error_slot = pins.outputs.iter().position(is_error);
    let error_pin = error_slot.map(|slot| mem::take(&mut pins.outputs[slot]));
    check_launch(factory, node, &pins, error_pin.as_ref());
    if matches!(node.kind, NodeKind::Task { .. } | NodeKind::Http { .. } | NodeKind::Accept { .. })
    {
        pins.outputs.extend(unconnected.into_iter().filter(|pin| !is_error(pin)));
    }
    let set = parse_assignments(factory, node, &mut pins);
    let each = expanded_pin(factory, node, &mut pins);
    let behavior = behavior_of(factory, id, node, &mut pins);
    let results = named(&pins.outputs).map(|(name, _)| name.clone()).collect();
    let result_types = typed(&pins.outputs).collect();
    let element_type = typed(&pins.inputs).find(|(name, _)| Some(name) == each.as_ref());

    if let Some(each) = &each {
        type_lists(factory, each, &mut pins);
    }
    if let Some((slot, pin)) = error_slot.zip(error_pin) {
        pins.outputs[slot] = pin;
    }
    for (queue, pin) in queues.into_iter().zip(pins.outputs) {
        factory.plan.output_queues[queue].pin = pin;
    }
    factory.plan.nodes[id].inputs = pins.inputs;
    if let (Role::Action(action), Some(behavior)) = (&mut factory.plan.nodes[id].role, behavior) {
        action.behavior = behavior;
        action.launch = node.kind.launch();
        action.each = each;
        action.set = set;
        action.results = results;
        action.result_types = result_types;
        action.element_type = element_type;
        action.error_slot = error_slot;
    }
}

fn typed(pins: &[Pin]) -> impl Iterator<Item = (Arc<str>, Type)> {
    named(pins).filter_map(|(name, pin)| Some((name.clone(), pin.value_type.clone()?)))
}

/// A task's outputs as a form shows them: in the order of `out`, and then in that of the edges.
fn task_outputs(node: &Node, pins: &Pins) -> Vec<(Arc<str>, Option<Type>)> {
    let declared = node.output_types.iter().enumerate();
    let places: HashMap<_, _> = declared.map(|(place, it)| (it.pin.text.as_str(), place)).collect();
    let mut outputs: Vec<_> =
        named(&pins.outputs).map(|(name, pin)| (name.clone(), pin.value_type.clone())).collect();
    outputs.sort_by_key(|(name, _)| places.get(&**name).copied().unwrap_or(usize::MAX));
    outputs
}

fn behavior_of(
    factory: &mut ActivityFactory<'_>,
    id: NodeId,
    node: &Node,
    pins: &mut Pins,
) -> Option<Behavior> {
    let task = |name, options: &TaskOptions, service_call| {
        Behavior::Task(TaskInfo::from(TaskPlan {
            outputs: task_outputs(node, pins),
            options: options.clone(),
            service_call,
            launch: node.kind.launch(),
            ..task_plan(factory, id, name)
        }))
    };
    let passing = match &node.kind {
        NodeKind::Eval(results) => return Some(eval_behavior(factory, node, results, pins)),
        NodeKind::Choice { question } => {
            return Some(choice_behavior(factory, id, node, question, pins));
        }
        NodeKind::Task { name, options, .. } => return Some(task(name.clone(), options, None)),
        NodeKind::Http { call, options, .. } => {
            return Some(task(format!("http:{}", call.service), options, Some(call.clone())));
        }
        NodeKind::Call { activity, placement, .. } => {
            return call_behavior(factory, node, activity, placement, pins);
        }
        NodeKind::Noop => Behavior::Noop,
        NodeKind::Wait(period) => Behavior::Wait(Timer::Fixed(*period)),
        NodeKind::WaitFor(length) => {
            Behavior::Wait(Timer::For(parse_over_inputs(factory, node, length, pins)?))
        }
        NodeKind::WaitUntil(time) => {
            Behavior::Wait(Timer::Until(parse_over_inputs(factory, node, time, pins)?))
        }
        NodeKind::Accept { signal } => {
            check_signal_pins(factory, node, pins);
            let pin = named(&pins.outputs).find(|(name, _)| &***name == SIGNAL_PIN);
            let payload = pin.and_then(|(_, pin)| pin.value_type.clone());
            Behavior::Accept { signal: signal.as_str().into(), payload }
        }
        NodeKind::Send { signal } => {
            check_signal_pins(factory, node, pins);
            Behavior::Send { signal: signal.as_str().into() }
        }
        _ => return None,
    };
    check_passed_types(factory, node, pins);
    Some(passing)
}

/// Gives `pins` their declared types. Returns the declared pins that have no edge.
fn declare_types(
    factory: &mut ActivityFactory<'_>,
    node: &Node,
    declared: &[PinType],
    pins: &mut [Pin],
    input: bool,
) -> Vec<Pin> {
    let mut by_name: HashMap<_, _> =
        pins.iter_mut().filter_map(|pin| Some((pin.name.clone()?, pin))).collect();
    let mut unused = Vec::new();
    for PinType { pin: name, type_name } in declared {
        let value_type = factory.catalog.types.resolve(type_name, factory.findings);
        match by_name.get_mut(name.text.as_str()) {
            Some(pin) => pin.value_type = value_type,
            None if input && factory.all_edges_known => {
                let message =
                    format!("no edge enters `{}.{name}`, so there is no such pin", node.name);
                factory.findings.warn(
                    "loose_end",
                    name.span,
                    message,
                    "lead an edge to it, or remove its type",
                );
            }
            None => unused.push(Pin { value_type, ..Pin::named(name) }),
        }
    }
    unused
}

fn check_launch(
    factory: &mut ActivityFactory<'_>,
    node: &Node,
    pins: &Pins,
    error_pin: Option<&Pin>,
) {
    let launch = node.kind.launch();
    let unheard = error_pin.filter(|_| !launch.is_awaited());
    for pin in pins.outputs.iter().filter(|_| launch.asynchronous).chain(unheard) {
        let Some(name) = &pin.name else { continue };
        let message = format!(
            "`{}` doesn't wait for its result, so `{name}` would never get a value",
            node.name
        );
        let help = "write `async: false`, or remove this edge's pin";
        factory.findings.error("async_output", pin.span, message, help);
    }
}

/// An `accept` or `send` passes values from input pins to output pins of the same name, as a `noop`
/// does. A pin without such a partner is probably a mistake.
fn check_signal_pins(factory: &mut ActivityFactory<'_>, node: &Node, pins: &Pins) {
    let has = |pins: &[Pin], name: &str| named(pins).any(|(other, _)| &**other == name);
    let is_accept = matches!(node.kind, NodeKind::Accept { .. });
    let help = format!("the payload's pin is `{}.{SIGNAL_PIN}`", node.name);
    for (name, pin) in named(&pins.outputs).filter(|_| factory.all_edges_known) {
        if !(has(&pins.inputs, name) || is_accept && &**name == SIGNAL_PIN) {
            let message = format!("`{}` has no value for the pin `{name}`", node.name);
            factory.findings.error("unknown_pin", pin.span, message, help.clone());
        }
    }
    for (name, pin) in named(&pins.inputs).filter(|_| !is_accept && node.set.is_empty()) {
        if ![SIGNAL_PIN, RECEIVER_PIN].contains(&&**name) && !has(&pins.outputs, name) {
            let message = format!("`{}` doesn't send the value of `{name}`", node.name);
            factory.findings.warn("loose_end", pin.span, message, help.clone());
        }
    }
}

fn parse_over_inputs(
    factory: &mut ActivityFactory<'_>,
    node: &Node,
    source: &Text,
    pins: &Pins,
) -> Option<Expression> {
    let variables: Vec<_> = named(&pins.inputs).map(|(name, _)| &**name).collect();
    let remedy = format!("lead an edge to `{}.NAME`, or put 'quotes' around a string", node.name);
    parse_expression(factory, source, &variables, &remedy)
}

/// A `noop`, and each action that is built on one, passes each value on to the pin of the same name.
fn check_passed_types(factory: &mut ActivityFactory<'_>, node: &Node, pins: &Pins) {
    let inputs: HashMap<_, _> = named(&pins.inputs).collect();
    for (name, pin) in named(&pins.outputs) {
        let passed = inputs.get(name).and_then(|input| input.value_type.as_ref());
        if let Some((from, to)) =
            passed.zip(pin.value_type.as_ref()).filter(|(from, to)| !from.agrees_with(to))
        {
            factory.report_mismatch(
                to,
                to.declared_at,
                format!("`{}` passes {from} on to its pin `{name}` of the type {to}", node.name),
            );
        }
    }
}

fn eval_behavior(
    factory: &mut ActivityFactory<'_>,
    node: &Node,
    results: &[(Text, Text)],
    pins: &Pins,
) -> Behavior {
    let computed: HashMap<_, _> =
        results.iter().map(|(pin, source)| (pin.text.as_str(), source)).collect();
    for (name, pin) in named(&pins.outputs).filter(|(name, _)| !computed.contains_key(&***name)) {
        let suggestion =
            factory.findings.suggestion(name, results.iter().map(|(pin, _)| pin.text.as_str()));
        let message = format!("`{}` doesn't compute `{name}`{suggestion}", node.name);
        factory.findings.error(
            "unknown_pin",
            pin.span,
            message,
            format!("add `{name}: …` to its `eval`"),
        );
    }
    let parse = |(pin, source): &(Text, Text)| {
        Some((pin.text.as_str().into(), parse_over_inputs(factory, node, source, pins)?))
    };
    Behavior::Eval(results.iter().filter_map(parse).collect())
}

fn choice_behavior(
    factory: &mut ActivityFactory<'_>,
    id: NodeId,
    node: &Node,
    question: &str,
    pins: &Pins,
) -> Behavior {
    if pins.outputs.is_empty() && factory.all_edges_known {
        let message = format!("the choice `{}` has no answers", node.name);
        let help = format!("add edges like `{} -> next [yes]`", node.name);
        factory.findings.error("bad_node", node.name.span, message, help);
    }
    let choice = TaskPlan {
        question: Some(question.to_owned()),
        answers: named(&pins.outputs).map(|(answer, _)| answer.to_string()).collect(),
        outputs: vec![(ANSWER_PIN.into(), None)],
        ..task_plan(factory, id, format!("{}.{}", factory.plan.name, node.name))
    };
    Behavior::Choice(choice.into())
}

fn task_plan(factory: &ActivityFactory<'_>, id: NodeId, name: String) -> TaskPlan {
    TaskPlan {
        name: name.into(),
        activity: factory.plan.name.clone(),
        node: factory.plan.nodes[id].name.clone(),
        place: id,
        launch: Launch::default(),
        label: factory.plan.nodes[id].label.clone(),
        question: None,
        answers: Vec::new(),
        service_call: None,
        outputs: Vec::new(),
        options: TaskOptions::default(),
    }
}
