//! A literal guard tests the token. A guard in prose can only be answered from outside, by a choice.

use std::collections::HashMap;

use advm_model::native::{ELSE, TOKEN, one_line};
use serde_json::Value as Json;

use super::{
    context::Repair,
    decision_inputs::{INPUT_ENTRY, VALUE_PIN, pairs_tokens},
};
use crate::{
    drawing::{Arrow, End, Guard, Links, ShapeId, ShapeKind, Slot, ValueType},
    order::nearest_titled,
    phrases::{bracketed, is_noise},
    quoting::brief,
};

/// What an arrow's tokens may be, which decides the literals that a guard can compare them with.
/// Each variant includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Carries {
    Control,
    Strings,
    NoBooleans,
    AnyData,
}

const ASK_LESS: &str = "to decide by the token, convert the model and write CEL guards";

pub(super) fn settle_guards(repair: &mut Repair<'_>) {
    let links = repair.drawing.links();
    let carried = carried_by_arrows(repair, &links);
    let ahead = nearest_titled(repair.drawing, &links, true);
    for (id, outgoing) in links.outgoing.iter().enumerate() {
        if repair.drawing.shapes[id].kind == ShapeKind::Decision && outgoing.len() > 1 {
            let source =
                links.incoming[id].first().map(|&arrow| repair.drawing.arrows[arrow].from.shape);
            let subject = match source.is_some_and(|source| pairs_tokens(repair, source)) {
                true => format!("{TOKEN}.{INPUT_ENTRY}"),
                false => TOKEN.to_owned(),
            };
            settle_decision(repair, id, outgoing, (&subject, carried[outgoing[0]]), &ahead);
        } else {
            if outgoing.len() > 1 && repair.drawing.shapes[id].kind != ShapeKind::Fork {
                for &arrow in outgoing {
                    drop_lone_else(repair, arrow);
                }
            }
            for &arrow in outgoing {
                settle_alone(repair, arrow, carried[arrow]);
            }
        }
    }
}

fn drop_lone_else(repair: &mut Repair<'_>, index: usize) {
    let arrow = &mut repair.drawing.arrows[index];
    if arrow.guard.take_if(|guard| *guard == Guard::Else).is_some() {
        let source = arrow.from.shape;
        let reading = "has an `else` on the only edge of a pin, so that edge is always taken";
        repair.guess_at(source, reading, "draw a decision");
    }
}

/// What each arrow may carry.
fn carried_by_arrows(repair: &Repair<'_>, links: &Links) -> Vec<Carries> {
    let drawing = &*repair.drawing;
    let at_source = |arrow: &Arrow| match (
        drawing.slot(arrow.from, true),
        &drawing.shapes[arrow.from.shape].kind,
    ) {
        (None, ShapeKind::Store) => Carries::AnyData,
        (None, _) => Carries::Control,
        (_, ShapeKind::Value(Json::String(_))) => Carries::Strings,
        (Some(slot), _) if slot.value_type == Some(ValueType::BuiltIn("string")) => {
            Carries::Strings
        }
        (
            Some(Slot {
                value_type: Some(ValueType::BuiltIn("int" | "number") | ValueType::Class(_)),
                ..
            }),
            _,
        )
        | (_, ShapeKind::Value(Json::Number(_))) => Carries::NoBooleans,
        _ => Carries::AnyData,
    };
    let mut carried: Vec<_> = drawing.arrows.iter().map(at_source).collect();
    let mut passing = vec![Carries::Control; drawing.shapes.len()];
    let mut pending: Vec<_> = (0..carried.len()).collect();
    while let Some(arrow) = pending.pop() {
        let shape = drawing.arrows[arrow].to.shape;
        let carries = carried[arrow];
        let is_tested =
            !pairs_tokens(repair, shape) || drawing.arrows[arrow].to.pin != Some(VALUE_PIN);
        if drawing.shapes[shape].kind.passes_tokens() && is_tested && carries > passing[shape] {
            passing[shape] = carries;
            for &next in &links.outgoing[shape] {
                carried[next] = carries;
            }
            pending.extend(&links.outgoing[shape]);
        }
    }
    carried
}

fn settle_decision(
    repair: &mut Repair<'_>,
    id: usize,
    outgoing: &[usize],
    (subject, carries): (&str, Carries),
    ahead: &[Option<ShapeId>],
) {
    let tests: Option<Vec<_>> = outgoing
        .iter()
        .map(|&arrow| test(repair.drawing.arrows[arrow].guard.as_ref()?, subject, carries))
        .collect();
    let distinct = |tests: &Vec<String>| {
        tests.iter().collect::<std::collections::HashSet<_>>().len() == tests.len()
    };
    let texts = tests.filter(distinct).unwrap_or_else(|| {
        let answers = choice_answers(repair, outgoing, ahead);
        let shape = &mut repair.drawing.shapes[id];
        let span = shape.span;
        let mention = shape.mention();
        let question = if let Some(question) = shape.question.take() {
            question
        } else if is_noise(&shape.title) {
            let said: Vec<_> = answers
                .iter()
                .map(|it| it.trim_end_matches('?'))
                .filter(|it| *it != ELSE)
                .collect();
            said.join(" or ") + "?"
        } else {
            one_line(&shape.title)
        };
        shape.kind = ShapeKind::Choice { question };
        repair.guess(
            span,
            format!("{mention} has no guards that test its token, so it is read as a choice"),
            ASK_LESS,
        );
        answers
    });
    for (&arrow, text) in outgoing.iter().zip(texts) {
        repair.drawing.arrows[arrow].guard = Some(Guard::Settled(text));
    }
}

