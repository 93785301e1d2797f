//! Why a model can't be loaded.

use std::fmt;

use advm_model::diagnostic::{Diagnostic, Findings, Span, locate};

/// Why a model, or one of its activities, can't run.
#[derive(Clone)]
pub struct ModelError(#[doc(hidden)] pub Vec<Diagnostic>);

impl ModelError {
    /// Every error, and any warnings, in the order of the file.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.0
    }
}

impl std::error::Error for ModelError {}

impl fmt::Display for ModelError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n"))
    }
}

/// As `Display`, because `?` in `main` prints this form.
impl fmt::Debug for ModelError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// An error about the whole file. It points to the end of `read`, the part that could be decoded.
pub(crate) fn refusal(
    file: &str,
    read: &str,
    code: &'static str,
    message: &str,
    help: &str,
) -> ModelError {
    let mut findings = Findings::default();
    findings.error(code, Span { start: read.len(), end: read.len() }, message, help);
    ModelError(locate(file, read, findings.list))
}
