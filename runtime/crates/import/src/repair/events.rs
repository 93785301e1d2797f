//! A signal has one payload, where UML gives its action a pin for each attribute.

use std::collections::{BTreeMap, HashSet};

use advm_model::native::{RECEIVER_PIN, SIGNAL_PIN};

use super::context::Repair;
use crate::{
    drawing::{End, Shape, ShapeId, ShapeKind},
    names::{Style, identifiers},
};

/// By shape: the pins that it was drawn with for a signal's fields, be they connected or not.
pub(super) fn drawn_fields(repair: &Repair<'_>) -> Vec<Vec<usize>> {
    let fields = |shape: &Shape| {
        let is_field = |&pin: &usize| match (&shape.kind, &shape.pins[pin]) {
            (ShapeKind::Send(_), pin) => pin.is_input && pin.title != RECEIVER_PIN,
            (ShapeKind::Accept(_), pin) => !pin.is_input && !pin.is_error,
            _ => false,
        };
        let pins: Vec<_> = (0..shape.pins.len()).filter(is_field).collect();
        if pins.len() > 1 { pins } else { Vec::new() }
    };
    repair.drawing.shapes.iter().map(fields).collect()
}

pub(super) fn fit_event_pins(repair: &mut Repair<'_>, fields: &[Vec<usize>]) {
    let links = repair.drawing.links();
    let accepted = repair.drawing.shapes.iter().filter_map(|shape| match &shape.kind {
        ShapeKind::Accept(signal) => Some(signal.clone()),
        _ => None,
    });
    let accepted: HashSet<_> = accepted.collect();
    for id in 0..links.incoming.len() {
        let fields = fields.get(id).map_or(&[][..], Vec::as_slice);
        match &repair.drawing.shapes[id].kind {
            ShapeKind::Accept(_) => fit_payload(repair, id, fields, &links.outgoing[id], false),
            ShapeKind::Send(signal) => {
                let pins = &repair.drawing.shapes[id].pins;
                let is_receiver = |&arrow: &usize| {
                    repair.drawing.arrows[arrow]
                        .to
                        .pin
                        .is_some_and(|pin| pins[pin].title == RECEIVER_PIN)
                };
                let (receivers, payload): (Vec<usize>, Vec<_>) =
                    links.incoming[id].iter().partition(|arrow| is_receiver(arrow));
                if receivers.is_empty() && !accepted.contains(signal) {
                    let reading = "names no receiver, so its signal goes to its own instance, where nothing accepts it";
                    repair.guess_at(id, reading, "convert the model, and lead an instance's id to its pin `to` or make it a task");
                }
                fit_payload(repair, id, fields, &payload, true);
                drop_results(repair, id, &links.outgoing[id]);
            }
            _ => {}
        }
    }
}

/// A single pin carries the whole payload. Several pins are the fields of an object, which an added
/// `eval` builds or takes apart.
fn fit_payload(
    repair: &mut Repair<'_>,
    action: ShapeId,
    fields: &[usize],
    arrows: &[usize],
    is_input: bool,
) {
    let mut by_pin: BTreeMap<_, _> = fields.iter().map(|&pin| (pin, Vec::new())).collect();
    for &index in arrows {
        let arrow = &repair.drawing.arrows[index];
        let pin = if is_input { arrow.to.pin } else { arrow.from.pin };
        if let Some(pin) = pin.filter(|&pin| !repair.drawing.shapes[action].pins[pin].is_error) {
            by_pin.entry(pin).or_default().push(index);
        }
    }
    let pins = &mut repair.drawing.shapes[action].pins;
    let titles = by_pin.keys().map(|&pin| (pins[pin].title.as_str(), "value"));
    let titles = identifiers(titles, Style::Snake, &[]);
    // An unconnected pin must not take the name.
    for pin in pins.iter_mut().filter(|pin| pin.title == SIGNAL_PIN) {
        pin.title.clear();
    }
    let (connected, loose): (Vec<_>, Vec<_>) =
        by_pin.into_iter().zip(&titles).partition(|((_, arrows), _)| !arrows.is_empty());
    let Some(&((first, _), _)) = connected.first() else { return };
    pins[first].title = SIGNAL_PIN.into();
    if titles.len() == 1 {
        return;
    }
    // Their edges move to the `eval`, so they are not to be reported as unconnected.
    for ((pin, _), _) in &connected[1..] {
        pins[*pin].is_input = false;
    }
    let expressions = if is_input {
        let given = connected.iter().enumerate();
        let given = given.map(|(at, (_, title))| format!("'{title}': field_{}", at + 1));
        let missing = loose.iter().map(|(_, title)| format!("'{title}': null"));
        vec![format!("{{{}}}", given.chain(missing).collect::<Vec<_>>().join(", "))]
    } else {
        connected.iter().map(|(_, title)| format!("{SIGNAL_PIN}['{title}']")).collect()
    };
    let eval = repair.drawing.add_beside(action, ShapeKind::Eval(expressions));
    for (at, ((_, arrows), title)) in connected.into_iter().enumerate() {
        let title = if is_input { &format!("field_{}", at + 1) } else { title };
        let pin = repair.drawing.add_pin(eval, title, is_input);
        for arrow in arrows {
            let arrow = &mut repair.drawing.arrows[arrow];
            *(if is_input { &mut arrow.to } else { &mut arrow.from }) = pin;
        }
    }
    let own = End { shape: action, pin: Some(first) };
    let theirs = repair.drawing.add_pin(eval, SIGNAL_PIN, !is_input);
    if is_input {
        repair.drawing.connect(theirs, own)
    } else {
        repair.drawing.connect(own, theirs)
    };
}

fn drop_results(repair: &mut Repair<'_>, send: ShapeId, outgoing: &[usize]) {
    for &index in outgoing {
        let pins = &repair.drawing.shapes[send].pins;
        if repair.drawing.arrows[index].from.pin.take_if(|pin| !pins[*pin].is_error).is_some() {
            let reading = "yields no value, so its object flow is read as a control flow";
            repair.guess_at(send, reading, "draw a control flow");
        }
    }
}
