//! Places in a trace, which are stored and passed on, and what a host's tracer sees.

mod span;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::span::{Attribute, Span, SpanEvent, Tracer};
pub use advm_protocol::TraceContext;

pub(crate) type SpanId = [u8; 8];

/// An instance's place in its trace. It is stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Trace {
    /// Unless it is recorded, this is only the caller's context, which is passed on.
    pub anchor: TraceContext,
    pub is_recorded: bool,
    /// The anchor's parent.
    pub parent: Option<SpanId>,
    /// The span of the call that started the instance.
    pub call: Option<SpanId>,
    /// The spans that its ancestors had put into the trace by then. They count towards the cap, so
    /// that an endless chain of calls reaches it too.
    pub inherited_spans: u32,
}

/// A task's place in its trace. It is stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TaskTrace {
    pub anchor: TraceContext,
    /// The action's span, if the trace is recorded.
    pub action: Option<SpanId>,
    /// When the attempt under way began, as a `store::Time`, if it is traced.
    pub began: Option<i64>,
}

impl Trace {
    /// Decides, once for the whole trace, whether it is sampled.
    pub fn for_root(tracer: Option<&Arc<dyn Tracer>>, activity: &str) -> Option<Self> {
        let parent = caller_context(tracer);
        let (anchor, is_recorded) = match tracer {
            None => (parent.clone()?, false),
            Some(tracer) => {
                let mut anchor = parent.as_ref().map_or_else(new_trace, new_span);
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

impl TaskTrace {
    pub fn passed_on(trace: &Trace) -> Self {
        Self { anchor: trace.anchor.clone(), action: None, began: None }
    }

    pub fn recorded(anchor: TraceContext, action: SpanId) -> Self {
        Self { anchor, action: Some(action), began: None }
    }
}

/// The host's live span, unless the caller has named another trace.
pub(crate) fn caller_context(tracer: Option<&Arc<dyn Tracer>>) -> Option<TraceContext> {
    match (TraceContext::current(), tracer.and_then(|tracer| tracer.live_context())) {
        (Some(named), Some(live)) if named.trace_id != live.trace_id => Some(named),
        (named, live) => live.or(named),
    }
}

pub(crate) fn new_trace() -> TraceContext {
    // The last eight bytes are what a ratio sampler looks at, and a UUID fixes two of their bits.
    let bytes = *blake3::hash(advm_protocol::InstanceId::generate().as_str().as_bytes()).as_bytes();
    TraceContext::root(
        std::array::from_fn(|at| bytes[at]),
        std::array::from_fn(|at| bytes[16 + at]),
    )
}

pub(crate) fn new_span(parent: &TraceContext) -> TraceContext {
    parent.with_span(new_trace().span_id)
}
