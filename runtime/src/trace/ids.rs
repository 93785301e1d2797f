//! The ids of traces and spans, and a root instance's place in its trace.

use std::sync::Arc;

use advm_protocol::TraceContext;
use advm_store::records::trace::{SpanId, Trace};

use crate::{environment::Environment, trace::span::Tracer};

/// Decides, once for the whole trace, whether it is sampled.
pub(crate) fn trace_for_root(
    environment: &dyn Environment,
    tracer: Option<&Arc<dyn Tracer>>,
    activity: &str,
) -> Option<Trace> {
    let parent = caller_context(tracer);
    let anchor = match (tracer, &parent) {
        (None, _) => parent.clone()?,
        (Some(tracer), parent) => {
            let mut anchor = match parent {
                Some(parent) => new_span(environment, parent),
                None => new_trace(environment),
            };
            anchor.sampled = tracer.samples(parent.as_ref(), anchor.trace_id, activity);
            anchor
        }
    };
    Some(Trace {
        is_recorded: tracer.is_some() && anchor.sampled,
        anchor,
        parent: parent.map(|parent| parent.span_id),
        call: None,
        inherited_spans: 0,
    })
}

/// The host's live span, unless the caller has named another trace.
pub(crate) fn caller_context(tracer: Option<&Arc<dyn Tracer>>) -> Option<TraceContext> {
    match (TraceContext::current(), tracer.and_then(|tracer| tracer.live_context())) {
        (Some(named), Some(live)) if named.trace_id != live.trace_id => Some(named),
        (named, live) => live.or(named),
    }
}

pub(super) fn new_trace(environment: &dyn Environment) -> TraceContext {
    // The last eight bytes are what a ratio sampler looks at, and a UUID fixes two of their bits.
    let bytes = *blake3::hash(environment.new_id().as_str().as_bytes()).as_bytes();
    let trace_id = std::array::from_fn(|index| bytes[index]);
    TraceContext::root(trace_id, std::array::from_fn(|index| bytes[16 + index]))
}

pub(super) fn new_span(environment: &dyn Environment, parent: &TraceContext) -> TraceContext {
    parent.with_span(new_trace(environment).span_id)
}

/// An id that any node can work out again. It is never all zeros.
pub(super) fn derived_id(base: SpanId, purpose: &str, number: u64) -> SpanId {
    let mut hasher = blake3::Hasher::new();
    hasher.update(&base).update(purpose.as_bytes()).update(&number.to_le_bytes());
    let hash = hasher.finalize();
    std::array::from_fn(|index| hash.as_bytes()[index] | u8::from(index == 7))
}
