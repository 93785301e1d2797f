//! Turns a UML tool's file into a model. A reader makes drawings of the file, `repair` corrects
//! common mistakes in them, and `lower` turns them into a definition. Every guess is a warning.
//!
//! | module | job |
//! |---|---|
//! | `archive` | takes the model out of a zip archive |
//! | `quoting`, `warnings` | the wording that messages share |
//! | `drawing` | an activity as it was drawn, independent of the tool |
//! | `phrases` | interprets the text on shapes and arrows |
//! | `names`, `order` | identifiers for titles, and the reading order of shapes |
//! | `geometry`, `loose_text` | distances on a diagram, and the text boxes and notes that are labels |
//! | `html`, `exporter` | the tools' own escaping |
//! | `xml` | an XML document |
//! | `xmi`, `staruml`, `plantuml` | the readers |
//! | `repair` | makes a drawing valid |
//! | `lower` | turns drawings into a definition |
//!
//! Programs use this crate through `advm-runtime`. What that doesn't export may change in any release.

mod archive;
mod drawing;
mod exporter;
mod geometry;
mod html;
mod loose_text;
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

/// Reads a file of another tool. An error that names an activity affects only that activity.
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
