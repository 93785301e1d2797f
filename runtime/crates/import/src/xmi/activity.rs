//! Reads one activity's parameters, nodes and pins. An unsupported element that would change the
//! activity's meaning makes the whole activity an error.

use std::{collections::HashMap, mem};

use advm_model::{diagnostic::Findings, native::RECEIVER_PIN};

use super::{
    actions::read_kind,
    edges::read_edges,
    labels::read_notes,
    loops::unfold_structures,
    reader::Reader,
    signals::name_fields,
    survey::Survey,
    values::{literal, mention, multiplicity, pin_direction, slot, value_type},
    work::describe,
};
use crate::{
    drawing::{Drawing, End, Parameter, Shape, ShapeId, ShapeKind},
    xml::Element,
};

pub(super) fn read<'a>(
    survey: &'a Survey<'a>,
    index: usize,
    findings: &'a mut Findings,
) -> Drawing {
    let graph = &survey.graphs[index];
    let reader = &mut Reader::new(survey, index, findings);
    for parameter in own_parameters(graph.element) {
        read_parameter(reader, parameter);
    }
    let (expansions, nodes): (Vec<Element>, Vec<_>) =
        graph.nodes.iter().partition(|node| survey.groups.expansions.contains_key(&node.index));
    let shapes: Vec<_> = nodes.iter().map(|&node| read_node(reader, node)).collect();
    for node in expansions {
        read_expansion_node(reader, node);
    }
    let nodes: Vec<_> = nodes.into_iter().zip(shapes).collect();
    for &(node, shape) in &nodes {
        place_node(reader, node, shape);
    }
    read_edges(reader, &nodes);
    read_notes(reader);
    unfold_structures(reader, &nodes);
    if reader.refused {
        reader.drawing.erase();
    }
    mem::take(&mut reader.drawing)
}

fn own_parameters(activity: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    activity.tagged("ownedParameter").filter(|child| !child.is_pointer())
}

/// Whether it is an input, and whether an output.
fn directions(parameter: Element<'_>) -> (bool, bool) {
    let direction = parameter.property("direction").unwrap_or("in");
    (matches!(direction, "in" | "inout"), direction != "in")
}

fn read_parameter(reader: &mut Reader<'_>, element: Element<'_>) {
    let (is_input, is_output) = directions(element);
    let (optional, many) = multiplicity(element);
    let differences = [
        (many, "its values come as one list in one token"),
        (
            element.child("defaultValue").is_some(),
            "its default is not used, and it is null if left out",
        ),
    ];
    for (_, reading) in differences.into_iter().filter(|(has, _)| *has && is_input) {
        let message = format!("{}: {reading}", mention(element));
        reader.findings.warn(
            "guessed",
            element.span(),
            message,
            "give this input exactly one value",
        );
    }
    let mut add = |is_input: bool| {
        let mut slot = slot(element, is_input);
        // A `many` output has its members' type, but an input gets the whole list as one token.
        if !is_input {
            slot.value_type = value_type(element);
        }
        reader.drawing.parameters.push(Parameter { slot, optional });
        reader.drawing.parameters.len() - 1
    };
    let input = is_input.then(|| add(true));
    let output = is_output.then(|| add(false));
    reader.parameters.insert(element.index, ShapeKind::Parameter { input, output });
}

fn read_node<'a>(reader: &mut Reader<'a>, node: Element<'a>) -> ShapeId {
    let (kind, untitled) = read_kind(reader, node);
    let title = if node.name().trim().is_empty() { &untitled } else { node.name() };
    let is_action = kind.is_action();
    let mut shape = Shape::new(title, node.span(), kind);
    if matches!(shape.kind, ShapeKind::Task { behavior: None, .. } | ShapeKind::Frame) {
        shape.work = describe(node, reader.survey.stereotypes.get(&node.index).copied());
    }
    let shape = reader.drawing.add(shape);
    reader.ends.insert(node.index, shape.into());
    if node.class() == "Activity" {
        parameters_as_pins(reader, node, shape);
    } else if is_action {
        let mut pins: Vec<_> =
            node.children().filter_map(|pin| Some((pin, pin_direction(node, pin)?))).collect();
        // Arguments pair with parameters by position, and a target with none.
        pins.sort_by_key(|(pin, _)| pin.tag() == "target");
        for &(pin, is_input) in &pins {
            read_pin(reader, node, shape, pin, is_input);
        }
        name_fields(reader, node, shape, &pins);
    }
    for variable in node.members("loopVariable").filter(|_| node.class() == "LoopNode") {
        let store = Shape::new(variable.name(), variable.span(), ShapeKind::Store);
        let store = reader.drawing.add(Shape { frame: Some(shape), ..store });
        reader.ends.insert(variable.index, store.into());
        reader.variables.insert(store);
    }
    shape
}

