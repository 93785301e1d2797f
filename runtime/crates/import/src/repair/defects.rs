//! Warns of defects that can't be repaired, and that may keep an activity from completing.

use std::collections::HashSet;

use petgraph::unionfind::UnionFind;

use super::context::Repair;
use crate::drawing::{Drawing, Links, ShapeId, ShapeKind};

pub(super) fn report_wait(repair: &mut Repair<'_>, shape: ShapeId, cause: &str) {
    let shape = &repair.drawing.shapes[shape];
    let message = format!("{} waits for all its edges, but they {cause}", shape.mention());
    repair.findings.warn(
        "never_starts",
        shape.span,
        message,
        "lead them to a merge, if any one will do",
    );
}

/// Warns of unconnected flows. A flow that is only a loop never starts, and one flow's final node
/// also ends the others, which the author may not expect.
pub(super) fn report_separate_flows(repair: &mut Repair<'_>) {
    let drawing = &*repair.drawing;
    let links = drawing.links();
    let mut flows = UnionFind::<usize>::new(drawing.shapes.len());
    for arrow in &drawing.arrows {
        flows.union(arrow.from.shape, arrow.to.shape);
    }
    let flows = flows.into_labeling();
    let flows_with = |test: &dyn Fn(ShapeId) -> bool| -> HashSet<_> {
        (0..flows.len()).filter(|&id| test(id)).map(|id| flows[id]).collect()
    };
    let mut begun = flows_with(&|id| links.incoming[id].is_empty());
    let started = flows_with(&|id| drawing.shapes[id].kind == ShapeKind::Initial);
    for (shape, &flow) in drawing.shapes.iter().zip(&flows) {
        if shape.kind.is_action() && begun.insert(flow) {
            let message = format!("{} is in a flow that nothing starts", shape.mention());
            repair.findings.warn(
                "never_starts",
                shape.span,
                message,
                "lead an edge into that flow",
            );
        } else if shape.kind == ShapeKind::Final && started.len() > 1 && started.contains(&flow) {
            let message =
                format!("{} also ends the flows that aren't connected to it", shape.mention());
            repair.findings.warn(
                "guessed",
                shape.span,
                message,
                "use a flow final, or a diagram for each flow",
            );
        }
    }
}

pub(super) fn report_endless_loop(repair: &mut Repair<'_>) {
    let drawing = &*repair.drawing;
    let links = drawing.links();
    let starts: Vec<_> =
        (0..drawing.shapes.len()).filter(|&id| drawing.is_start(id, &links)).collect();
    let ends_all = leads_to_an_end(drawing, &links);
    if starts.iter().any(|&id| ends_all[id]) {
        return;
    }
    let is_listener = |id: &&ShapeId| {
        let shape = &drawing.shapes[**id];
        matches!(shape.kind, ShapeKind::Accept(_)) && shape.regions.is_empty()
    };
    let runs_out = can_run_out(drawing, &links);
    let (id, fault) = if let Some(&start) = starts.iter().find(|&&id| !runs_out[id]) {
        (
            step_on_loop(drawing, &links, start, &runs_out),
            "lies on a loop that its token can never leave",
        )
    } else if let Some(&listener) = starts.iter().find(is_listener) {
        (listener, "has no incoming edge and so listens for ever")
    } else {
        return;
    };
    let shape = &drawing.shapes[id];
    let message = format!("{} {fault}, and no activity final ends that", shape.mention());
    repair.findings.warn(
        "endless_loop",
        shape.span,
        message,
        "if the activity should end, lead a way to a final node",
    );
}

/// By shape: whether a way leads from it to something that ends the whole activity.
fn leads_to_an_end(drawing: &Drawing, links: &Links) -> Vec<bool> {
    let outputs_end_it =
        drawing.parameters.iter().all(|it| it.slot.is_input || !(it.optional || it.slot.many));
    let needed = drawing.shapes.iter().map(|shape| match shape.kind {
        ShapeKind::Final => 0,
        ShapeKind::Parameter { input: None, output: Some(_) } if outputs_end_it => 0,
        _ => 1,
    });
    spread_backwards(drawing, links, needed.collect(), |_| true)
}

/// By shape: whether a token there may come to rest, with all the tokens that it leads to.
fn can_run_out(drawing: &Drawing, links: &Links) -> Vec<bool> {
    // A call may leave an output empty, and an error needn't happen.
    let is_sure = |arrow: usize| {
        let from = drawing.arrows[arrow].from;
        let shape = &drawing.shapes[from.shape];
        from.pin.is_none_or(|pin| {
            !shape.pins[pin].is_error && !matches!(shape.kind, ShapeKind::Call { .. })
        })
    };
    let needed = drawing.shapes.iter().zip(&links.outgoing).map(|(shape, outgoing)| {
        let sure = outgoing.iter().filter(|&&arrow| is_sure(arrow)).count();
        match shape.kind {
            _ if !shape.regions.is_empty() || shape.pins.iter().any(|pin| pin.is_error) => 0,
            ShapeKind::Store | ShapeKind::Parameter { output: Some(_), .. } => 0,
            _ if shape.kind.picks_one() => sure.min(1),
            _ => sure,
        }
    });
    spread_backwards(drawing, links, needed.collect(), is_sure)
}

/// Spreads a property backwards along the arrows that `counts` accepts. A shape gets it once
/// `needed[shape]` of its outgoing arrows lead to shapes that have it.
fn spread_backwards(
    drawing: &Drawing,
    links: &Links,
    mut needed: Vec<usize>,
    counts: impl Fn(usize) -> bool,
) -> Vec<bool> {
    let mut pending: Vec<_> = (0..needed.len()).filter(|&id| needed[id] == 0).collect();
    while let Some(id) = pending.pop() {
        for &arrow in links.incoming[id].iter().filter(|&&arrow| counts(arrow)) {
            let source = drawing.arrows[arrow].from.shape;
            pending.extend((needed[source] == 1).then_some(source));
            needed[source] = needed[source].saturating_sub(1);
        }
    }
    needed.into_iter().map(|needed| needed == 0).collect()
}

/// An action, if there is one, on the loop that a token from `start` is caught in.
fn step_on_loop(drawing: &Drawing, links: &Links, start: ShapeId, runs_out: &[bool]) -> ShapeId {
    let next = |id: &ShapeId| {
        links.outgoing[*id]
            .iter()
            .map(|&arrow| drawing.arrows[arrow].to.shape)
            .find(|&to| !runs_out[to])
    };
    let mut seen = vec![false; runs_out.len()];
    let again =
        std::iter::successors(Some(start), next).find(|&id| std::mem::replace(&mut seen[id], true));
    let first = again.unwrap_or(start);
    let round = std::iter::successors(next(&first), next).take_while(|&id| id != first);
    std::iter::once(first)
        .chain(round)
        .find(|&id| drawing.shapes[id].kind.is_action())
        .unwrap_or(first)
}
