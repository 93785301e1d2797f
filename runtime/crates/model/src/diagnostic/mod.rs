//! What is wrong with a model, and where.

mod findings;
mod invisible;
mod locate;

pub use findings::{Finding, Findings, Severity, Span, quoted_list};
pub use invisible::Invisible;
pub use locate::{Diagnostic, locate};
