//! A literal guard tests the token. A guard in prose can only be answered from outside, by a choice.

use std::collections::HashMap;

use serde_json::Value as Json;

use super::Repair;
use crate::{
    import::drawing::{Arrow, End, Guard, Links, ShapeKind, Slot, ValueType},
    model::{ELSE, TOKEN},
};

/// What a literal may be compared with. Each includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Carries {
    Control,
    Strings,
    NoBooleans,
    AnyData,
}

const ASK_LESS: &str = "to decide by the token, convert the model and write CEL guards";

impl Guard {
    /// Eclipse puts the guard `true` on every edge.
    pub(super) fn is_default(&self) -> bool {
        *self == Self::Literal(true.into())
    }
}

impl Repair<'_> {
    pub(super) fn settle_guards(&mut self) {
        let links = self.drawing.links();
        let carried = self.carried(&links);
        for (id, outgoing) in links.outgoing.iter().enumerate() {
            if self.drawing.shapes[id].kind == ShapeKind::Decision && outgoing.len() > 1 {
                self.settle_decision(id, outgoing, carried[outgoing[0]]);
            } else {
                outgoing.iter().for_each(|&arrow| self.settle_alone(arrow, carried[arrow]));
            }
        }
    }

    /// By arrow.
    fn carried(&self, links: &Links) -> Vec<Carries> {
        let drawing = &*self.drawing;
        let at_source = |arrow: &Arrow| match (
            drawing.slot(arrow.from, true),
            &drawing.shapes[arrow.from.shape].kind,
        ) {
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
            let (shape, carries) = (drawing.arrows[arrow].to.shape, carried[arrow]);
            if drawing.shapes[shape].kind.passes_tokens() && carries > passing[shape] {
                passing[shape] = carries;
                links.outgoing[shape].iter().for_each(|&next| carried[next] = carries);
                pending.extend(&links.outgoing[shape]);
            }
        }
        carried
    }

    fn settle_decision(&mut self, id: usize, outgoing: &[usize], carries: Carries) {
        let tests: Option<Vec<_>> = outgoing
            .iter()
            .map(|&arrow| test(self.drawing.arrows[arrow].guard.as_ref()?, carries))
            .collect();
        let distinct = |tests: &Vec<String>| {
            tests.iter().collect::<std::collections::HashSet<_>>().len() == tests.len()
        };
        let texts = tests.filter(distinct).unwrap_or_else(|| {
            let answers = self.answers(outgoing);
            let shape = &mut self.drawing.shapes[id];
            let (span, mention) = (shape.span, shape.mention());
            let question = if shape.title.is_empty() {
                answers.join(" or ") + "?"
            } else {
                shape.title.clone()
            };
            shape.kind = ShapeKind::Choice { question };
            self.guess(
                span,
                format!("{mention} has no guards that test its token, so it is read as a choice"),
                ASK_LESS,
            );
            answers
        });
        for (&arrow, text) in outgoing.iter().zip(texts) {
            self.drawing.arrows[arrow].guard = Some(Guard::Settled(text));
        }
    }

    /// Each edge's guard, or else its name, or else the name of its target.
    fn answers(&self, outgoing: &[usize]) -> Vec<String> {
        let arrows = || outgoing.iter().map(|&arrow| &self.drawing.arrows[arrow]);
        let has_false = arrows().any(|arrow| arrow.guard == Some(Guard::Literal(false.into())));
        let mut counts: HashMap<String, usize> = HashMap::new();
        let answer = |arrow: &Arrow| {
            let target = &self.drawing.shapes[arrow.to.shape];
            let text = match &arrow.guard {
                Some(guard) if has_false || !guard.is_default() => words(guard),
                _ if !is_noise(&arrow.title) => arrow.title.clone(),
                _ if target.title.is_empty() => target.kind.noun().to_owned(),
                _ => target.title.clone(),
            };
            let stem = text.split_whitespace().collect::<Vec<_>>().join(" ");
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

    /// A guard that no decision weighs against others.
    fn settle_alone(&mut self, index: usize, carries: Carries) {
        let arrow = &mut self.drawing.arrows[index];
        let Some(guard) = arrow.guard.take().filter(|guard| !guard.is_default()) else { return };
        arrow.guard = match &guard {
            Guard::Literal(Json::Bool(false)) if carries == Carries::Control => {
                Some("false".to_owned())
            }
            other => test(other, carries),
        }
        .map(Guard::Settled);
        if arrow.guard.is_some() {
            return;
        }
        arrow.guard = Some(Guard::Settled("yes".into()));
        let passing = arrow.clone();
        let kind = ShapeKind::Choice { question: words(&guard) + "?" };
        let choice = self.drawing.insert_after(passing.from, kind, &[index]);
        self.drawing.shapes[choice].title = words(&guard);
        let end = self.drawing.add_shape(ShapeKind::FlowFinal, passing.span, None);
        let message = format!(
            "the guard `{}` belongs to no decision, so it is read as a choice whose `no` ends the flow",
            words(&guard)
        );
        self.guess(passing.span, message, ASK_LESS);
        let (from, to) = (End::from(choice), End::from(end));
        self.drawing.arrows.push(Arrow {
            from,
            to,
            guard: Some(Guard::Settled("no".into())),
            ..passing
        });
    }
}

/// The guard in CEL, if it can be tested on such tokens.
fn test(guard: &Guard, carries: Carries) -> Option<String> {
    match (guard, carries) {
        (Guard::Else, _) => Some(ELSE.to_owned()),
        (Guard::Literal(Json::Bool(true)), Carries::AnyData) => Some(TOKEN.to_owned()),
        (Guard::Literal(Json::Bool(false)), Carries::AnyData) => Some(format!("!{TOKEN}")),
        (Guard::Literal(literal @ Json::Number(_)), Carries::NoBooleans | Carries::AnyData)
        | (Guard::Literal(literal @ Json::String(_)), Carries::Strings) => {
            Some(format!("{TOKEN} == {literal}"))
        }
        _ => None,
    }
}

fn words(guard: &Guard) -> String {
    match guard {
        Guard::Else => ELSE.to_owned(),
        Guard::Literal(Json::String(text)) | Guard::Prose(text) | Guard::Settled(text) => {
            text.trim().to_owned()
        }
        Guard::Literal(other) => other.to_string(),
    }
}

/// Whether a tool made up the edge's name, like `ControlFlow11` or `Check_To_Ship`.
fn is_noise(title: &str) -> bool {
    let letters: String =
        title.chars().filter(|c| c.is_alphabetic()).flat_map(char::to_lowercase).collect();
    matches!(letters.as_str(), "" | "controlflow" | "objectflow" | "edge" | "flow")
        || title.contains("_To_")
}
