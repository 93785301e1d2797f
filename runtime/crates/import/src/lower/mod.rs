//! Turns repaired drawings into a model, with an identifier for everything.

mod context;
mod naming;
mod nodes;
mod pins;
mod signals;
mod tasks;

use std::collections::{HashMap, HashSet};

use advm_model::{
    diagnostic::Findings,
    native::{self, Activity, Definition, Edge, Region, Text},
};
use advm_protocol::Value;

use self::{
    context::Lowering,
    naming::{NodeNames, label, node_names},
    nodes::lower_node,
    pins::{pin_names, slot_names},
    signals::signal_names,
    tasks::task_names,
};
use crate::{
    drawing::{Drawing, End, Guard, Parameter, ShapeId, ShapeKind, ValueType},
    names::{Style, identifiers},
    order::flow_order,
};

pub(super) fn lower(drawings: &[Drawing], findings: &mut Findings) -> Definition {
    let (classes, types) = name_classes(drawings);
    let parameters: Vec<_> = drawings.iter().map(parameter_names).collect();
    let nodes: Vec<_> = drawings
        .iter()
        .zip(&parameters)
        .map(|(drawing, taken)| node_names(drawing, taken))
        .collect();
    let tasks = task_names(drawings, &nodes, findings);
    let signals = signal_names(drawings, findings);
    let left_out = HashSet::new();
    let mut lowering =
        Lowering { drawings, classes, parameters, tasks, signals, left_out, findings };
    let mut activities: Vec<_> = (nodes.iter().enumerate())
        .map(|(index, names)| lower_activity(&mut lowering, index, names))
        .collect();
    for (index, activity) in activities.iter_mut().enumerate() {
        activity.inputs = lower_parameters(&lowering, index, true);
        activity.outputs = lower_parameters(&lowering, index, false);
    }
    Definition { types, activities, ..Definition::default() }
}

/// Names the classes that pins and parameters use. Each becomes a type that admits any value.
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
        &native::BUILT_IN_TYPES,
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

/// Lowers an activity without its parameters, which must wait until all its callers are known.
fn lower_activity(lowering: &mut Lowering<'_>, index: usize, names: &NodeNames) -> Activity {
    let drawing = &lowering.drawings[index];
    lowering.findings.activity = Some(drawing.name.clone());
    let links = drawing.links();
    let order = flow_order(drawing, &links, |_, shape| shape);

    let connected: HashSet<_> =
        drawing.arrows.iter().flat_map(|arrow| [arrow.from, arrow.to]).collect();
    let mut nodes = Vec::new();
    let mut pins = vec![Vec::new(); drawing.shapes.len()];
    for &id in &order {
        let shape = &drawing.shapes[id];
        pins[id] = pin_names(lowering, shape, |pin| {
            connected.contains(&End { shape: id, pin: Some(pin) })
        });
        let name = names[id].as_ref();
        nodes.extend(name.and_then(|name| lower_node(lowering, (index, id), name, &pins[id])));
    }
    let mut regions = regions(drawing, &order, names);

    let end = |end: End, leaving: bool, span| {
        let node = match drawing.shapes[end.shape].kind {
            ShapeKind::Parameter { input, output } => {
                &lowering.parameters[index][if leaving { input } else { output }?]
            }
            _ => names[end.shape].as_ref()?,
        };
        let pin = end.pin.and_then(|pin| pins[end.shape][pin].as_ref());
        Some(native::End { node: Text::new(node, span), pin: pin.map(|pin| Text::new(pin, span)) })
    };
    let edges = edge_order(drawing, &order).into_iter().filter_map(|arrow| {
        let arrow = &drawing.arrows[arrow];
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
            interrupts: arrow.interrupts.map(|region| regions[region].name.clone()),
            span,
        })
    });
    let edges = edges.collect();
    regions.retain(|region| !region.nodes.is_empty());
    let name = Text::new(&drawing.name, drawing.span);
    let label = label(&drawing.title, &drawing.name);
    Activity { name, label, nodes, regions, edges, ..Activity::default() }
}

fn lower_parameters(
    lowering: &Lowering<'_>,
    drawing: usize,
    is_input: bool,
) -> Vec<native::Parameter> {
    let all =
        lowering.drawings[drawing].parameters.iter().zip(&lowering.parameters[drawing]).enumerate();
    let side: Vec<_> =
        all.filter(|(_, (parameter, _))| parameter.slot.is_input == is_input).collect();
    let mut keys: HashSet<_> = side.iter().map(|(_, (_, name))| name.as_str()).collect();
    let mut lowered = Vec::new();
    for (index, (Parameter { slot, optional }, name)) in side {
        let has_own_key = !slot.title.trim().is_empty() && keys.insert(&slot.title);
        lowered.push(native::Parameter {
            name: Text::new(name, slot.span),
            type_name: lowering.type_name(slot),
            external: has_own_key.then(|| slot.title.clone()),
            optional: (*optional && !slot.many) || lowering.left_out.contains(&(drawing, index)),
            many: slot.many,
        });
    }
    lowered
}

fn regions(drawing: &Drawing, order: &[ShapeId], names: &[Option<String>]) -> Vec<Region> {
    let titles = drawing.regions.iter().map(|region| (region.title.as_str(), "region"));
    let named = drawing.regions.iter().zip(identifiers(titles, Style::Snake, &[]));
    let mut regions: Vec<_> = named
        .map(|(region, name)| Region { name: Text::new(name, region.span), nodes: Vec::new() })
        .collect();
    for (shape, name) in
        order.iter().filter_map(|&id| Some((&drawing.shapes[id], names[id].as_ref()?)))
    {
        for &region in &shape.regions {
            regions[region].nodes.push(Text::new(name, shape.span));
        }
    }
    regions
}

/// Sorts edges by their sources. Object flows into a join keep the file's order instead, because
/// that is the order of the values in the join's group.
fn edge_order(drawing: &Drawing, order: &[ShapeId]) -> Vec<usize> {
    let mut places = vec![0; order.len()];
    for (place, &shape) in order.iter().enumerate() {
        places[shape] = place;
    }
    let mut arrows: Vec<_> = (0..drawing.arrows.len()).collect();
    arrows.sort_by_key(|&arrow| {
        let arrow = &drawing.arrows[arrow];
        let is_member =
            arrow.is_object_flow && drawing.shapes[arrow.to.shape].kind == ShapeKind::Join;
        if is_member { (places[arrow.to.shape], false) } else { (places[arrow.from.shape], true) }
    });
    arrows
}
