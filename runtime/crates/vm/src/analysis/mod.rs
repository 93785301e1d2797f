//! Finds hangs before they happen.
//!
//! `skeleton` strips a model of its data: every action becomes work that ends when it is told to,
//! and every guard a question. `search` answers those in all the ways that matter, on the same `vm`
//! that runs instances, and `report` puts what it found into the diagram's words.

mod check;
mod facts;
mod moves;
mod reach;
mod report;
mod returns;
mod search;
mod settled;
mod skeleton;

pub use check::check;
