//! An exception handler is an edge from the `error` pin. In UML its body then stands in for the
//! action that failed, so the flow goes on along that action's edges.

use std::collections::BTreeMap;

use serde_json::Value as Json;

use super::Repair;
use crate::drawing::{End, Guard, Links, Role, ShapeId, ShapeKind};
use advm_model::native::{ERROR_PIN, TOKEN};

impl Repair<'_> {
    pub(super) fn attach_handlers(&mut self) {
        let links = self.drawing.links();
        let is_handler: Vec<_> =
            self.drawing.arrows.iter().map(|it| matches!(it.role, Role::Exception(_))).collect();
        for (protected, outgoing) in links.outgoing.iter().enumerate() {
            let (mut handlers, flows): (Vec<usize>, Vec<_>) =
                outgoing.iter().partition(|&&arrow| is_handler[arrow]);
            if handlers.is_empty() {
                continue;
            }
            if !self.drawing.shapes[protected].kind.is_action() {
                return self.refuse(
                    protected,
                    "has an exception handler",
                    "protect an action instead",
                );
            }
            let error = self.drawing.add_pin(protected, ERROR_PIN, false);
            if let Some(pin) = self.drawing.shapes[protected].pins.last_mut() {
                pin.is_error = true;
            }
            handlers.sort_by_key(|&arrow| {
                self.drawing.arrows[arrow].role == Role::Exception(Vec::new())
            });
            let mut bodies = Vec::new();
            for (place, &arrow) in handlers.iter().enumerate() {
                self.catch(arrow, error, place + 1 == handlers.len(), place == 0);
                let body = self.drawing.arrows[arrow].to.shape;
                let users =
                    links.incoming[body].iter().filter(|&&arrow| is_handler[arrow]).take(2).count();
                if self.drawing.shapes[body].kind.is_action()
                    && !self.leads_on(body, &links, &is_handler)
                {
                    match users {
                        1 => bodies.push(body),
                        _ => self.guess_at(
                            body,
                            "handles several actions, so the flow ends after it",
                            "give each its own handler",
                        ),
                    }
                }
            }
            self.resume(protected, &flows, &bodies);
        }
    }

    /// The last handler takes whatever the others don't.
    fn catch(&mut self, index: usize, error: End, is_last: bool, is_first: bool) {
        let arrow = &mut self.drawing.arrows[index];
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
            self.guess_at(
                error.shape,
                reading,
                "convert the model and test `token.code` after the `error` pin",
            );
        }
    }

    fn is_outward(&self, arrow: usize) -> bool {
        let from = self.drawing.arrows[arrow].from;
        from.pin.is_none_or(|pin| !self.drawing.shapes[from.shape].pins[pin].is_input)
    }

    fn leads_on(&self, body: ShapeId, links: &Links, is_handler: &[bool]) -> bool {
        links.outgoing[body].iter().any(|&arrow| !is_handler[arrow] && self.is_outward(arrow))
    }

    fn resume(&mut self, protected: ShapeId, flows: &[usize], bodies: &[ShapeId]) {
        let mut by_pin: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for &arrow in flows.iter().filter(|&&arrow| !bodies.is_empty() && self.is_outward(arrow)) {
            by_pin.entry(self.drawing.arrows[arrow].from.pin).or_default().push(arrow);
        }
        for (pin, arrows) in by_pin {
            let source = End { shape: protected, pin };
            let junction = self.drawing.insert_after(source, ShapeKind::Junction, &arrows);
            if arrows.len() > 1 {
                let is_guarded = |&arrow: &usize| {
                    self.drawing.arrows[arrow].guard.as_ref().is_some_and(|it| !it.is_default())
                };
                let kind = if arrows.iter().all(is_guarded) {
                    ShapeKind::Decision
                } else {
                    ShapeKind::Fork
                };
                self.drawing.insert_after(junction.into(), kind, &arrows);
            }
            for &body in bodies {
                let stand_in =
                    pin.map_or(body.into(), |pin| self.like_output(protected, pin, body));
                self.drawing.connect(stand_in, junction);
            }
        }
    }

    /// The body's output at the same place as the action's `pin`.
    fn like_output(&mut self, action: ShapeId, pin: usize, body: ShapeId) -> End {
        let outputs = |shape: ShapeId| {
            let pins = &self.drawing.shapes[shape].pins;
            (0..pins.len()).filter(|&pin| !pins[pin].is_input && !pins[pin].is_error)
        };
        match outputs(action).zip(outputs(body)).find(|&(own, _)| own == pin) {
            Some((_, pin)) => End { shape: body, pin: Some(pin) },
            None => {
                let title = self.drawing.shapes[action].pins[pin].title.clone();
                self.drawing.add_pin(body, &title, false)
            }
        }
    }
}
