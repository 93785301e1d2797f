//! Turns a UML tool's file into a model: the file's reader makes drawings, `repair` mends the habits
//! of those who draw, and `lower` gives everything a name. Every guess is a warning.
//!
//! Programs use this crate through `advm-runtime`. What that doesn't export may change in any release.

#![allow(missing_docs, reason = "what is public here is so only for advm's own crates")]

mod archive;
mod drawing;
mod lower;
mod names;
mod order;
mod phrases;
mod plantuml;
mod repair;
mod staruml;
mod xmi;
mod xml;

pub use archive::unpack;

use advm_model::format::Format;
use advm_model::{
    diagnostic::{Findings, Span},
    native::Definition,
};

/// An error that names an activity concerns that activity alone.
pub fn import(format: Format, text: &str, findings: &mut Findings) -> Definition {
    let mut drawings = match format {
        Format::Xmi => xmi::read(text, findings),
        Format::StarUml => staruml::read(text, findings),
        Format::PlantUml => plantuml::read(text, findings),
    };
    repair::repair(&mut drawings, findings);
    let definition = lower::lower(&drawings, findings);
    findings.activity = None;
    definition
}

/// One warning for all of a drawing's remarks of one kind, which have no place in a model.
fn report_remarks(what: &str, places: &[Span], findings: &mut Findings) {
    let Some(&first) = places.first() else { return };
    let message = match places.len() - 1 {
        0 => format!("this {what} is left out"),
        more => format!("this {what} is left out, and {more} more"),
    };
    findings.warn("left_out", first, message, "if it says how the flow goes, draw that as steps");
}

/// Warns that a worker must do what the action's `nature` keeps us from doing.
fn report_foreign_action(mention: &str, nature: &str, span: Span, findings: &mut Findings) {
    let message = format!("{mention} {nature}, so it becomes a task");
    findings.warn("needs_worker", span, message, "give the task a worker that does the same");
}
