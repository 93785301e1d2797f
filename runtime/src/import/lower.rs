//! Turns repaired drawings into a model, with an identifier for everything.

use std::collections::{HashMap, HashSet};

use advm_protocol::Value;

use super::{
    drawing::{Drawing, End, Guard, Parameter, Shape, ShapeKind, Slot, ValueType},
    names::{Style, identifiers},
};
use crate::{
    diagnostic::Findings,
    model::{
        self, Activity, Definition, ERROR_PIN, Edge, Launch, Node, NodeKind, PinType, Placement,
        TaskOptions, Text,
    },
};

pub(super) fn lower(drawings: &[Drawing], findings: &mut Findings) -> Definition {
    let (classes, types) = name_classes(drawings);
    let parameters = drawings.iter().map(parameter_names).collect();
    let mut lowering =
        Lowering { drawings, classes, parameters, left_out: HashSet::new(), findings };
    let mut activities: Vec<_> =
        (0..drawings.len()).map(|index| lowering.activity(index)).collect();
    for (index, activity) in activities.iter_mut().enumerate() {
        (activity.inputs, activity.outputs) =
            (lowering.parameters(index, true), lowering.parameters(index, false));
    }
    Definition { types, activities }
}

/// A class is a name with no constraint.
fn name_classes(drawings: &[Drawing]) -> (HashMap<&str, String>, Vec<(Text, Value)>) {
    let slots = drawings.iter().flat_map(|drawing| {
        let tasks =
            drawing.shapes.iter().filter(|shape| matches!(shape.kind, ShapeKind::Task { .. }));
        drawing
            .parameters
            .iter()
            .map(|parameter| &parameter.slot)
            .chain(tasks.flat_map(|task| &task.pins))
    });
    let mut seen = HashSet::new();
    let titles = slots.filter_map(|slot| match &slot.value_type {
        Some(ValueType::Class(title)) if seen.insert(title) => Some((title.as_str(), slot.span)),
        _ => None,
    });
    let titles: Vec<_> = titles.collect();
    let names = identifiers(
        titles.iter().map(|(title, _)| (*title, "Type")),
        Style::Pascal,
        &model::BUILT_IN_TYPES,
    );
    let anything = Value::try_from(serde_json::json!({})).unwrap_or_default();
    let types = titles
        .iter()
        .zip(&names)
        .map(|((_, span), name)| (Text::new(name, *span), anything.clone()))
        .collect();
    (titles.into_iter().map(|(title, _)| title).zip(names).collect(), types)
}

fn parameter_names(drawing: &Drawing) -> Vec<String> {
    slot_names(&drawing.parameters.iter().map(|parameter| &parameter.slot).collect::<Vec<_>>())
}

/// An input and an output may share a name.
fn slot_names(slots: &[&Slot]) -> Vec<String> {
    let side = |is_input: bool, fallback, reserved: &[&str]| {
        let titles = slots
            .iter()
            .filter(|slot| slot.is_input == is_input)
            .map(|slot| (slot.title.as_str(), fallback));
        identifiers(titles, Style::Snake, reserved).into_iter()
    };
    let (mut inputs, mut outputs) = (side(true, "input", &[]), side(false, "result", &[ERROR_PIN]));
    slots
        .iter()
        .filter_map(|slot| if slot.is_input { inputs.next() } else { outputs.next() })
        .collect()
}

struct Lowering<'a> {
    drawings: &'a [Drawing],
    classes: HashMap<&'a str, String>,
    /// By drawing and parameter, as is `left_out`: the inputs for which some call has no value.
    parameters: Vec<Vec<String>>,
    left_out: HashSet<(usize, usize)>,
    findings: &'a mut Findings,
}

