//! The paper's `createEdge`: connects the nodes, and creates pins as edges name them.

use std::collections::HashMap;

use super::{
    edge_checks::report_competition,
    expressions::parse_condition,
    factory::{ActivityFactory, Place},
    regions::resolve_region,
};
use crate::{
    native::{self, ELSE, End, NodeKind, TOKEN, Text},
    plan::{
        edges::{Edge, Guard, Source, Target},
        ids::{NodeId, QueueId},
        queues::{InputQueue, Pin},
    },
};

#[derive(Default)]
struct NamedPins<'a> {
    inputs: HashMap<(NodeId, &'a str), InputQueue>,
    outputs: HashMap<(NodeId, &'a str), QueueId>,
}

pub(super) fn create_edges(factory: &mut ActivityFactory<'_>) {
    let mut pins = NamedPins::default();
    for edge in &factory.activity.edges {
        let (source, guard) = source_and_guard(factory, edge, &mut pins);
        let target = resolve_target(factory, &edge.to, &mut pins);
        factory
            .stray_pins
            .extend(edge.to.pin.iter().filter(|_| target.is_none()).map(|pin| pin.text.as_str()));
        match source.zip(target) {
            Some((source, target)) => connect(factory, edge, source, target, guard),
            None => factory.all_edges_known = false,
        }
    }
}

fn connect(
    factory: &mut ActivityFactory<'_>,
    edge: &native::Edge,
    source: Source,
    target: Target,
    guard: Option<Guard>,
) {
    let id = factory.plan.edges.len();
    match source {
        Source::Control(control) => factory.plan.controls[control].outgoing.push(id),
        Source::Queue(queue) => {
            if factory.plan.output_queues[queue].edge.replace(id).is_some() {
                report_competition(factory, &edge.from.to_string(), edge.span);
            }
        }
    }
    let mut entry_name = None;
    if let Target::Control(control) = target {
        factory.plan.controls[control].incoming.push(id);
        entry_name = edge.to.pin.as_ref().map(|name| name.text.as_str().into());
    }
    let interrupts = edge.interrupts.as_ref().and_then(|name| resolve_region(factory, name));
    factory.plan.edges.push(Edge {
        source,
        target,
        guard,
        interrupts,
        entry_name,
        subscriber: None,
        span: edge.span,
    });
}

fn source_and_guard<'a>(
    factory: &mut ActivityFactory<'a>,
    edge: &'a native::Edge,
    pins: &mut NamedPins<'a>,
) -> (Option<Source>, Option<Guard>) {
    let from = &edge.from;
    match factory.nodes.get(from.node.text.as_str()).map(|(place, node)| (*place, &node.kind)) {
        Some((Place::Stable(node), NodeKind::Choice { .. })) => {
            (answer_source(factory, node, edge, pins), None)
        }
        Some((Place::Invalid, _)) => (None, None),
        // The brackets of an edge from an unknown node may hold an answer, so they aren't parsed.
        _ => match resolve_source(factory, from, pins) {
            Some(source) => {
                (Some(source), edge.guard.as_ref().and_then(|guard| parse_guard(factory, guard)))
            }
            None => (None, None),
        },
    }
}

fn parse_guard(factory: &mut ActivityFactory<'_>, guard: &Text) -> Option<Guard> {
    if guard.text == ELSE {
        return Some(Guard::Else);
    }
    let remedy = "a guard reads `token`, as in `token.sum`; for a decision made from outside, use a `choice`";
    let test = parse_condition(factory, guard, &[TOKEN], remedy);
    factory.all_edges_known &= test.is_some();
    test.map(Guard::Test)
}

fn answer_source<'a>(
    factory: &mut ActivityFactory<'a>,
    choice: NodeId,
    edge: &'a native::Edge,
    pins: &mut NamedPins<'a>,
) -> Option<Source> {
    refuse_pin(factory, &edge.from, "choice")?;
    let Some(answer) = &edge.guard else {
        let message = format!("this edge leaves the choice `{}` without an answer", edge.from);
        factory.findings.error(
            "bad_edge",
            edge.span,
            message,
            "add the answer in brackets, like `[yes]`",
        );
        return None;
    };
    if pins.outputs.contains_key(&(choice, answer.text.as_str())) {
        let message = format!("two edges of the choice `{}` have the answer `{answer}`", edge.from);
        factory.findings.error(
            "competing_edges",
            answer.span,
            message,
            "change one answer, or lead one edge to a fork",
        );
        return None;
    }
    Some(Source::Queue(output_pin(factory, choice, answer, pins)))
}

