//! Why an evaluation has no result.

use std::fmt;

use crate::budget::Exhausted;

#[derive(Debug)]
pub(super) enum Failure {
    /// `&&`, `||`, `all` and `exists` overlook it if another operand decides the result.
    Error(Box<str>),
    /// Nothing overlooks it.
    OverBudget(Exhausted),
}

impl From<String> for Failure {
    fn from(cause: String) -> Self {
        Self::Error(cause.into())
    }
}

impl From<&str> for Failure {
    fn from(cause: &str) -> Self {
        Self::Error(cause.into())
    }
}

impl From<Exhausted> for Failure {
    fn from(limit: Exhausted) -> Self {
        Self::OverBudget(limit)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Error(cause) => cause,
            Self::OverBudget(Exhausted::Time) => "it does too much work for one evaluation",
            Self::OverBudget(Exhausted::Memory) => "it builds too much data for one evaluation",
        })
    }
}
