//! The pull engine (section V.D).
//!
//! The paper scans all subsets of the offered tokens. Here each token is filed under the operand of
//! the criterion that it reaches, and a search starts only where a new token may complete a group.

mod candidates;
pub(crate) mod engine;
mod search;
