//! Makes explicit the flow that sequence, loop and conditional nodes imply. Their parts become
//! frames with decisions between them. A value that one part leaves for another waits in a data
//! store.

use std::collections::{HashMap, HashSet, hash_map::Entry};

use super::{reader::Reader, values::mention};
use crate::{
    drawing::{End, Guard, Role, Shape, ShapeId, ShapeKind},
    xml::Element,
};

/// Limited, because each structure takes a pass over its whole activity.
const MAX_STRUCTURES: usize = 100;

pub(super) fn unfold_structures<'a>(reader: &mut Reader<'a>, nodes: &[(Element<'a>, ShapeId)]) {
    let is_structure =
        |node: Element| matches!(node.class(), "SequenceNode" | "LoopNode" | "ConditionalNode");
    let structures: Vec<_> = nodes.iter().filter(|(node, _)| is_structure(*node)).collect();
    if let Some((node, _)) = structures.get(MAX_STRUCTURES) {
        return reader.refuse(
            *node,
            format!("it has more than {MAX_STRUCTURES} loop, conditional and sequence nodes"),
        );
    }
    // Inner ones first, so that an outer one finds their edges in place.
    for &(node, frame) in structures.into_iter().rev() {
        match node.class() {
            _ if shapes_in(reader, frame).is_empty() => {}
            "SequenceNode" => unfold_sequence(reader, node, frame),
            "LoopNode" => unfold_loop(reader, node, frame),
            _ => unfold_conditional(reader, node, frame),
        }
    }
}

fn shapes_in(reader: &Reader<'_>, frame: ShapeId) -> Vec<ShapeId> {
    let shapes = &reader.drawing.shapes;
    (0..shapes.len()).filter(|&shape| shapes[shape].frame == Some(frame)).collect()
}

fn listed_ends<'a>(reader: &Reader<'a>, owner: Element<'a>, property: &'a str) -> Vec<End> {
    owner.members(property).filter_map(|it| reader.ends.get(&it.index).copied()).collect()
}

fn add_inside(reader: &mut Reader<'_>, frame: ShapeId, title: &str, kind: ShapeKind) -> ShapeId {
    let shape = Shape::new(title, reader.drawing.shapes[frame].span, kind);
    reader.drawing.add(Shape { frame: Some(frame), ..shape })
}

fn unfold_sequence<'a>(reader: &mut Reader<'a>, node: Element<'a>, frame: ShapeId) {
    let mut steps: Vec<_> =
        listed_ends(reader, node, "executableNode").iter().map(|it| it.shape).collect();
    if steps.is_empty() {
        steps = shapes_in(reader, frame);
        steps.retain(|&step| reader.drawing.shapes[step].kind.is_action());
    }
    let drawn: HashSet<_> = reader.drawing.arrows.iter().map(|it| (it.from, it.to)).collect();
    for pair in steps.windows(2).filter(|pair| !drawn.contains(&(pair[0].into(), pair[1].into()))) {
        reader.drawing.connect(pair[0], pair[1]);
    }
}

fn unfold_loop<'a>(reader: &mut Reader<'a>, node: Element<'a>, frame: ShapeId) {
    let lists = [("setup", "setupPart"), ("test", "test"), ("body", "bodyPart")];
    let parts = create_parts(
        reader,
        frame,
        &lists.map(|(title, list)| (title, listed_ends(reader, node, list))),
    );
    let setup = parts[0];
    let test = parts[1];
    let body = parts[2];
    let [start, head, exit] = [ShapeKind::Initial, ShapeKind::Junction, ShapeKind::Junction]
        .map(|kind| add_inside(reader, frame, "", kind));
    let decision = add_decision(reader, node, frame, test, "Repeat");
    let mut order = vec![start, setup, head, test];
    if node.property("isTestedFirst") == Some("true") {
        add_branch(reader, decision, body, true);
        reader.drawing.connect(body, head);
    } else {
        order.insert(3, body);
        add_branch(reader, decision, head, true);
    }
    for pair in order.windows(2) {
        reader.drawing.connect(pair[0], pair[1]);
    }
    add_branch(reader, decision, exit, false);

    let inputs = listed_ends(reader, node, "loopVariableInput");
    let outputs = listed_ends(reader, node, "bodyOutput");
    let stores: Vec<_> =
        listed_ends(reader, node, "loopVariable").iter().map(|it| it.shape).collect();
    for (index, &store) in stores.iter().enumerate() {
        for &source in [inputs.get(index), outputs.get(index)].into_iter().flatten() {
            if source.shape != store {
                reader.drawing.connect(source, store);
            }
        }
    }
    deliver_results(reader, node, frame, exit, &stores);
}

