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
mod quoting;
mod repair;
mod staruml;
mod warnings;
mod xmi;
mod xml;

pub use archive::unpack;

use advm_model::{diagnostic::Findings, format::Format, native::Definition};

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
