//! Tools that work on a model without running it for real: `draw` makes pictures, and `simulate`
//! gives statistics.
//!
//! Programs use this crate through `advm-runtime`. What that doesn't export may change in any release.

#![allow(missing_docs, reason = "what is public here is so only for advm's own crates")]

#[cfg(feature = "draw")]
pub mod draw;
pub mod simulate;
