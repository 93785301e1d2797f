//! Turns an instance's events into spans.
//!
//! A span is exported when it ends, which may be months after its start and on another node. So ids
//! and start times are stored with the instance, and every span hangs from a short anchor that is
//! exported at once.

pub(crate) mod attempt;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
pub(crate) mod ids;
mod moves;
mod open_spans;
pub(crate) mod recorder;
pub(crate) mod span;
