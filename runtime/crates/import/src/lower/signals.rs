//! The names of a file's signals. Titles such as `Level > 5` and `Level < 5` have one identifier,
//! but one's signal must not start the other's branch.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use advm_model::{diagnostic::Findings, native::MAX_SIGNAL_NAME_BYTES};

use crate::{
    drawing::{Drawing, Shape, ShapeKind},
    names::{NamePool, Style, identifier, wording},
    quoting::brief,
};

/// Room for a number after a name that is as long as a name may be.
const NUMBER_BYTES: usize = 12;

/// The wordings of the accept and send actions whose titles give one identifier.
#[derive(Default)]
struct Wordings {
    accepted: BTreeSet<String>,
    sent: BTreeSet<String>,
}

/// The signal's name for each title.
pub(super) fn signal_names<'a>(
    drawings: &'a [Drawing],
    findings: &mut Findings,
) -> HashMap<&'a str, String> {
    let events = || {
        let shapes = drawings.iter().flat_map(|it| it.shapes.iter().map(move |shape| (it, shape)));
        shapes.filter_map(|(drawing, shape)| Some((drawing, shape, signal_title(shape)?)))
    };
    let mut by_name: BTreeMap<String, Wordings> = BTreeMap::new();
    for (_, shape, title) in events() {
        let Wordings { accepted, sent } = by_name.entry(plain_name(title)).or_default();
        let side = if shape.kind.is_event() { accepted } else { sent };
        side.insert(wording(title));
    }
    let mut pool = NamePool::without(by_name.keys().cloned());
    let mut renamed = HashMap::new();
    for (name, Wordings { accepted, sent }) in &by_name {
        // One accept and one send are meant for each other, however they are worded.
        let rivals = [accepted, sent].into_iter().filter(|side| side.len() > 1).flatten();
        let keeper = accepted.first().or(sent.first());
        let stem = &name[..name.floor_char_boundary(MAX_SIGNAL_NAME_BYTES - NUMBER_BYTES)];
        for rival in rivals.filter(|rival| Some(*rival) != keeper) {
            renamed.entry((name.clone(), rival.clone())).or_insert_with(|| pool.take(stem.into()));
        }
    }
    let mut names = HashMap::new();
    for (drawing, shape, title) in events() {
        let key = (plain_name(title), wording(title));
        if let Some(name) = renamed.get(&key) {
            findings.activity = Some(drawing.name.clone());
            let message = format!(
                "`{}` would share the signal `{}` with another title, so its signal is `{name}`",
                brief(title),
                key.0
            );
            let help = "give different signals different words, and the same signal one title";
            findings.warn("guessed", shape.span, message, help);
        }
        names.insert(title, renamed.get(&key).cloned().unwrap_or(key.0));
    }
    names
}

fn signal_title(shape: &Shape) -> Option<&str> {
    match &shape.kind {
        ShapeKind::Accept(title) | ShapeKind::Send(title) => Some(title),
        _ => None,
    }
}

fn plain_name(title: &str) -> String {
    let mut name = identifier(title, "signal", Style::Snake);
    name.truncate(name.floor_char_boundary(MAX_SIGNAL_NAME_BYTES));
    name
}