/// Each edge's guard, or else its name, or else the name of its target.
fn choice_answers(
    repair: &Repair<'_>,
    outgoing: &[usize],
    ahead: &[Option<ShapeId>],
) -> Vec<String> {
    let arrows = || outgoing.iter().map(|&arrow| &repair.drawing.arrows[arrow]);
    let has_false = arrows().any(|arrow| arrow.guard == Some(Guard::Literal(false.into())));
    let are_alike = arrows().all(|arrow| arrow.guard == repair.drawing.arrows[outgoing[0]].guard);
    let mut counts: HashMap<String, usize> = HashMap::new();
    let answer = |arrow: &Arrow| {
        let is_nameless = is_noise(&repair.drawing.shapes[arrow.to.shape].title);
        let named = ahead[arrow.to.shape].filter(|_| is_nameless);
        let target = &repair.drawing.shapes[named.unwrap_or(arrow.to.shape)];
        let text = match &arrow.guard {
            Some(guard) if !are_alike && (has_false || !guard.is_default()) => words(guard),
            _ if !is_noise(&arrow.title) => arrow.title.clone(),
            _ if target.title.is_empty() => target.kind.noun().to_owned(),
            _ => brief(&target.title),
        };
        let stem = Some(one_line(&text)).filter(|text| !text.is_empty()).unwrap_or("blank".into());
        let mut answer = stem.clone();
        while let Some(count) = counts.get_mut(&answer) {
            *count += 1;
            answer = format!("{stem} {count}");
        }
        counts.insert(answer.clone(), 1);
        answer
    };
    arrows().map(answer).collect()
}

/// Settles a guard that is not one of a decision's alternatives.
fn settle_alone(repair: &mut Repair<'_>, index: usize, carries: Carries) {
    let arrow = &mut repair.drawing.arrows[index];
    let Some(guard) = arrow.guard.take().filter(|guard| !guard.is_default()) else { return };
    arrow.guard = match &guard {
        Guard::Literal(Json::Bool(false)) if carries == Carries::Control => {
            let message = "this edge's guard is false, so no token takes it";
            repair.findings.warn(
                "never_starts",
                arrow.span,
                message,
                "give the guard a value, or remove it",
            );
            Some("false".to_owned())
        }
        other => test(other, TOKEN, carries),
    }
    .map(Guard::Settled);
    if arrow.guard.is_some() {
        return;
    }
    arrow.guard = Some(Guard::Settled("yes".into()));
    let passing = arrow.clone();
    let kind = ShapeKind::Choice { question: words(&guard) + "?" };
    let choice = repair.drawing.insert_after(passing.from, kind, &[index]);
    repair.drawing.shapes[choice].title = words(&guard);
    let end = repair.drawing.add_beside(choice, ShapeKind::FlowFinal);
    let message = format!(
        "the guard `{}` belongs to no decision, so it is read as a choice whose `no` ends the flow",
        words(&guard)
    );
    repair.guess(passing.span, message, ASK_LESS);
    let from = End::from(choice);
    let to = End::from(end);
    repair.drawing.arrows.push(Arrow {
        from,
        to,
        guard: Some(Guard::Settled("no".into())),
        interrupts: None,
        ..passing
    });
}

/// The guard in CEL, if it can be tested on such tokens.
fn test(guard: &Guard, subject: &str, carries: Carries) -> Option<String> {
    match (guard, carries) {
        (Guard::Else, _) => Some(ELSE.to_owned()),
        (Guard::Settled(test), _) => Some(test.clone()),
        (Guard::Literal(Json::Bool(true)), Carries::AnyData) => Some(subject.to_owned()),
        (Guard::Literal(Json::Bool(false)), Carries::AnyData) => Some(format!("!{subject}")),
        (Guard::Literal(literal @ Json::Number(_)), Carries::NoBooleans | Carries::AnyData)
        | (Guard::Literal(literal @ Json::String(_)), Carries::Strings) => {
            Some(format!("{subject} == {literal}"))
        }
        _ => None,
    }
}

fn words(guard: &Guard) -> String {
    match guard {
        Guard::Else => ELSE.to_owned(),
        Guard::Literal(Json::String(text)) | Guard::Prose(text) | Guard::Settled(text) => {
            one_line(bracketed(text).unwrap_or(text))
        }
        Guard::Literal(other) => other.to_string(),
    }
}
