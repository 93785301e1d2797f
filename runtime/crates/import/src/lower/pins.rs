//! The names of pins and parameters, and which parameter each pin of a call stands for.

use std::collections::{HashMap, HashSet};

use advm_model::native::ERROR_PIN;

use super::context::Lowering;
use crate::{
    drawing::{Shape, ShapeKind, Slot},
    names::{Style, identifiers},
};

/// An input and an output may share a name.
pub(super) fn slot_names(slots: &[&Slot]) -> Vec<String> {
    let side = |is_input: bool, fallback, reserved: &[&str]| {
        let titles = slots
            .iter()
            .filter(|slot| slot.is_input == is_input)
            .map(|slot| (slot.title.as_str(), fallback));
        identifiers(titles, Style::Snake, reserved).into_iter()
    };
    let mut inputs = side(true, "input", &[]);
    let mut outputs = side(false, "result", &[ERROR_PIN]);
    slots
        .iter()
        .filter_map(|slot| if slot.is_input { inputs.next() } else { outputs.next() })
        .collect()
}

/// `None` for a pin that has no edge, or whose value has nowhere to go.
pub(super) fn pin_names(
    lowering: &mut Lowering<'_>,
    shape: &Shape,
    used: impl Fn(usize) -> bool,
) -> Vec<Option<String>> {
    let names: Vec<_> = match shape.kind {
        ShapeKind::Call { callee, .. } => match_parameters(lowering, shape, callee, &used),
        _ => slot_names(&shape.pins.iter().collect::<Vec<_>>()).into_iter().map(Some).collect(),
    };
    for (_, pin) in
        shape.pins.iter().enumerate().filter(|(index, pin)| pin.is_input && !used(*index))
    {
        let message = format!(
            "no edge enters the pin `{}` of {}, so the action doesn't wait for it",
            pin.title,
            shape.mention()
        );
        lowering.findings.warn("guessed", pin.span, message, "connect the pin or delete it");
    }
    let name = |(index, name): (usize, Option<String>)| {
        let name = if shape.pins[index].is_error { Some(ERROR_PIN.to_owned()) } else { name };
        name.filter(|_| used(index))
    };
    names.into_iter().enumerate().map(name).collect()
}

/// UML pairs pins with parameters by position. Where their numbers differ, titles go first.
fn match_parameters(
    lowering: &mut Lowering<'_>,
    shape: &Shape,
    callee: usize,
    used: impl Fn(usize) -> bool,
) -> Vec<Option<String>> {
    let parameters = &lowering.drawings[callee].parameters;
    let mut names = vec![None; shape.pins.len()];
    for is_input in [true, false] {
        let pins: Vec<_> = (0..shape.pins.len())
            .filter(|&pin| shape.pins[pin].is_input == is_input && !shape.pins[pin].is_error)
            .collect();
        let wanted: Vec<_> = (0..parameters.len())
            .filter(|&index| parameters[index].slot.is_input == is_input)
            .collect();
        let mut by_title: HashMap<_, _> = wanted
            .iter()
            .map(|&index| (&parameters[index].slot.title, index))
            .filter(|_| pins.len() != wanted.len())
            .collect();
        let titled: Vec<_> =
            pins.iter().map(|&pin| by_title.remove(&shape.pins[pin].title)).collect();
        let claimed: HashSet<_> = titled.iter().flatten().copied().collect();
        let mut rest = wanted.iter().copied().filter(|index| !claimed.contains(index));
        let mut supplied = HashSet::new();
        for (&pin, titled) in pins.iter().zip(titled) {
            let parameter = titled.or_else(|| rest.next());
            names[pin] = parameter.map(|index| lowering.parameters[callee][index].clone());
            supplied.extend(parameter.filter(|_| used(pin)));
            if parameter.is_none() && used(pin) {
                let message = format!(
                    "the pin `{}` of {} matches no parameter, so its edge carries no value",
                    shape.pins[pin].title,
                    shape.mention()
                );
                lowering.findings.warn(
                    "guessed",
                    shape.pins[pin].span,
                    message,
                    "give the called activity such a parameter",
                );
            }
        }
        for &index in wanted
            .iter()
            .filter(|&&index| is_input && !supplied.contains(&index) && !parameters[index].optional)
        {
            lowering.left_out.insert((callee, index));
            let message = format!(
                "{} has no value for the input `{}`, which is read as optional",
                shape.mention(),
                parameters[index].slot.title
            );
            lowering.findings.warn("guessed", shape.span, message, "lead an edge to a pin for it");
        }
    }
    names
}
