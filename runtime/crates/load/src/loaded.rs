//! What loading a file gives. A `Model` and its `Activity` values share one of these.

use advm_model::{diagnostic::Diagnostic, native::Definition, plan::Program};

pub(crate) struct Loaded {
    pub file: String,
    pub definition: Definition,
    pub program: Program,
    pub warnings: Vec<Diagnostic>,
    /// The name of the file's first activity, which may be a refused one.
    pub first: String,
    pub refused: Vec<Refused>,
}

/// An imported activity that can't run.
pub(crate) struct Refused {
    pub name: String,
    pub label: Option<String>,
    pub errors: Vec<Diagnostic>,
}
