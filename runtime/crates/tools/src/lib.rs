//! Tools that work on a model without deploying it.
//!
//! | module | job |
//! |---|---|
//! | `draw` | draws an activity as SVG (with the feature `draw`) |
//! | `simulate` | runs many instances on virtual time, and reports statistics |
//!
//! Programs use this crate through `advm-runtime`. What that doesn't export may change in any release.

#[cfg(feature = "draw")]
pub mod draw;
pub mod simulate;