fn unfold_conditional<'a>(reader: &mut Reader<'a>, node: Element<'a>, frame: ShapeId) {
    let clauses = in_order(node.members("clause").collect());
    let lists = clauses
        .iter()
        .flat_map(|&clause| ["test", "body"].map(|part| (part, listed_ends(reader, clause, part))));
    let lists: Vec<_> = lists.collect();
    if lists.iter().all(|(_, members)| members.is_empty()) {
        let message =
            format!("{} has no clauses with nodes, so all that is in it runs", mention(node));
        return reader.findings.warn("guessed", node.span(), message, "put its nodes in clauses");
    }
    let parts = create_parts(reader, frame, &lists);
    let [start, exit] =
        [ShapeKind::Initial, ShapeKind::Junction].map(|kind| add_inside(reader, frame, "", kind));
    let results = listed_ends(reader, node, "result");
    let stores: Vec<_> =
        results.iter().map(|_| add_inside(reader, frame, "", ShapeKind::Store)).collect();
    reader.drawing.connect(start, parts[0]);
    for (index, &clause) in clauses.iter().enumerate() {
        let test = parts[2 * index];
        let body = parts[2 * index + 1];
        let decision =
            add_decision(reader, clause, frame, test, &format!("Clause {} of", index + 1));
        add_branch(reader, decision, body, true);
        add_branch(reader, decision, parts.get(2 * index + 2).copied().unwrap_or(exit), false);
        reader.drawing.connect(body, exit);
        for (output, &store) in listed_ends(reader, clause, "bodyOutput").into_iter().zip(&stores) {
            reader.drawing.connect(output, store);
        }
    }
    deliver_results(reader, node, frame, exit, &stores);
}

/// A frame for each list of members, or a junction for an empty one. A node in no list goes
/// with its neighbours, or else in the last part.
fn create_parts(
    reader: &mut Reader<'_>,
    frame: ShapeId,
    lists: &[(&str, Vec<End>)],
) -> Vec<ShapeId> {
    let children: HashSet<_> = shapes_in(reader, frame).into_iter().collect();
    let links = reader.drawing.links();
    let is_free = |shape: &ShapeId| children.contains(shape) && !reader.variables.contains(shape);
    let listed = lists
        .iter()
        .enumerate()
        .flat_map(|(part, (_, list))| list.iter().map(move |it| (it.shape, part)));
    let mut pending: Vec<_> = listed.filter(|(shape, _)| is_free(shape)).collect();
    let mut part_of: HashMap<_, _> = pending.iter().copied().collect();
    while let Some((shape, part)) = pending.pop() {
        for &arrow in links.incoming[shape].iter().chain(&links.outgoing[shape]) {
            let arrow = &reader.drawing.arrows[arrow];
            for next in [arrow.from.shape, arrow.to.shape].into_iter().filter(is_free) {
                if let Entry::Vacant(entry) = part_of.entry(next) {
                    entry.insert(part);
                    pending.push((next, part));
                }
            }
        }
    }
    for &shape in children.iter().filter(|shape| is_free(shape)) {
        part_of.entry(shape).or_insert(lists.len() - 1);
    }

    let used: HashSet<_> = part_of.values().copied().collect();
    let add = |(part, (title, _)): (usize, &(&str, _))| match used.contains(&part) {
        true => add_inside(reader, frame, title, ShapeKind::Frame),
        false => add_inside(reader, frame, "", ShapeKind::Junction),
    };
    let parts: Vec<_> = lists.iter().enumerate().map(add).collect();
    for (shape, part) in part_of {
        reader.drawing.shapes[shape].frame = Some(parts[part]);
    }
    store_what_crosses(reader, frame, &parts);
    parts
}