impl Lowering<'_> {
    /// All but its parameters, which depend on its callers.
    fn activity(&mut self, index: usize) -> Activity {
        let drawing = &self.drawings[index];
        self.findings.activity = Some(drawing.name.clone());
        let is_node =
            |shape: &&Shape| !matches!(shape.kind, ShapeKind::Parameter { .. } | ShapeKind::Gone);
        let titles = drawing
            .shapes
            .iter()
            .filter(is_node)
            .map(|shape| (shape.title.as_str(), fallback_name(&shape.kind)));
        let taken: Vec<_> = self.parameters[index].iter().map(String::as_str).collect();
        let mut names = identifiers(titles, Style::Snake, &taken).into_iter();
        let names: Vec<_> = drawing
            .shapes
            .iter()
            .map(|shape| if is_node(&shape) { names.next() } else { None })
            .collect();

        let connected: HashSet<_> =
            drawing.arrows.iter().flat_map(|arrow| [arrow.from, arrow.to]).collect();
        let mut nodes = Vec::new();
        let mut pins = Vec::new();
        for (id, (shape, name)) in drawing.shapes.iter().zip(&names).enumerate() {
            let used = |pin| connected.contains(&End { shape: id, pin: Some(pin) });
            let pin_names = self.pin_names(shape, used);
            nodes.extend(name.as_ref().and_then(|name| self.node(shape, name, &pin_names)));
            pins.push(pin_names);
        }

        let end = |end: End, leaving: bool, span| {
            let node = match drawing.shapes[end.shape].kind {
                ShapeKind::Parameter { input, output } => {
                    &self.parameters[index][if leaving { input } else { output }?]
                }
                _ => names[end.shape].as_ref()?,
            };
            let pin = end.pin.and_then(|pin| pins[end.shape][pin].as_ref());
            Some(model::End {
                node: Text::new(node, span),
                pin: pin.map(|pin| Text::new(pin, span)),
            })
        };
        let edges = drawing.arrows.iter().filter_map(|arrow| {
            let span = arrow.span;
            let guard = if let Some(Guard::Settled(text)) = &arrow.guard {
                Some(Text::new(text, span))
            } else {
                None
            };
            Some(Edge {
                from: end(arrow.from, true, span)?,
                to: end(arrow.to, false, span)?,
                guard,
                interrupts: None,
                span,
            })
        });
        let (name, label) =
            (Text::new(&drawing.name, drawing.span), label(&drawing.title, &drawing.name));
        Activity { name, label, nodes, edges: edges.collect(), ..Activity::default() }
    }

    /// `None` for a pin that has no edge, or whose value has nowhere to go.
    fn pin_names(&mut self, shape: &Shape, used: impl Fn(usize) -> bool) -> Vec<Option<String>> {
        let names: Vec<_> = match shape.kind {
            ShapeKind::Call { callee, .. } => self.match_parameters(shape, callee, &used),
            _ => slot_names(&shape.pins.iter().collect::<Vec<_>>()).into_iter().map(Some).collect(),
        };
        for (_, pin) in
            shape.pins.iter().enumerate().filter(|(index, pin)| pin.is_input && !used(*index))
        {
            let message = format!(
                "no edge enters the pin `{}` of {}, so the action doesn't wait for it",
                pin.title,
                shape.mention()
            );
            self.findings.warn("guessed", pin.span, message, "connect the pin or delete it");
        }
        names.into_iter().enumerate().map(|(index, name)| name.filter(|_| used(index))).collect()
    }

    /// UML pairs pins with parameters by position. Where their numbers differ, titles go first.
    fn match_parameters(
        &mut self,
        shape: &Shape,
        callee: usize,
        used: impl Fn(usize) -> bool,
    ) -> Vec<Option<String>> {
        let parameters = &self.drawings[callee].parameters;
        let mut names = vec![None; shape.pins.len()];
        for is_input in [true, false] {
            let pins: Vec<_> =
                (0..shape.pins.len()).filter(|&pin| shape.pins[pin].is_input == is_input).collect();
            let wanted: Vec<_> = (0..parameters.len())
                .filter(|&index| parameters[index].slot.is_input == is_input)
                .collect();
            let mut by_title: HashMap<_, _> = wanted
                .iter()
                .map(|&index| (&parameters[index].slot.title, index))
                .filter(|_| pins.len() != wanted.len())
                .collect();
            let titled: Vec<_> =
                pins.iter().map(|&pin| by_title.remove(&shape.pins[pin].title)).collect();
            let claimed: HashSet<_> = titled.iter().flatten().copied().collect();
            let mut rest = wanted.iter().copied().filter(|index| !claimed.contains(index));
            let mut supplied = HashSet::new();
            for (&pin, titled) in pins.iter().zip(titled) {
                let parameter = titled.or_else(|| rest.next());
                names[pin] = parameter.map(|index| self.parameters[callee][index].clone());
                supplied.extend(parameter.filter(|_| used(pin)));
                if parameter.is_none() && used(pin) {
                    let message = format!(
                        "the pin `{}` of {} matches no parameter, so its edge carries no value",
                        shape.pins[pin].title,
                        shape.mention()
                    );
                    self.findings.warn(
                        "guessed",
                        shape.pins[pin].span,
                        message,
                        "give the called activity such a parameter",
                    );
                }
            }
            for &index in wanted.iter().filter(|&&index| {
                is_input && !supplied.contains(&index) && !parameters[index].optional
            }) {
                self.left_out.insert((callee, index));
                let message = format!(
                    "{} has no value for the input `{}`, which is read as optional",
                    shape.mention(),
                    parameters[index].slot.title
                );
                self.findings.warn("guessed", shape.span, message, "lead an edge to a pin for it");
            }
        }
        names
    }

    fn node(&self, shape: &Shape, name: &str, pin_names: &[Option<String>]) -> Option<Node> {
        let text = |text: &str| Text::new(text, shape.span);
        let pins = |is_input: bool| {
            let named = shape
                .pins
                .iter()
                .zip(pin_names)
                .filter_map(|(pin, name)| Some((pin, name.as_ref()?)));
            named.filter(move |(pin, _)| pin.is_input == is_input)
        };
        let launch = |asynchronous| Launch { asynchronous, detached: false };
        let kind = match &shape.kind {
            ShapeKind::Initial => NodeKind::Initial,
            ShapeKind::Final => NodeKind::Final,
            ShapeKind::FlowFinal => NodeKind::FlowFinal,
            ShapeKind::Decision => NodeKind::Decision,
            ShapeKind::Merge => NodeKind::Merge,
            ShapeKind::Fork => NodeKind::Fork,
            ShapeKind::Join => NodeKind::Join { specification: None },
            ShapeKind::Choice { question } => NodeKind::Choice { question: question.clone() },
            ShapeKind::Value(literal) => NodeKind::Eval(
                pins(false).map(|(_, pin)| (text(pin), text(&literal.to_string()))).collect(),
            ),
            ShapeKind::Task { behavior, asynchronous } => {
                let name = behavior.as_deref().unwrap_or(name).to_owned();
                NodeKind::Task {
                    name,
                    options: TaskOptions::default(),
                    launch: launch(*asynchronous),
                }
            }
            ShapeKind::Call { callee, asynchronous } => NodeKind::Call {
                activity: text(&self.drawings[*callee].name),
                placement: Placement::Any,
                launch: launch(*asynchronous),
            },
            ShapeKind::Parameter { .. } | ShapeKind::Object(_) | ShapeKind::Gone => return None,
        };
        let mut node = Node {
            label: label(&shape.title, name),
            lane: shape.lane.clone(),
            ..Node::new(text(name), kind)
        };
        // A call's pins have its parameters' types, and a literal needs none.
        if matches!(shape.kind, ShapeKind::Task { .. }) {
            let types = |is_input| {
                pins(is_input)
                    .filter_map(|(pin, name)| {
                        Some(PinType { pin: text(name), type_name: self.type_name(pin)? })
                    })
                    .collect()
            };
            (node.input_types, node.output_types) = (types(true), types(false));
        }
        Some(node)
    }

    fn parameters(&self, drawing: usize, is_input: bool) -> Vec<model::Parameter> {
        let all =
            self.drawings[drawing].parameters.iter().zip(&self.parameters[drawing]).enumerate();
        let side: Vec<_> =
            all.filter(|(_, (parameter, _))| parameter.slot.is_input == is_input).collect();
        let mut keys: HashSet<_> = side.iter().map(|(_, (_, name))| name.as_str()).collect();
        let mut lowered = Vec::new();
        for (index, (Parameter { slot, optional, many }, name)) in side {
            let has_own_key = !slot.title.trim().is_empty() && keys.insert(&slot.title);
            lowered.push(model::Parameter {
                name: Text::new(name, slot.span),
                type_name: self.type_name(slot),
                external: has_own_key.then(|| slot.title.clone()),
                optional: (*optional && !many) || self.left_out.contains(&(drawing, index)),
                many: *many,
            });
        }
        lowered
    }

    fn type_name(&self, slot: &Slot) -> Option<Text> {
        let name = match slot.value_type.as_ref()? {
            ValueType::BuiltIn(name) => name,
            ValueType::Class(title) => self.classes.get(title.as_str())?.as_str(),
        };
        Some(Text::new(name, slot.span))
    }
}

/// The title, where the name doesn't already show it.
fn label(title: &str, name: &str) -> Option<String> {
    (!title.trim().is_empty() && title != name).then(|| title.to_owned())
}

fn fallback_name(kind: &ShapeKind) -> &'static str {
    match kind {
        ShapeKind::Initial => "start",
        ShapeKind::Final => "done",
        ShapeKind::FlowFinal => "flow_end",
        other => other.noun(),
    }
}