fn resolve_source<'a>(
    factory: &mut ActivityFactory<'a>,
    end: &'a End,
    pins: &mut NamedPins<'a>,
) -> Option<Source> {
    let name = end.node.text.as_str();
    let only_queue = |factory: &ActivityFactory<'_>, node: NodeId| {
        Source::Queue(factory.plan.nodes[node].outputs[0])
    };
    let Some(&(place, declared)) = factory.nodes.get(name) else {
        return match factory.inputs.get(name) {
            Some(&node) => refuse_pin(factory, end, "input").map(|()| only_queue(factory, node)),
            None if factory.outputs.contains_key(name) => {
                refuse_direction(factory, end, "leave the output")
            }
            None => report_unknown(factory, &end.node),
        };
    };
    if !declared.kind.is_action() {
        refuse_pin(factory, end, declared.kind.keyword())?;
    }
    match (place, &declared.kind, &end.pin) {
        (Place::Invalid, ..) => None,
        (Place::Control(control), ..) => Some(Source::Control(control)),
        (_, NodeKind::Final | NodeKind::FlowFinal, _) => {
            refuse_direction(factory, end, "leave the final node")
        }
        (Place::Stable(node), NodeKind::Initial | NodeKind::Buffer, _) => {
            Some(only_queue(factory, node))
        }
        (Place::Stable(node), _, Some(pin)) => {
            Some(Source::Queue(output_pin(factory, node, pin, pins)))
        }
        (Place::Stable(node), _, None) => {
            Some(Source::Queue(factory.plan.add_output_queue(node, control_pin(end))))
        }
    }
}

fn resolve_target<'a>(
    factory: &mut ActivityFactory<'a>,
    end: &'a End,
    pins: &mut NamedPins<'a>,
) -> Option<Target> {
    let name = end.node.text.as_str();
    let only_queue = |node| Target::Queue(InputQueue { node, slot: 0 });
    let Some(&(place, declared)) = factory.nodes.get(name) else {
        return match factory.outputs.get(name) {
            Some(&node) => refuse_pin(factory, end, "output").map(|()| only_queue(node)),
            None if factory.inputs.contains_key(name) => {
                refuse_direction(factory, end, "enter the input")
            }
            None => report_unknown(factory, &end.node),
        };
    };
    match (place, &declared.kind, &end.pin) {
        (Place::Invalid, ..) => None,
        (_, NodeKind::Initial, _) => refuse_direction(factory, end, "enter the initial node"),
        (Place::Control(control), NodeKind::Join { .. }, _) => Some(Target::Control(control)),
        (Place::Control(control), kind, _) => {
            refuse_pin(factory, end, kind.keyword()).map(|()| Target::Control(control))
        }
        (Place::Stable(node), kind, _) if !kind.is_action() => {
            refuse_pin(factory, end, kind.keyword()).map(|()| only_queue(node))
        }
        (Place::Stable(node), _, None) => {
            Some(Target::Queue(factory.plan.add_input_queue(node, control_pin(end))))
        }
        (Place::Stable(node), _, Some(pin)) => {
            let queue = pins.inputs.entry((node, &pin.text));
            Some(Target::Queue(
                *queue.or_insert_with(|| factory.plan.add_input_queue(node, Pin::named(pin))),
            ))
        }
    }
}

fn output_pin<'a>(
    factory: &mut ActivityFactory<'a>,
    node: NodeId,
    pin: &'a Text,
    pins: &mut NamedPins<'a>,
) -> QueueId {
    *pins
        .outputs
        .entry((node, &pin.text))
        .or_insert_with(|| factory.plan.add_output_queue(node, Pin::named(pin)))
}

fn refuse_pin(factory: &mut ActivityFactory<'_>, end: &End, kind: &str) -> Option<()> {
    let Some(pin) = &end.pin else { return Some(()) };
    let message = format!("the {kind} `{}` has no pin `{pin}`", end.node);
    let help = format!(
        "write `{}` alone: only actions have pins, and only edges into a join name an entry",
        end.node
    );
    factory.findings.error("unknown_pin", pin.span, message, help);
    None
}

fn refuse_direction<T>(factory: &mut ActivityFactory<'_>, end: &End, movement: &str) -> Option<T> {
    let message = format!("no edge can {movement} `{}`", end.node);
    factory.findings.error(
        "bad_edge",
        end.node.span,
        message,
        "turn the edge round, or connect another node",
    );
    None
}

fn report_unknown<T>(factory: &mut ActivityFactory<'_>, name: &Text) -> Option<T> {
    if factory.activity.lost_keys {
        return None;
    }
    let parameters = factory
        .activity
        .inputs
        .iter()
        .chain(&factory.activity.outputs)
        .map(|parameter| &parameter.name);
    let known = factory.activity.nodes.iter().map(|node| &node.name).chain(parameters);
    let suggestion = factory.findings.suggestion(&name.text, known.map(|name| name.text.as_str()));
    let message = format!("there is no node `{name}`{suggestion}");
    factory.findings.error(
        "unknown_node",
        name.span,
        message,
        "correct the name, or declare it under `nodes`",
    );
    None
}

fn control_pin(end: &End) -> Pin {
    Pin { span: end.node.span, ..Pin::default() }
}
