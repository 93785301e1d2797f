//! Gives data a pin or parameter at both ends of its way.

use std::collections::VecDeque;

use super::context::Repair;
use crate::drawing::{Arrow, End, Parameter, ShapeKind, Slot};

/// A pin drawn between actions is UML's shorthand for a pin on each of them.
pub(super) fn dissolve_lone_pins(repair: &mut Repair<'_>) {
    let mut links = repair.drawing.links();
    let mut spliced = Vec::new();
    for id in 0..repair.drawing.shapes.len() {
        let shape = &repair.drawing.shapes[id];
        let ShapeKind::Object(value_type) = &shape.kind else { continue };
        let slot =
            Slot { value_type: value_type.clone(), ..Slot::new(&shape.title, shape.span, false) };
        let mention = shape.mention();
        let incoming = links.incoming[id].clone();
        let outgoing = links.outgoing[id].clone();
        for &arrow in &incoming {
            give_pin(repair, arrow, &slot, false);
        }
        for &arrow in &outgoing {
            give_pin(repair, arrow, &slot, true);
        }
        let arrows = &mut repair.drawing.arrows;
        let (kind, reading) = match (incoming.as_slice(), outgoing.as_slice()) {
            ([], []) => (ShapeKind::Gone, "it has no edges, and is left out"),
            ([], _) => (
                ShapeKind::Parameter { input: None, output: None },
                "it is read as a parameter node",
            ),
            (_, []) => (ShapeKind::FlowFinal, "it is read as the end of its flow"),
            (&[first], &[second])
                if first != second
                    && arrows[second].guard.as_ref().is_none_or(|guard| guard.is_default()) =>
            {
                arrows[first].to = arrows[second].to;
                arrows[first].interrupts = arrows[first].interrupts.or(arrows[second].interrupts);
                spliced.push(second);
                let target = arrows[first].to.shape;
                if matches!(repair.drawing.shapes[target].kind, ShapeKind::Object(_)) && target > id
                {
                    let entering = links.incoming[target].iter_mut();
                    for arrow in entering.filter(|arrow| **arrow == second) {
                        *arrow = first;
                    }
                }
                (ShapeKind::Gone, "it is read as a pin at each end of its flow")
            }
            _ => (ShapeKind::Merge, "it is read as a merge, with a pin at each end of its flows"),
        };
        repair.drawing.shapes[id].kind = kind;
        repair.guess(
            slot.span,
            format!("{mention} stands alone; {reading}"),
            "attach pins to the actions",
        );
    }
    repair.drawing.remove_arrows(spliced);
}

pub(super) fn declare_parameters(repair: &mut Repair<'_>) {
    let links = repair.drawing.links();
    let mut filled = vec![false; repair.drawing.parameters.len()];
    for id in 0..repair.drawing.shapes.len() {
        let shape = &repair.drawing.shapes[id];
        let ShapeKind::Parameter { mut input, mut output } = shape.kind else { continue };
        let title = shape.title.clone();
        let span = shape.span;
        let mention = shape.mention();
        if let Some(filled) = output.and_then(|output| filled.get_mut(output)) {
            *filled |= !links.incoming[id].is_empty();
        }
        for (parameter, is_input, arrows) in
            [(&mut input, true, &links.outgoing[id]), (&mut output, false, &links.incoming[id])]
        {
            if parameter.is_none() && !arrows.is_empty() {
                *parameter = Some(repair.drawing.parameters.len());
                let slot = Slot::new(&title, span, is_input);
                repair.drawing.parameters.push(Parameter { slot, optional: false });
                let side = if is_input { "input" } else { "output" };
                repair.guess(
                    span,
                    format!("{mention} has no {side} parameter, so it gets one of its own name"),
                    "set the node's parameter",
                );
            }
        }
        repair.drawing.shapes[id].kind = ShapeKind::Parameter { input, output };
    }
    for (index, _) in filled.into_iter().enumerate().filter(|(_, filled)| !filled) {
        let Parameter { slot, optional } = &mut repair.drawing.parameters[index];
        if !slot.is_input && !slot.many && !std::mem::replace(optional, true) {
            let span = slot.span;
            let message =
                format!("no edge fills the output `{}`, so it is read as optional", slot.title);
            repair.guess(span, message, "lead an edge to its parameter node");
        }
    }
}

/// Adds a pin where an object flow touches an action directly, named after the pin or parameter at
/// the flow's other end. If that end has neither, the flow is left without data.
pub(super) fn add_missing_pins(repair: &mut Repair<'_>) {
    let links = repair.drawing.links();
    for forwards in [false, true] {
        let ends = |arrow: &Arrow| {
            if forwards { (arrow.from, arrow.to) } else { (arrow.to, arrow.from) }
        };
        let known = |(index, arrow): (usize, &Arrow)| {
            Some((index, repair.drawing.slot(ends(arrow).0, forwards)?.clone()))
        };
        let mut pending: VecDeque<_> =
            repair.drawing.arrows.iter().enumerate().filter_map(known).collect();
        let mut visited = vec![false; repair.drawing.shapes.len()];
        while let Some((arrow, slot)) = pending.pop_front() {
            let (_, End { shape, pin }) = ends(&repair.drawing.arrows[arrow]);
            let reached = &repair.drawing.shapes[shape];
            if !repair.drawing.arrows[arrow].is_object_flow {
                continue;
            }
            if reached.kind.passes_tokens() && !std::mem::replace(&mut visited[shape], true) {
                let onward = if forwards { &links.outgoing[shape] } else { &links.incoming[shape] };
                pending.extend(
                    onward.iter().map(|&next| (next, Slot { value_type: None, ..slot.clone() })),
                );
            } else if reached.kind.is_action() && pin.is_none() {
                let message = format!(
                    "an object flow touches {} itself, which gets a pin for `{}`",
                    reached.mention(),
                    slot.title
                );
                let span = repair.drawing.arrows[arrow].span;
                give_pin(repair, arrow, &Slot { span, ..slot }, forwards);
                repair.guess(span, message, "attach the flow to a pin");
            }
        }
    }
}

/// Adds a pin like `slot` where `arrow` enters (`is_input`) or leaves an action without one.
pub(super) fn give_pin(repair: &mut Repair<'_>, arrow: usize, slot: &Slot, is_input: bool) {
    let arrow = &mut repair.drawing.arrows[arrow];
    let end = if is_input { &mut arrow.to } else { &mut arrow.from };
    let action = &mut repair.drawing.shapes[end.shape];
    if action.kind.is_action() && end.pin.is_none() {
        end.pin = Some(action.pins.len());
        action.pins.push(Slot {
            is_input,
            many: false,
            expands: false,
            is_error: false,
            ..slot.clone()
        });
    }
}