/// A part may run many times or never, so values from outside reach it through a store. Control
/// flows between parts are dropped, because the order of the parts already says the same.
fn store_what_crosses(reader: &mut Reader<'_>, frame: ShapeId, parts: &[ShapeId]) {
    let parts: HashSet<_> = parts.iter().copied().collect();
    let mut redundant = Vec::new();
    for index in 0..reader.drawing.arrows.len() {
        let arrow = &reader.drawing.arrows[index];
        let part = |end: End| reader.drawing.frames_around(end.shape).find(|it| parts.contains(it));
        let from = part(arrow.from);
        let to = part(arrow.to);
        if to.is_none()
            || from == to
            || arrow.role != Role::Flow
            || reader.variables.contains(&arrow.from.shape)
        {
            continue;
        }
        if from.is_some() && !arrow.is_object_flow {
            redundant.push(index);
        } else {
            let target = arrow.to;
            let store = add_inside(reader, frame, "", ShapeKind::Store);
            reader.drawing.arrows[index].to = store.into();
            reader.drawing.connect(store, target).is_object_flow = true;
        }
    }
    reader.drawing.remove_arrows(redundant);
}

/// The decision after a test. Without a decider, it will be a choice.
fn add_decision<'a>(
    reader: &mut Reader<'a>,
    owner: Element<'a>,
    frame: ShapeId,
    test: ShapeId,
    verb: &str,
) -> ShapeId {
    let question = format!("{}?", format!("{verb} {}", reader.drawing.shapes[frame].title).trim());
    let decision = add_inside(reader, frame, &question, ShapeKind::Decision);
    let mut last = test;
    let mut decider = listed_ends(reader, owner, "decider").first().copied();
    if let Some(store) = decider.filter(|it| reader.variables.contains(&it.shape)) {
        last = add_inside(reader, frame, "", ShapeKind::Noop);
        let pin = reader.drawing.add_pin(last, "value", true);
        reader.drawing.connect(store, pin);
        reader.drawing.connect(test, last);
        decider = Some(reader.drawing.add_pin(last, "value", false));
    }
    reader.drawing.connect(last, decision);
    if let Some(decider) = decider {
        reader.drawing.connect(decider, decision).role = Role::DecisionInput;
    }
    decision
}

fn add_branch(reader: &mut Reader<'_>, decision: ShapeId, to: ShapeId, holds: bool) {
    reader.drawing.connect(decision, to).guard = Some(Guard::Literal(holds.into()));
}

/// At the exit, copies the stores' values to the node's results.
fn deliver_results<'a>(
    reader: &mut Reader<'a>,
    node: Element<'a>,
    frame: ShapeId,
    exit: ShapeId,
    stores: &[ShapeId],
) {
    let results = listed_ends(reader, node, "result");
    let kind = if results.is_empty() { ShapeKind::FlowFinal } else { ShapeKind::Noop };
    let finish = add_inside(reader, frame, "finish", kind);
    reader.drawing.connect(exit, finish);
    for (index, (&store, result)) in stores.iter().zip(results).enumerate() {
        let [input, output] = [true, false]
            .map(|side| reader.drawing.add_pin(finish, &format!("value_{}", index + 1), side));
        reader.drawing.connect(store, input);
        reader.drawing.connect(output, result);
    }
}

/// Each clause after its predecessors, and otherwise as in the file.
fn in_order(clauses: Vec<Element<'_>>) -> Vec<Element<'_>> {
    let mut before: HashMap<usize, usize> = HashMap::new();
    for clause in &clauses {
        before.extend(clause.references("successorClause").map(|next| (next.index, clause.index)));
        before
            .extend(clause.references("predecessorClause").map(|last| (clause.index, last.index)));
    }
    let mut ordered = clauses;
    ordered.sort_by_cached_key(|clause| {
        std::iter::successors(Some(&clause.index), |at| before.get(at)).take(MAX_STRUCTURES).count()
    });
    ordered
}
