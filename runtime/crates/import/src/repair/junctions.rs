//! Lines that meet need a merge only where their target would wait for them all.

use super::context::Repair;
use crate::drawing::{Arrow, Links, Role, ShapeId, ShapeKind};

pub(super) fn tidy_junctions(repair: &mut Repair<'_>) {
    let mut links = repair.drawing.links();
    let mut spliced = Vec::new();
    for id in junctions_downstream_first(repair, &links) {
        let kind = match (&links.incoming[id][..], &links.outgoing[id][..]) {
            (_, []) => {
                repair.guess_at(id, "leads nowhere, so its flow ends there", "go on from it");
                ShapeKind::FlowFinal
            }
            (incoming @ [_, ..], &[onward])
                if can_skip(repair, &repair.drawing.arrows[onward], incoming.len()) =>
            {
                let to = repair.drawing.arrows[onward].to;
                for &arrow in incoming {
                    repair.drawing.arrows[arrow].to = to;
                }
                spliced.push(onward);
                // In a ring of junctions, the target is still to come.
                let moved = std::mem::take(&mut links.incoming[id]);
                if repair.drawing.shapes[to.shape].kind == ShapeKind::Junction {
                    links.incoming[to.shape].retain(|&arrow| arrow != onward);
                    links.incoming[to.shape].extend(moved);
                }
                ShapeKind::Gone
            }
            _ => ShapeKind::Merge,
        };
        repair.drawing.shapes[id].kind = kind;
    }
    repair.drawing.remove_arrows(spliced);
}

fn can_skip(repair: &Repair<'_>, onward: &Arrow, arrivals: usize) -> bool {
    use ShapeKind::*;
    let target = &repair.drawing.shapes[onward.to.shape].kind;
    let takes_many = matches!(target, Decision | Merge | Junction | Final | FlowFinal);
    let is_plain =
        onward.guard.is_none() && onward.interrupts.is_none() && onward.role == Role::Flow;
    is_plain && onward.from.shape != onward.to.shape && (takes_many || arrivals == 1)
}

/// In this order, an edge is moved once and not once for each junction of a chain.
fn junctions_downstream_first(repair: &Repair<'_>, links: &Links) -> Vec<ShapeId> {
    let mut is_open: Vec<_> =
        repair.drawing.shapes.iter().map(|it| it.kind == ShapeKind::Junction).collect();
    let mut order = Vec::new();
    for first in 0..is_open.len() {
        let chain = order.len();
        let mut next = Some(first);
        while let Some(id) = next.filter(|&id| std::mem::take(&mut is_open[id])) {
            order.push(id);
            next = links.outgoing[id].first().map(|&arrow| repair.drawing.arrows[arrow].to.shape);
        }
        order[chain..].reverse();
    }
    order
}
