//! A signal has one payload, where UML gives its action a pin for each attribute.

use std::collections::{BTreeMap, HashSet};

use super::Repair;
use crate::{
    import::{
        drawing::{End, ShapeId, ShapeKind},
        names::{Style, identifier},
    },
    model::{RECEIVER_PIN, SIGNAL_PIN},
};

impl Repair<'_> {
    pub(super) fn fit_event_pins(&mut self) {
        let links = self.drawing.links();
        let accepted = self.drawing.shapes.iter().filter_map(|shape| match &shape.kind {
            ShapeKind::Accept(signal) => Some(signal.clone()),
            _ => None,
        });
        let accepted: HashSet<_> = accepted.collect();
        for id in 0..links.incoming.len() {
            match &self.drawing.shapes[id].kind {
                ShapeKind::Accept(_) => self.fit_payload(id, &links.outgoing[id], false),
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
                    self.fit_payload(id, &payload, true);
                    self.drop_results(id, &links.outgoing[id]);
                }
                _ => {}
            }
        }
    }

    /// One pin has the payload itself. Several are the fields of an object, which an `eval` makes
    /// or takes apart.
    fn fit_payload(&mut self, action: ShapeId, arrows: &[usize], is_input: bool) {
        let mut by_pin: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for &index in arrows {
            let arrow = &self.drawing.arrows[index];
            let pin = if is_input { arrow.to.pin } else { arrow.from.pin };
            if let Some(pin) = pin.filter(|&pin| !self.drawing.shapes[action].pins[pin].is_error) {
                by_pin.entry(pin).or_default().push(index);
            }
        }
        let pins = &mut self.drawing.shapes[action].pins;
        let titles: Vec<_> =
            by_pin.keys().map(|&pin| identifier(&pins[pin].title, "value", Style::Snake)).collect();
        // An unconnected pin must not take the name.
        pins.iter_mut().filter(|pin| pin.title == SIGNAL_PIN).for_each(|pin| pin.title.clear());
        let Some(&first) = by_pin.keys().next() else { return };
        pins[first].title = SIGNAL_PIN.into();
        if by_pin.len() == 1 {
            return;
        }
        let expressions = match is_input {
            true => {
                let fields: Vec<_> = titles
                    .iter()
                    .enumerate()
                    .map(|(at, title)| format!("'{title}': field_{}", at + 1))
                    .collect();
                vec![format!("{{{}}}", fields.join(", "))]
            }
            false => titles.iter().map(|title| format!("{SIGNAL_PIN}['{title}']")).collect(),
        };
        let eval = self.drawing.add_beside(action, ShapeKind::Eval(expressions));
        for (at, (arrows, title)) in by_pin.into_values().zip(&titles).enumerate() {
            let title = if is_input { &format!("field_{}", at + 1) } else { title };
            let pin = self.drawing.add_pin(eval, title, is_input);
            for arrow in arrows {
                let arrow = &mut self.drawing.arrows[arrow];
                *(if is_input { &mut arrow.to } else { &mut arrow.from }) = pin;
            }
        }
        let (own, theirs) = (
            End { shape: action, pin: Some(first) },
            self.drawing.add_pin(eval, SIGNAL_PIN, !is_input),
        );
        self.drawing.shapes[action]
            .pins
            .iter_mut()
            .skip(first + 1)
            .for_each(|pin| pin.is_input &= !is_input || pin.title == RECEIVER_PIN);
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
