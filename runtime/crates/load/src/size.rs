//! Refuses a model that would take gigabytes to read or compile, before it does.
//!
//! A file's length says little: four bytes can be a node, and compiling a node takes some 6 kB.

use advm_model::{
    diagnostic::{Findings, Severity, Span},
    format::Format,
    native::{Activity, Definition},
};
use advm_protocol::structure_bytes;

use crate::error::{ModelError, refusal};

const MAX_PLANTUML_LINES: usize = 1_000_000;
const MAX_STARUML_TREE_BYTES: usize = 512 << 20;
/// Activities, nodes, edges, regions, parameters, variables and typed pins.
const MAX_PARTS: usize = 250_000;
const MAX_ERRORS: usize = 1000;

pub(crate) fn check_text(file: &str, text: &str, format: Option<Format>) -> Result<(), ModelError> {
    let excess = match format {
        // Their readers count for themselves.
        None | Some(Format::Xmi) => return Ok(()),
        Some(Format::StarUml) if structure_bytes(text) > MAX_STARUML_TREE_BYTES => {
            format!("would take over {} MiB of memory to read", MAX_STARUML_TREE_BYTES >> 20)
        }
        Some(Format::PlantUml) if lines(text) > MAX_PLANTUML_LINES => {
            format!("has over {MAX_PLANTUML_LINES} lines")
        }
        _ => return Ok(()),
    };
    Err(too_large(file, &format!("the file {excess}")))
}

pub(crate) fn check_definition(file: &str, definition: &Definition) -> Result<(), ModelError> {
    if definition.activities.iter().map(parts).sum::<usize>() <= MAX_PARTS {
        return Ok(());
    }
    Err(too_large(file, &format!("the model has over {MAX_PARTS} nodes, edges and other parts")))
}

/// For a model that is refused: each diagnostic gets a copy of its line, and nobody reads so many.
pub(crate) fn limit_errors(findings: &mut Findings) {
    let Some(more @ 1..) = findings.errors().count().checked_sub(MAX_ERRORS) else { return };
    findings.list.retain(|finding| finding.severity == Severity::Error);
    findings.list.sort_by_key(|finding| finding.span);
    let next: Span = findings.list[MAX_ERRORS].span;
    findings.list.truncate(MAX_ERRORS);
    findings.error("too_large", next, format!("there are {more} more errors"), "mend these first");
}

fn lines(text: &str) -> usize {
    text.split(['\n', '\r']).filter(|line| !line.trim_start().is_empty()).count()
}

fn parts(activity: &Activity) -> usize {
    let Activity { inputs, outputs, vars, nodes, regions, edges, .. } = activity;
    let pins = nodes.iter().map(|node| node.input_types.len() + node.output_types.len());
    let own = [inputs.len(), outputs.len(), vars.len(), nodes.len(), regions.len(), edges.len()];
    1 + pins.chain(own).sum::<usize>()
}

fn too_large(file: &str, message: &str) -> ModelError {
    refusal(file, "", "too_large", message, "split it into several models")
}
