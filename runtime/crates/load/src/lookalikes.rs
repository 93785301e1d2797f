//! Warns of invisible characters in what workers and callers must spell exactly. Such a model is
//! valid, but waits for a worker or a signal whose name only looks the same.

use advm_model::{
    diagnostic::{Findings, Invisible, Span},
    native::{Definition, NodeKind, Text},
};
use advm_protocol::Value;

const RETYPE_IT: &str = "type it again without that, or it differs from text that looks the same";

pub(crate) fn report_names(definition: &Definition, findings: &mut Findings) {
    findings.activity = None;
    report_data("the type", &definition.types, findings);
    for activity in &definition.activities {
        findings.activity = Some(activity.name.text.clone());
        report("the activity's name", &activity.name.text, activity.name.span, findings);
        report_data("the variable", &activity.vars, findings);
        for parameter in activity.inputs.iter().chain(&activity.outputs) {
            let key = parameter.external.as_ref().unwrap_or(&parameter.name.text);
            report("the parameter's key", key, parameter.name.span, findings);
        }
        for node in &activity.nodes {
            let (what, name) = match &node.kind {
                NodeKind::Task { name, .. } => ("the task's name", name),
                NodeKind::Accept { signal } | NodeKind::Send { signal } => {
                    ("the signal's name", signal)
                }
                NodeKind::Http { call, .. } => ("the path", &call.path),
                NodeKind::Choice { .. } => ("the choice's name", &node.name.text),
                _ => continue,
            };
            report(what, name, node.name.span, findings);
        }
        for edge in &activity.edges {
            if let Some(guard) = &edge.guard {
                report("the guard", &guard.text, guard.span, findings);
            }
            for pin in edge.from.pin.iter().chain(&edge.to.pin) {
                report("the pin's name", &pin.text, pin.span, findings);
            }
        }
    }
    findings.activity = None;
}

/// An importer makes names from titles, where such a character splits a word or changes its case.
#[cfg(feature = "import")]
pub(crate) fn report_titles(definition: &Definition, findings: &mut Findings) {
    for activity in &definition.activities {
        findings.activity = Some(activity.name.text.clone());
        let nodes = activity.nodes.iter().map(|node| (&node.label, &node.name));
        for (title, name) in nodes.chain([(&activity.label, &activity.name)]) {
            let title = title.as_deref().unwrap_or_default();
            if let Some((_, invisible)) = Invisible::all_in(title).find(|(_, it)| !it.is_space()) {
                let message =
                    format!("the title `{title:.80}` holds {invisible}, and is named `{name}`");
                findings.warn("invisible_character", name.span, message, RETYPE_IT);
            }
        }
    }
    findings.activity = None;
}

/// Next to such a character, YAML reads `true` or `1` as a string, and `key: value` as one key.
fn report_data(what: &str, entries: &[(Text, Value)], findings: &mut Findings) {
    for (name, value) in entries {
        let json = value.to_string();
        let is_between_words = |at: usize| {
            json[..at].ends_with(char::is_alphanumeric) && json[at..].chars().nth(1) != Some('"')
        };
        let found =
            Invisible::all_in(&json).find(|(at, it)| !(it.is_space() && is_between_words(*at)));
        if let Some((_, invisible)) = found {
            let message = format!("{what} `{name}` holds {invisible}, which is read as text");
            findings.warn("invisible_character", name.span, message, RETYPE_IT);
        }
    }
}

fn report(what: &str, text: &str, span: Span, findings: &mut Findings) {
    if let Some((_, invisible)) = Invisible::all_in(text).next() {
        let message = format!("{what} `{text:.80}` holds {invisible}");
        findings.warn("invisible_character", span, message, RETYPE_IT);
    }
}
