//! Turns an instance's events into spans.
//!
//! A span is exported when it ends, which may be months after its start and on another node. So ids
//! and start times are stored with the instance, and every span hangs from a short anchor that is
//! exported at once.

mod attempt;
mod context;
mod moves;
mod open;
mod recorder;
mod span;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use self::{
    attempt::{Ending, TaskTrace},
    open::is_trace_page,
    recorder::Recorder,
};
pub use self::{
    context::TraceContext,
    span::{Attribute, Span, SpanEvent, Tracer},
};

type SpanId = [u8; 8];

/// An instance's place in its trace. It is stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Trace {
    /// Unless it is recorded, this is only the caller's context, which is passed on.
    pub anchor: TraceContext,
    is_recorded: bool,
    /// The anchor's parent.
    parent: Option<SpanId>,
    /// The span of the call that started the instance.
    call: Option<SpanId>,
    /// The spans that its ancestors had put into the trace by then. They count towards the cap, so
    /// that an endless chain of calls reaches it too.
    inherited_spans: u32,
}

impl Trace {
    /// Decides, once for the whole trace, whether it is sampled.
    pub fn for_root(tracer: Option<&Arc<dyn Tracer>>, activity: &str) -> Option<Self> {
        let parent = caller_context(tracer);
        let (anchor, is_recorded) = match tracer {
            None => (parent.clone()?, false),
            Some(tracer) => {
                let mut anchor =
                    parent.as_ref().map_or_else(TraceContext::generate, TraceContext::child);
                anchor.sampled = tracer.samples(parent.as_ref(), anchor.trace_id, activity);
                let is_recorded = anchor.sampled;
                (anchor, is_recorded)
            }
        };
        Some(Self {
            anchor,
            is_recorded,
            parent: parent.map(|parent| parent.span_id),
            call: None,
            inherited_spans: 0,
        })
    }

    pub fn id(&self) -> String {
        self.anchor.trace_id_text()
    }
}

/// The host's live span, unless the caller has named another trace.
pub(crate) fn caller_context(tracer: Option<&Arc<dyn Tracer>>) -> Option<TraceContext> {
    match (TraceContext::current(), tracer.and_then(|tracer| tracer.live_context())) {
        (Some(named), Some(live)) if named.trace_id != live.trace_id => Some(named),
        (named, live) => live.or(named),
    }
}

/// An id that any node can work out again.
fn derived_id(base: SpanId, purpose: &str, number: u64) -> SpanId {
    let hash = blake3::Hasher::new()
        .update(&base)
        .update(purpose.as_bytes())
        .update(&number.to_le_bytes())
        .finalize();
    std::array::from_fn(|index| hash.as_bytes()[index] | u8::from(index == 7))
}
