//! UML pairs the pins of a send or accept action with its signal's attributes by position.

use advm_model::native::RECEIVER_PIN;

use super::{reader::Reader, values::mention};
use crate::{
    drawing::{ShapeId, ShapeKind},
    quoting::clipped,
    xml::Element,
};

/// Also stops the walk if generalizations form a cycle.
const MAX_ANCESTORS: usize = 32;

/// `pins` are the shape's, in its order, each with whether it is an input.
pub(super) fn name_fields<'a>(
    reader: &mut Reader<'a>,
    node: Element<'a>,
    shape: ShapeId,
    pins: &[(Element<'a>, bool)],
) {
    let event = || node.members("trigger").next()?.members("event").next();
    let (owner, sends) = match reader.drawing.shapes[shape].kind {
        ShapeKind::Send(_) => (Some(node), true),
        ShapeKind::Accept(_) => (event(), false),
        _ => return,
    };
    let Some(signal) = owner.and_then(|owner| owner.reference("signal")) else { return };
    let is_field = |&at: &usize| pins[at].1 == sends && pins[at].0.tag() != "target";
    let fields: Vec<_> = (0..pins.len()).filter(is_field).collect();
    let takes_apart = sends || node.property("isUnmarshall") == Some("true");
    if fields.is_empty() || (fields.len() == 1 && !takes_apart) {
        return;
    }
    let names = attributes(signal, fields.len() + 1);
    if names.len() == fields.len() {
        for (at, name) in fields.into_iter().zip(names).filter(|(_, name)| !name.is_empty()) {
            let space = if name == RECEIVER_PIN { " " } else { "" };
            reader.drawing.shapes[shape].pins[at].title = format!("{name}{space}");
        }
    } else if !names.is_empty() {
        let reading = match fields.len() {
            1 => "its pin has the whole payload",
            _ => "the fields are named after its pins",
        };
        let message = format!(
            "{} doesn't have one pin for each attribute of its signal, so {reading}",
            mention(node)
        );
        reader.findings.warn("guessed", node.span(), message, "give it a pin for each");
    }
}

/// The names of up to `most` attributes of a signal: its own and then the inherited ones, as in
/// UML.
fn attributes(signal: Element<'_>, most: usize) -> Vec<&str> {
    let mut names = Vec::new();
    let mut pending = vec![signal];
    let mut seen = Vec::new();
    while let Some(class) = pending.pop().filter(|_| seen.len() < MAX_ANCESTORS) {
        if seen.contains(&class.index) {
            continue;
        }
        seen.push(class.index);
        let own = class.members("ownedAttribute").map(|it| clipped(it.name().trim()));
        names.extend(own.take(most - names.len()));
        let parents = class.tagged("generalization").filter_map(|it| it.reference("general"));
        let parents: Vec<_> = parents.take(MAX_ANCESTORS).collect();
        pending.extend(parents.into_iter().rev());
    }
    names
}
