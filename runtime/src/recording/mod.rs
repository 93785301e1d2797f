//! Turns an instance's events into spans.
//!
//! A span is exported when it ends, which may be months after its start and on another node. So ids
//! and start times are stored with the instance, and every span hangs from a short anchor that is
//! exported at once.

mod attempt;
mod build;
mod moves;
mod open;
mod recorder;

pub(crate) use self::{attempt::Ending, open::is_trace_page, recorder::Recorder};
use crate::trace::SpanId;

/// An id that any node can work out again.
fn derived_id(base: SpanId, purpose: &str, number: u64) -> SpanId {
    let hash = blake3::Hasher::new()
        .update(&base)
        .update(purpose.as_bytes())
        .update(&number.to_le_bytes())
        .finalize();
    std::array::from_fn(|index| hash.as_bytes()[index] | u8::from(index == 7))
}
