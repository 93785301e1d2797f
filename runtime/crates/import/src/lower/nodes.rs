//! A shape as a node of the model.

use advm_model::native::{Launch, Node, NodeKind, PinType, Placement, TaskOptions, Text};

use super::{context::Lowering, naming::label};
use crate::drawing::{ShapeId, ShapeKind};

/// How many elements a parallel expansion region works on at once.
const PARALLEL_ELEMENTS: usize = 16;

pub(super) fn lower_node(
    lowering: &Lowering<'_>,
    (drawing, id): (usize, ShapeId),
    name: &str,
    pin_names: &[Option<String>],
) -> Option<Node> {
    let shape = &lowering.drawings[drawing].shapes[id];
    let signal_name = |title: &str| lowering.signals[title].clone();
    let text = |text: &str| Text::new(text, shape.span);
    let pins = |is_input: bool| {
        let named =
            shape.pins.iter().zip(pin_names).filter_map(|(pin, name)| Some((pin, name.as_ref()?)));
        named.filter(move |(pin, _)| pin.is_input == is_input && !pin.is_error)
    };
    let each = pins(true).find(|(pin, _)| pin.expands).map(|(_, name)| text(name));
    // An action whose results are used can't be asynchronous.
    let launch = |asynchronous: bool| Launch {
        asynchronous: asynchronous && each.is_none() && pins(false).next().is_none(),
        detached: false,
    };
    let kind = match &shape.kind {
        ShapeKind::Initial => NodeKind::Initial,
        ShapeKind::Final => NodeKind::Final,
        ShapeKind::FlowFinal => NodeKind::FlowFinal,
        ShapeKind::Decision => NodeKind::Decision,
        ShapeKind::Merge | ShapeKind::Junction => NodeKind::Merge,
        ShapeKind::Fork => NodeKind::Fork,
        ShapeKind::Join => NodeKind::Join { specification: None },
        ShapeKind::Choice { question } => NodeKind::Choice { question: question.clone() },
        ShapeKind::Value(literal) => NodeKind::Eval(
            pins(false).map(|(_, pin)| (text(pin), text(&literal.to_string()))).collect(),
        ),
        ShapeKind::Eval(expressions) => {
            let outputs = shape.pins.iter().zip(pin_names).filter(|(pin, _)| !pin.is_input);
            let results = outputs
                .zip(expressions)
                .filter_map(|((_, pin), it)| Some((text(pin.as_ref()?), text(it))));
            NodeKind::Eval(results.collect())
        }
        ShapeKind::Noop => NodeKind::Noop,
        ShapeKind::Wait(period) => NodeKind::Wait(*period),
        ShapeKind::WaitUntil(instant) => {
            NodeKind::WaitUntil(text(&format!("timestamp('{instant}')")))
        }
        ShapeKind::Accept(title) => NodeKind::Accept { signal: signal_name(title) },
        ShapeKind::Send(title) => NodeKind::Send { signal: signal_name(title) },
        ShapeKind::Buffer => NodeKind::Buffer,
        ShapeKind::Store => NodeKind::DataStore,
        ShapeKind::Task { asynchronous, .. } => {
            let name = lowering.tasks[&(drawing, id)].clone();
            NodeKind::Task { name, options: TaskOptions::default(), launch: launch(*asynchronous) }
        }
        ShapeKind::Call { callee, asynchronous } => NodeKind::Call {
            activity: text(&lowering.drawings[*callee].name),
            placement: Placement::Any,
            launch: launch(*asynchronous),
        },
        ShapeKind::Parameter { .. } | ShapeKind::Object(_) | ShapeKind::Frame | ShapeKind::Gone => {
            return None;
        }
    };
    let mut node = Node {
        label: label(&shape.title, name),
        lane: shape.lane.clone(),
        concurrency: if each.is_some() && shape.is_parallel { PARALLEL_ELEMENTS } else { 1 },
        each,
        ..Node::new(text(name), kind)
    };
    // A call's pins have its parameters' types, and a literal needs none.
    if matches!(shape.kind, ShapeKind::Task { .. }) {
        let types = |is_input| {
            pins(is_input)
                .filter_map(|(pin, name)| {
                    Some(PinType {
                        pin: text(name),
                        type_name: lowering.type_name(pin).filter(|_| !pin.expands)?,
                    })
                })
                .collect()
        };
        node.input_types = types(true);
        node.output_types = types(false);
    }
    Some(node)
}
