//! What is wrong with a model, and where.

mod findings;
mod locate;

pub use findings::{Finding, Findings, Severity, Span, quoted_list};
pub use locate::{Diagnostic, locate};
