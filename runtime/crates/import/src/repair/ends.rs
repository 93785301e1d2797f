//! Edges that begin or end where none can, and drawings that begin nowhere.

use std::collections::{BTreeMap, HashMap};

use super::context::Repair;
use crate::{
    drawing::{Arrow, End, ShapeKind},
    phrases::is_noise,
};

/// One edge drawn over another can't be seen, and would double the tokens. Only a fork is
/// meant to do that.
pub(super) fn drop_doubled_edges(repair: &mut Repair<'_>) {
    let mut firsts = HashMap::new();
    let mut doubled = Vec::new();
    for (index, arrow) in repair.drawing.arrows.iter().enumerate() {
        let first = &repair.drawing.arrows
            [*firsts.entry((arrow.from, arrow.to, arrow.is_object_flow)).or_insert(index)];
        let is_same = (&first.guard, &first.role, first.interrupts)
            == (&arrow.guard, &arrow.role, arrow.interrupts)
            && (first.title == arrow.title || is_noise(&arrow.title));
        let [source, target] = [arrow.from, arrow.to].map(|end| &repair.drawing.shapes[end.shape]);
        if !std::ptr::eq(first, arrow)
            && is_same
            && source.kind != ShapeKind::Fork
            && !source.kind.picks_one()
        {
            let message = format!(
                "a second edge from {} to {} is left out",
                source.mention(),
                target.mention()
            );
            repair.findings.warn("guessed", arrow.span, message, "delete it from the model");
            doubled.push(index);
        }
    }
    repair.drawing.remove_arrows(doubled);
}

/// Drops an edge from a node to itself, which is usually drawn by accident. It is kept on an action
/// or a decision, where it may be meant, and on a junction, where it is a `goto`.
pub(super) fn drop_idle_loops(repair: &mut Repair<'_>) {
    let is_idle = |arrow: &usize| {
        let Arrow { from, to, .. } = repair.drawing.arrows[*arrow];
        let kind = &repair.drawing.shapes[from.shape].kind;
        from == to
            && !kind.is_action()
            && !matches!(kind, ShapeKind::Decision | ShapeKind::Junction)
    };
    let idle: Vec<_> = (0..repair.drawing.arrows.len()).filter(is_idle).collect();
    for &arrow in &idle {
        repair.guess_at(
            repair.drawing.arrows[arrow].from.shape,
            "has an edge to itself, which is left out",
            "delete it",
        );
    }
    repair.drawing.remove_arrows(idle);
}

/// Some tools make every new pin an input, so its edges say what it is. A frame's pins have
/// edges on both sides.
pub(super) fn turn_pins(repair: &mut Repair<'_>) {
    let mut uses: BTreeMap<_, (bool, bool)> = BTreeMap::new();
    for arrow in &repair.drawing.arrows {
        uses.entry((arrow.to.shape, arrow.to.pin)).or_default().0 = true;
        uses.entry((arrow.from.shape, arrow.from.pin)).or_default().1 = true;
    }
    for ((id, pin), (is_entered, is_left)) in uses {
        let shape = &mut repair.drawing.shapes[id];
        let Some(pin) = pin.filter(|_| shape.kind != ShapeKind::Frame) else { continue };
        let slot = &mut shape.pins[pin];
        if is_entered && is_left {
            let fault = format!("has the pin `{}` that edges both enter and leave", slot.title);
            return repair.refuse(id, &fault, "give it an input pin and an output pin");
        }
        if std::mem::replace(&mut slot.is_input, is_entered) != is_entered {
            let side = if is_entered { "input" } else { "output" };
            let reading = format!("has the pin `{}`, whose edges make it an {side}", slot.title);
            repair.guess_at(id, reading, "use the pin that is meant");
        }
    }
}

pub(super) fn mend_ends(repair: &mut Repair<'_>) {
    let links = repair.drawing.links();
    let mut dropped = Vec::new();
    for (id, (incoming, outgoing)) in links.incoming.iter().zip(&links.outgoing).enumerate() {
        let kind = &mut repair.drawing.shapes[id].kind;
        let reading = match (&*kind, incoming.is_empty(), outgoing.is_empty()) {
            (ShapeKind::Initial, false, true) => {
                *kind = ShapeKind::Final;
                "is only entered, so it is read as a final node"
            }
            (ShapeKind::Initial, false, false) => {
                let junction =
                    repair.drawing.insert_after(id.into(), ShapeKind::Junction, outgoing);
                for &arrow in incoming {
                    repair.drawing.arrows[arrow].to = junction.into();
                }
                "is entered by an edge, which is led to a merge after it"
            }
            (ShapeKind::Final | ShapeKind::FlowFinal, true, false) => {
                *kind = ShapeKind::Initial;
                "is only left, so it is read as an initial node"
            }
            (ShapeKind::Final | ShapeKind::FlowFinal, false, false) => {
                // Without these edges, their targets would start at once.
                for &arrow in outgoing {
                    let nowhere = repair.drawing.add_beside(id, ShapeKind::Merge);
                    repair.drawing.arrows[arrow].from = nowhere.into();
                }
                "is left by an edge, which no token can take"
            }
            (kind, true, true) if kind.passes_tokens() || *kind == ShapeKind::Initial => {
                dropped.push(id);
                "has no edges, so it is left out"
            }
            _ => continue,
        };
        repair.guess_at(id, reading, "correct its edges");
    }
    for id in dropped {
        repair.drawing.shapes[id].kind = ShapeKind::Gone;
    }
}

/// UML starts the actions that no edge enters, but neither a control node nor a loop.
pub(super) fn add_missing_start(repair: &mut Repair<'_>) {
    let links = repair.drawing.links();
    let shapes = &repair.drawing.shapes;
    let all = || 0..shapes.len();
    if shapes.iter().any(|shape| shape.kind == ShapeKind::Initial) {
        let is_stray = |&id: &usize| {
            matches!(shapes[id].kind, ShapeKind::Task { .. }) && links.incoming[id].is_empty()
        };
        for id in all().filter(is_stray).collect::<Vec<_>>() {
            repair.guess_at(
                id,
                "has no incoming edge, so it starts with its activity",
                "connect it, if it should wait",
            );
        }
        return;
    }
    let leads_on = |id: &usize| !links.outgoing[*id].is_empty();
    let is_head = |id: &usize| shapes[*id].kind.passes_tokens() && links.incoming[*id].is_empty();
    let mut heads: Vec<_> = all().filter(leads_on).filter(is_head).collect();
    if heads.is_empty() && !all().any(|id| repair.drawing.is_start(id, &links)) {
        let takes_control =
            |id: &usize| shapes[*id].kind.is_action() || shapes[*id].kind == ShapeKind::Merge;
        heads.extend(all().filter(leads_on).find(takes_control));
    }
    for head in heads {
        let start = repair.drawing.add_beside(head, ShapeKind::Initial);
        repair.drawing.connect(start, End::from(head));
        repair.guess_at(head, "is read as the start, since there is no initial node", "draw one");
    }
}
