//! A signal has one payload, where UML gives its action a pin for each attribute.

use std::collections::{BTreeMap, HashSet};

use super::Repair;
use crate::{
    drawing::{End, Shape, ShapeId, ShapeKind},
    names::{Style, identifiers},
};
use advm_model::native::{RECEIVER_PIN, SIGNAL_PIN};

impl Repair<'_> {
    /// By shape: the pins that it was drawn with for a signal's fields, be they connected or not.
    pub(super) fn drawn_fields(&self) -> Vec<Vec<usize>> {
        let fields = |shape: &Shape| {
            let is_field = |&pin: &usize| match (&shape.kind, &shape.pins[pin]) {
                (ShapeKind::Send(_), pin) => pin.is_input && pin.title != RECEIVER_PIN,
                (ShapeKind::Accept(_), pin) => !pin.is_input && !pin.is_error,
                _ => false,
            };
            let pins: Vec<_> = (0..shape.pins.len()).filter(is_field).collect();
            if pins.len() > 1 { pins } else { Vec::new() }
        };
        self.drawing.shapes.iter().map(fields).collect()
    }

    pub(super) fn fit_event_pins(&mut self, fields: &[Vec<usize>]) {
        let links = self.drawing.links();
        let accepted = self.drawing.shapes.iter().filter_map(|shape| match &shape.kind {
            ShapeKind::Accept(signal) => Some(signal.clone()),
            _ => None,
        });
        let accepted: HashSet<_> = accepted.collect();
        for id in 0..links.incoming.len() {
            let fields = fields.get(id).map_or(&[][..], Vec::as_slice);
            match &self.drawing.shapes[id].kind {
                ShapeKind::Accept(_) => self.fit_payload(id, fields, &links.outgoing[id], false),
                ShapeKind::Send(signal) => {
                    let pins = &self.drawing.shapes[id].pins;
                    let is_receiver = |&arrow: &usize| {
                        self.drawing.arrows[arrow]
                            .to
                            .pin
                            .is_some_and(|pin| pins[pin].title == RECEIVER_PIN)
                    };
                    let (receivers, payload): (Vec<usize>, Vec<_>) =
                        links.incoming[id].iter().partition(|arrow| is_receiver(arrow));
                    if receivers.is_empty() && !accepted.contains(signal) {
                        let reading = "names no receiver, so its signal goes to its own instance, where nothing accepts it";
                        self.guess_at(id, reading, "convert the model, and lead an instance's id to its pin `to` or make it a task");
                    }
                    self.fit_payload(id, fields, &payload, true);
                    self.drop_results(id, &links.outgoing[id]);
                }
                _ => {}
            }
        }
    }

    /// One pin has the payload itself. Several are the fields of an object, which an `eval` makes
    /// or takes apart.
    fn fit_payload(&mut self, action: ShapeId, fields: &[usize], arrows: &[usize], is_input: bool) {
        let mut by_pin: BTreeMap<_, _> = fields.iter().map(|&pin| (pin, Vec::new())).collect();
        for &index in arrows {
            let arrow = &self.drawing.arrows[index];
            let pin = if is_input { arrow.to.pin } else { arrow.from.pin };
            if let Some(pin) = pin.filter(|&pin| !self.drawing.shapes[action].pins[pin].is_error) {
                by_pin.entry(pin).or_default().push(index);
            }
        }
        let pins = &mut self.drawing.shapes[action].pins;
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
        let eval = self.drawing.add_beside(action, ShapeKind::Eval(expressions));
        for (at, ((_, arrows), title)) in connected.into_iter().enumerate() {
            let title = if is_input { &format!("field_{}", at + 1) } else { title };
            let pin = self.drawing.add_pin(eval, title, is_input);
            for arrow in arrows {
                let arrow = &mut self.drawing.arrows[arrow];
                *(if is_input { &mut arrow.to } else { &mut arrow.from }) = pin;
            }
        }
        let own = End { shape: action, pin: Some(first) };
        let theirs = self.drawing.add_pin(eval, SIGNAL_PIN, !is_input);
        if is_input {
            self.drawing.connect(theirs, own)
        } else {
            self.drawing.connect(own, theirs)
        };
    }

    fn drop_results(&mut self, send: ShapeId, outgoing: &[usize]) {
        for &index in outgoing {
            let pins = &self.drawing.shapes[send].pins;
            if self.drawing.arrows[index].from.pin.take_if(|pin| !pins[*pin].is_error).is_some() {
                let reading = "yields no value, so its object flow is read as a control flow";
                self.guess_at(send, reading, "draw a control flow");
            }
        }
    }
}
