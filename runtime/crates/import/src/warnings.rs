//! Warnings that the readers of several tools give.

use advm_model::diagnostic::{Findings, Invisible, Span};

/// One warning for all of a drawing's remarks of one kind, which have no place in a model.
pub(super) fn report_remarks(what: &str, places: &[Span], findings: &mut Findings) {
    let Some(&first) = places.first() else { return };
    let message = match places.len() - 1 {
        0 => format!("this {what} is left out"),
        more => format!("this {what} is left out, and {more} more"),
    };
    findings.warn("left_out", first, message, "if it says how the flow goes, draw that as steps");
}

/// Warns if a word of the file's syntax holds an invisible character. Returns whether it does.
pub(super) fn report_invisible(word: &str, span: Span, findings: &mut Findings) -> bool {
    let Some((_, invisible)) = Invisible::all_in(word).next() else { return false };
    let message = format!("`{word:.80}` holds {invisible}, so it is not recognized");
    findings.warn("invisible_character", span, message, "type it again without that");
    true
}

/// Warns that a worker must do what the action's `nature` keeps us from doing.
pub(super) fn report_foreign_action(
    mention: &str,
    nature: &str,
    span: Span,
    findings: &mut Findings,
) {
    let message = format!("{mention} {nature}, so it becomes a task");
    findings.warn("needs_worker", span, message, "give the task a worker that does the same");
}
