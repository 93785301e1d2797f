//! An activity's edges, with what they bring to decisions and handlers.

use std::collections::HashMap;

use super::{
    actions::read_call,
    reader::Reader,
    survey::Edge,
    values::{guard, mention, words},
};
use crate::{
    drawing::{Arrow, End, Role, ShapeId, ShapeKind},
    phrases,
    xml::Element,
};

pub(super) fn read_edges<'a>(reader: &mut Reader<'a>, nodes: &[(Element<'a>, ShapeId)]) {
    let graph = &reader.survey.graphs[reader.graph];
    let is_unresolved =
        |edge: &Edge| edge.ends.is_none() && edge.element.property("source").is_some();
    if graph.edges.len() > 1 && graph.edges.iter().all(is_unresolved) {
        return reader.refuse(graph.element, "no edge names its two ends by their `xmi:id`");
    }
    let inputs: HashMap<_, _> = nodes
        .iter()
        .filter(|(node, _)| node.class() == "DecisionNode")
        .filter_map(|&(node, shape)| Some((node.reference("decisionInputFlow")?.index, shape)))
        .collect();
    for &edge in &graph.edges {
        let Some(mut arrow) = read_arrow(reader, edge) else { continue };
        if inputs.get(&edge.element.index) == Some(&arrow.to.shape) {
            arrow.role = Role::DecisionInput;
        }
        reader.arrows.insert(edge.element.index, reader.drawing.arrows.len());
        reader.drawing.arrows.push(arrow);
        insert_transformation(reader, edge.element);
    }
    let links = reader.drawing.links();
    for edge in &graph.edges {
        let ends = edge.ends.map(|ends| ends.map(|end| reader.ends.get(&end.index)));
        // Without this edge, its target would start at once, or never.
        if matches!(ends, Some([None, Some(to)]) if links.incoming[to.shape].is_empty()) {
            reader.refuse(
                edge.element,
                format!("{} comes from another activity", mention(edge.element)),
            );
        }
    }
    for &(node, shape) in nodes {
        if node.class() == "DecisionNode" && node.property("decisionInput").is_some() {
            compute_decision_input(reader, node, shape, &links.incoming[shape]);
        }
        for &handler in reader.survey.groups.handlers.get(&node.index).into_iter().flatten() {
            read_handler(reader, handler, shape);
        }
    }
}

fn read_arrow<'a>(reader: &mut Reader<'a>, Edge { element, ends }: Edge<'a>) -> Option<Arrow> {
    let span = element.span();
    let about = mention(element);
    let Some(ends) = ends else {
        let message = format!("{about} lacks an end, so it is left out");
        reader.findings.warn("guessed", span, message, "connect it or delete it");
        return None;
    };
    let [Some(from), Some(to)] = ends.map(|end| reader.ends.get(&end.index).copied()) else {
        let message = format!("{about} has an end in another activity, so it is left out");
        reader.findings.warn("guessed", span, message, "delete it, or call that activity");
        return None;
    };
    let weight = element.child("weight").map(words).or(element.attribute("weight"));
    phrases::check_weight(weight.unwrap_or_default(), &about, span, reader.findings);
    if element.reference("selection").is_some() {
        let message = format!("{about} selects its tokens, but passes them in their order");
        reader.findings.warn("left_out", span, message, "let an action select the values");
    }
    let interrupts = reader.survey.groups.interrupted.get(&element.index).and_then(|&region| {
        let left = reader.drawing.regions_left(from, to).next();
        region.map(|region| reader.region(region)).or(left)
    });
    let written = || phrases::guard(element.attribute("guard")?);
    Some(Arrow {
        title: element.name().trim().to_owned(),
        is_object_flow: element.class() == "ObjectFlow",
        guard: element.child("guard").map_or_else(written, guard),
        interrupts,
        ..Arrow::new(from, to, span)
    })
}

/// Adds an action that calls `behavior` on behalf of `user`. Returns its result pin.
fn add_call<'a>(
    reader: &mut Reader<'a>,
    user: Element<'a>,
    behavior: Option<Element<'a>>,
    beside: ShapeId,
) -> End {
    let (kind, title) = read_call(reader, user, behavior);
    let action = reader.drawing.add_beside(beside, kind);
    reader.drawing.shapes[action].title = title;
    reader.drawing.add_pin(action, "result", false)
}

/// Lets the newest arrow's tokens pass through its edge's transformation.
fn insert_transformation<'a>(reader: &mut Reader<'a>, edge: Element<'a>) {
    let Some(behavior) = edge.reference("transformation") else { return };
    let last = reader.drawing.arrows.len() - 1;
    let Arrow { to, role, .. } = reader.drawing.arrows[last].clone();
    let result = add_call(reader, edge, Some(behavior), to.shape);
    let value = reader.drawing.add_pin(result.shape, "x", true);
    reader.drawing.arrows[last].to = value;
    reader.drawing.arrows[last].role = Role::Flow;
    reader.drawing.connect(result, to).role = role;
}

/// Calls a decision's input behavior. Its arguments are the token, if that is data, and then the
/// value of the decision input flow.
fn compute_decision_input<'a>(
    reader: &mut Reader<'a>,
    node: Element<'a>,
    decision: ShapeId,
    incoming: &[usize],
) {
    let (flows, inputs): (Vec<usize>, Vec<_>) =
        incoming.iter().partition(|&&arrow| reader.drawing.arrows[arrow].role == Role::Flow);
    let Some(&first) = flows.first() else { return };
    let result = add_call(reader, node, node.reference("decisionInput"), decision);
    let fork = reader.drawing.insert_before(decision.into(), ShapeKind::Fork, &flows);
    reader.drawing.insert_before(fork.into(), ShapeKind::Junction, &flows);
    let mut names = ["x", "y"].into_iter();
    let mut pin = |reader: &mut Reader<'_>| {
        reader.drawing.add_pin(result.shape, names.next().unwrap_or("z"), true)
    };
    let token =
        if reader.drawing.arrows[first].is_object_flow { pin(reader) } else { result.shape.into() };
    reader.drawing.connect(fork, token);
    for arrow in inputs {
        reader.drawing.arrows[arrow].to = pin(reader);
        reader.drawing.arrows[arrow].role = Role::Flow;
    }
    reader.drawing.connect(result, decision).role = Role::DecisionInput;
}

fn read_handler<'a>(reader: &mut Reader<'a>, handler: Element<'a>, protected: ShapeId) {
    let end = |name| reader.ends.get(&handler.reference(name)?.index).copied();
    let body = end("handlerBody");
    let input = end("exceptionInput");
    let Some(to) = input.filter(|pin| body.is_none_or(|body| body.shape == pin.shape)).or(body)
    else {
        let protected = reader.drawing.shapes[protected].mention();
        let message = format!("an exception handler of {protected} has no body, so it is left out");
        return reader.findings.warn("left_out", handler.span(), message, "give it a body");
    };
    let types = handler.references("exceptionType").map(|it| it.name().to_owned()).collect();
    let arrow = Arrow::new(protected.into(), to, handler.span());
    reader.drawing.arrows.push(Arrow { role: Role::Exception(types), ..arrow });
}
