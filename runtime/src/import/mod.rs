//! Turns a UML tool's file into a model: the file's reader makes drawings, `repair` mends the habits
//! of those who draw, and `lower` gives everything a name. Every guess is a warning.

mod drawing;
mod lower;
mod names;
mod repair;
mod xmi;
mod xml;

use crate::{diagnostic::Findings, model::Definition};

/// An error that names an activity concerns that activity alone.
pub(crate) fn import(text: &str, findings: &mut Findings) -> Definition {
    let Some(document) = xml::Document::parse(text, findings) else { return Definition::default() };
    let mut drawings = xmi::read(&document, findings);
    for drawing in &mut drawings {
        findings.activity = Some(drawing.name.clone());
        repair::repair(drawing, findings);
    }
    let definition = lower::lower(&drawings, findings);
    findings.activity = None;
    definition
}
