//! What is wrong with a model, and where.

mod findings;
mod locate;

use std::{fmt, ops::Range};

use serde::Serialize;

pub use findings::{Finding, Findings, Span, quoted_list};
pub use locate::locate;

/// One error or warning about a model file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it stops the model from running.
    pub severity: Severity,
    /// A stable code such as `unknown_node`.
    pub code: &'static str,
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub help: String,
    /// The file's name.
    pub file: String,
    /// The line, from 1.
    pub line: usize,
    /// The column in characters, from 1.
    pub column: usize,
    /// The activity concerned, if it is about one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub activity: Option<String>,
    /// The source line, shortened if it is long. Empty if the file could not be read.
    #[serde(skip)]
    pub excerpt: String,
    /// The bytes of `excerpt` that are at fault.
    #[serde(skip)]
    pub highlight: Range<usize>,
}

/// How much a [`Diagnostic`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// The model can't run.
    Error,
    /// The model runs, but perhaps not as meant.
    Warning,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, line, column, code, message, help, .. } = self;
        let severity = match self.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
        };
        write!(f, "{file}:{line}:{column}: {severity}[{code}]: {message}\n  help: {help}")
    }
}
