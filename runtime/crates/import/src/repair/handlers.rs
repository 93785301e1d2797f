//! An exception handler is an edge from the `error` pin. In UML its body then stands in for the
//! action that failed, so the flow goes on along that action's edges.

use std::collections::BTreeMap;

use advm_model::native::{ERROR_PIN, TOKEN};
use serde_json::Value as Json;

use super::context::Repair;
use crate::drawing::{End, Guard, Links, Role, ShapeId, ShapeKind};

pub(super) fn attach_handlers(repair: &mut Repair<'_>) {
    let links = repair.drawing.links();
    let is_handler: Vec<_> =
        repair.drawing.arrows.iter().map(|it| matches!(it.role, Role::Exception(_))).collect();
    for (protected, outgoing) in links.outgoing.iter().enumerate() {
        let (mut handlers, flows): (Vec<usize>, Vec<_>) =
            outgoing.iter().partition(|&&arrow| is_handler[arrow]);
        if handlers.is_empty() {
            continue;
        }
        if !repair.drawing.shapes[protected].kind.is_action() {
            return repair.refuse(
                protected,
                "has an exception handler",
                "protect an action instead",
            );
        }
        let error = repair.drawing.add_pin(protected, ERROR_PIN, false);
        if let Some(pin) = repair.drawing.shapes[protected].pins.last_mut() {
            pin.is_error = true;
        }
        handlers
            .sort_by_key(|&arrow| repair.drawing.arrows[arrow].role == Role::Exception(Vec::new()));
        let mut bodies = Vec::new();
        for (place, &arrow) in handlers.iter().enumerate() {
            catch_fault(repair, arrow, error, place + 1 == handlers.len(), place == 0);
            let body = repair.drawing.arrows[arrow].to.shape;
            let users =
                links.incoming[body].iter().filter(|&&arrow| is_handler[arrow]).take(2).count();
            if repair.drawing.shapes[body].kind.is_action()
                && !leads_on(repair, body, &links, &is_handler)
            {
                match users {
                    1 => bodies.push(body),
                    _ => repair.guess_at(
                        body,
                        "handles several actions, so the flow ends after it",
                        "give each its own handler",
                    ),
                }
            }
        }
        resume_after_handlers(repair, protected, &flows, &bodies);
    }
}

/// The last handler takes whatever the others don't.
fn catch_fault(repair: &mut Repair<'_>, index: usize, error: End, is_last: bool, is_first: bool) {
    let arrow = &mut repair.drawing.arrows[index];
    let Role::Exception(types) = std::mem::replace(&mut arrow.role, Role::Flow) else { return };
    let tests: Vec<_> =
        types.iter().map(|name| format!("{TOKEN}.code == {}", Json::from(&**name))).collect();
    arrow.from = error;
    arrow.is_object_flow = arrow.to.pin.is_some();
    arrow.guard = match is_last {
        true => (!is_first).then_some(Guard::Else),
        false if tests.is_empty() => Some(Guard::Prose(format!("handler {}", index + 1))),
        false => Some(Guard::Settled(tests.join(" || "))),
    };
    if is_last && !types.is_empty() {
        let reading =
            format!("has a handler for `{}`, which catches every fault", types.join("`, `"));
        repair.guess_at(
            error.shape,
            reading,
            "convert the model and test `token.code` after the `error` pin",
        );
    }
}

fn is_outward(repair: &Repair<'_>, arrow: usize) -> bool {
    let from = repair.drawing.arrows[arrow].from;
    from.pin.is_none_or(|pin| !repair.drawing.shapes[from.shape].pins[pin].is_input)
}

fn leads_on(repair: &Repair<'_>, body: ShapeId, links: &Links, is_handler: &[bool]) -> bool {
    links.outgoing[body].iter().any(|&arrow| !is_handler[arrow] && is_outward(repair, arrow))
}

fn resume_after_handlers(
    repair: &mut Repair<'_>,
    protected: ShapeId,
    flows: &[usize],
    bodies: &[ShapeId],
) {
    let mut by_pin: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for &arrow in flows.iter().filter(|&&arrow| !bodies.is_empty() && is_outward(repair, arrow)) {
        by_pin.entry(repair.drawing.arrows[arrow].from.pin).or_default().push(arrow);
    }
    for (pin, arrows) in by_pin {
        let source = End { shape: protected, pin };
        let junction = repair.drawing.insert_after(source, ShapeKind::Junction, &arrows);
        if arrows.len() > 1 {
            let is_guarded = |&arrow: &usize| {
                repair.drawing.arrows[arrow].guard.as_ref().is_some_and(|it| !it.is_default())
            };
            let kind =
                if arrows.iter().all(is_guarded) { ShapeKind::Decision } else { ShapeKind::Fork };
            repair.drawing.insert_after(junction.into(), kind, &arrows);
        }
        for &body in bodies {
            let stand_in = pin.map_or(body.into(), |pin| like_output(repair, protected, pin, body));
            repair.drawing.connect(stand_in, junction);
        }
    }
}

/// The handler's output pin at the same position as the action's `pin`. It is added if missing.
fn like_output(repair: &mut Repair<'_>, action: ShapeId, pin: usize, body: ShapeId) -> End {
    let outputs = |shape: ShapeId| {
        let pins = &repair.drawing.shapes[shape].pins;
        (0..pins.len()).filter(|&pin| !pins[pin].is_input && !pins[pin].is_error)
    };
    match outputs(action).zip(outputs(body)).find(|&(own, _)| own == pin) {
        Some((_, pin)) => End { shape: body, pin: Some(pin) },
        None => {
            let title = repair.drawing.shapes[action].pins[pin].title.clone();
            repair.drawing.add_pin(body, &title, false)
        }
    }
}
