//! What people write on shapes and arrows, in whichever tool.

use advm_model::{
    diagnostic::{Findings, Span},
    native::{Period, one_line},
};

use crate::{
    drawing::{Guard, ShapeKind},
    quoting::{brief, clipped},
};

const OPPOSITES: [(&str, &str); 14] = [
    ("yes", "no"),
    ("true", "false"),
    ("y", "n"),
    ("ja", "nein"),
    ("oui", "non"),
    ("sí", "no"),
    ("si", "no"),
    ("sim", "não"),
    ("ya", "tidak"),
    ("tak", "nie"),
    ("да", "нет"),
    ("是", "否"),
    ("はい", "いいえ"),
    ("예", "아니오"),
];

/// The text between the square brackets that enclose all of it.
pub(super) fn bracketed(text: &str) -> Option<&str> {
    let inner = text.trim().strip_prefix('[')?.strip_suffix(']')?;
    let closes_early = inner.find(']').is_some_and(|close| !inner[..close].contains('['));
    (!closes_early).then(|| inner.trim())
}

/// `None` for a guard that says nothing.
pub(super) fn guard(text: &str) -> Option<Guard> {
    match bracketed(text).unwrap_or(text.trim()) {
        "" => None,
        words if words.eq_ignore_ascii_case("else") => Some(Guard::Else),
        words => Some(Guard::Prose(words.to_owned())),
    }
}

/// `no` for `Yes`, `ja` for `nein`.
pub(super) fn opposite(answer: &str) -> Option<&'static str> {
    let answer = answer.trim().to_lowercase();
    OPPOSITES
        .iter()
        .find_map(|&(yes, no)| (answer == yes).then_some(no).or((answer == no).then_some(yes)))
}

/// Whether a tool made up the name, like `ControlFlow11`, `Decision_2` or `Check_To_Ship`.
pub(super) fn is_noise(title: &str) -> bool {
    let title = clipped(title);
    let letters: String =
        title.chars().filter(|c| c.is_alphabetic()).flat_map(char::to_lowercase).collect();
    let stem = letters.strip_suffix("node").unwrap_or(&letters);
    if letters.is_empty() {
        // A serial number says nothing, but `< 100` and `1-5` do.
        let core = title.trim_matches(|c: char| c.is_whitespace() || ".?_#()".contains(c));
        return core.chars().all(char::is_numeric);
    }
    let is_default =
        matches!(stem, "" | "controlflow" | "objectflow" | "edge" | "flow" | "decision" | "merge");
    (is_default && !title.contains(['<', '>', '=', '≤', '≥', '≠'])) || title.contains("_To_")
}

/// Whether a tool gave this title to a new action of the metaclass `class`, like `Action1`.
pub(super) fn is_default_title(title: &str, class: &str) -> bool {
    let stem = title.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_');
    stem == class || matches!(stem, "Action" | "Activity")
}

/// A length of time such as `30s`, `after (5 min)` or `Wait 2 days`.
pub(super) fn period(text: &str) -> Option<Period> {
    let lower = one_line(text).to_lowercase();
    let rest = ["wait for", "wait", "after"]
        .iter()
        .find_map(|word| lower.strip_prefix(word))
        .unwrap_or(&lower);
    // `17:00:00` alone is a time of day.
    let is_length =
        !rest.contains(':') || lower.starts_with("after") || lower.starts_with("wait for");
    rest.trim_matches([' ', '(', ')', '"']).parse().ok().filter(|_| is_length)
}

/// A timer, where the text gives a length or an instant. Any other time is left to a signal.
pub(super) fn time_event(text: &str, span: Span, findings: &mut Findings) -> ShapeKind {
    let instant = text.trim().trim_start_matches("at").trim_matches([' ', '(', ')', '"']);
    if let Some(period) = period(text) {
        return ShapeKind::Wait(period);
    }
    if let Ok(instant) = instant.parse::<jiff::Timestamp>() {
        return ShapeKind::WaitUntil(instant.to_string());
    }
    let message = format!(
        "the time `{}` is neither a length with a unit nor an instant with a zone, so the action waits for a signal of that name",
        brief(text)
    );
    findings.warn("guessed", span, message, "write it like `30 min` or `2030-01-31T09:00Z`");
    ShapeKind::Accept(text.to_owned())
}

/// Reads a join specification as a join or a merge. `None` if it mixes `and` with `or`.
pub(super) fn join(
    specification: &str,
    mention: &str,
    span: Span,
    findings: &mut Findings,
) -> Option<ShapeKind> {
    let lower = specification.to_lowercase().replace("||", " or ").replace("&&", " and ");
    let words: Vec<_> =
        lower.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let says = |word| words.contains(&word);
    let (kind, reading) = match (says("or") || says("xor"), says("and")) {
        _ if matches!(words[..], [] | ["true" | "and"]) => return Some(ShapeKind::Join),
        (true, true) => return None,
        (true, false) => {
            (ShapeKind::Merge, "so it is read as a merge, which lets every token pass")
        }
        (false, _) => (ShapeKind::Join, "which is not tested: it waits for every edge"),
    };
    let message = format!("{mention} has the specification `{}`, {reading}", brief(specification));
    findings.warn("guessed", span, message, "convert the model and write the condition in CEL");
    Some(kind)
}

/// Warns of a weight other than 1. Tools write 0 for none.
pub(super) fn check_weight(weight: &str, mention: &str, span: Span, findings: &mut Findings) {
    if !matches!(weight.trim(), "" | "0" | "1") {
        let message =
            format!("{mention} has the weight {}, but passes each token alone", brief(weight));
        findings.warn("left_out", span, message, "let an action collect the values in a list");
    }
}