fn read_pin(
    reader: &mut Reader<'_>,
    node: Element<'_>,
    shape: ShapeId,
    pin: Element<'_>,
    is_input: bool,
) {
    let action = &mut reader.drawing.shapes[shape];
    let mut slot = slot(pin, is_input);
    match (&action.kind, pin.tag()) {
        (ShapeKind::Send(_), "target") => slot.title = RECEIVER_PIN.into(),
        // The trailing space keeps it apart from the receiver's pin, and is dropped from the
        // field's name.
        (ShapeKind::Send(_), _) if slot.title == RECEIVER_PIN => slot.title += " ",
        (ShapeKind::Eval(_), _) if is_input => {
            slot.title = if action.pins.iter().any(|pin| pin.is_input) { "y" } else { "x" }.into();
        }
        (_, tag) if slot.title.is_empty() && tag != "argument" && !tag.contains("put") => {
            slot.title = tag.into()
        }
        _ => {}
    }
    let is_expansion = reader.survey.groups.expansions.contains_key(&pin.index);
    slot.expands = is_expansion && is_input;
    slot.many = slot.many && !is_expansion;
    let end = End { shape, pin: Some(action.pins.len()) };
    action.pins.push(slot);
    reader.ends.insert(pin.index, end);
    let about = || format!("the pin `{}` of {}", pin.name(), mention(node));
    if let Some(value) = pin.child("value").filter(|_| is_input) {
        match literal(value) {
            Ok(value) => feed_literal(reader, end, ShapeKind::Value(value)),
            Err(what) => {
                let message = format!("{} holds {what}, which is left out", about());
                reader.findings.warn(
                    "left_out",
                    pin.span(),
                    message,
                    "give it a literal, or an edge",
                );
            }
        }
    } else if is_input && !is_expansion && multiplicity(pin) != (false, false) {
        let message =
            format!("{} waits for one token or group, whatever its multiplicity", about());
        reader.findings.warn("guessed", pin.span(), message, "give the pin the multiplicity 1");
    }
}

/// Feeds a literal to `pin` through a data store, so that every execution can read it.
fn feed_literal(reader: &mut Reader<'_>, pin: End, value: ShapeKind) {
    let [source, store] =
        [value, ShapeKind::Store].map(|kind| reader.drawing.add_beside(pin.shape, kind));
    let result = reader.drawing.add_pin(source, "value", false);
    reader.drawing.connect(result, store);
    reader.drawing.connect(store, pin);
}

/// Gives pins to an activity that is drawn as a step, with flows to its parameters.
fn parameters_as_pins<'a>(reader: &mut Reader<'a>, activity: Element<'a>, shape: ShapeId) {
    let mut pins = HashMap::new();
    for parameter in own_parameters(activity) {
        let (is_input, is_output) = directions(parameter);
        for is_input in [is_input.then_some(true), is_output.then_some(false)].into_iter().flatten()
        {
            pins.insert(parameter.index, reader.drawing.add_pin(shape, parameter.name(), is_input));
        }
    }
    for node in activity.children().filter(|node| node.class() == "ActivityParameterNode") {
        let known = node.reference("parameter").and_then(|it| pins.get(&it.index)).copied();
        let pin = known.unwrap_or_else(|| reader.drawing.add_pin(shape, node.name(), true));
        pins.insert(node.index, pin);
    }
    for (element, pin) in pins {
        reader.ends.entry(element).or_insert(pin);
    }
}

fn read_expansion_node<'a>(reader: &mut Reader<'a>, node: Element<'a>) {
    let (region, is_input) = reader.survey.groups.expansions[&node.index];
    match frame_shape(reader, region) {
        Some(frame) => read_pin(reader, region, frame, node, is_input),
        None => drop(read_node(reader, node)),
    }
}

fn frame_shape(reader: &Reader<'_>, element: Element<'_>) -> Option<ShapeId> {
    let shape = reader.ends.get(&element.index)?.shape;
    Some(shape).filter(|&shape| reader.drawing.shapes[shape].kind == ShapeKind::Frame)
}

/// Puts a node, and the shapes made for its pins, in its lane, frame and regions.
fn place_node<'a>(reader: &mut Reader<'a>, node: Element<'a>, shape: ShapeId) {
    let groups = &reader.survey.groups;
    let frame = groups.frames.get(&node.index).and_then(|&frame| frame_shape(reader, frame));
    let regions = groups.regions.get(&node.index).into_iter().flatten();
    let mut regions: Vec<_> = regions.map(|&region| reader.region(region)).collect();
    regions.sort_unstable();
    regions.dedup();
    let shapes = &mut reader.drawing.shapes[shape..];
    let span = shapes[0].span;
    for part in shapes.iter_mut().take_while(|part| part.span == span) {
        part.lane = groups.lanes.get(&node.index).cloned();
        part.frame = frame;
    }
    shapes[0].regions = regions;
    shapes[0].is_parallel = node.property("mode") == Some("parallel");
    if node.class() == "ExpansionRegion" && !shapes[0].pins.iter().any(|pin| pin.expands) {
        let message =
            format!("{} has no expansion node for its input, so it runs once", mention(node));
        reader.findings.warn("guessed", node.span(), message, "lead a list to an expansion node");
    }
}
