use std::{sync::Arc, time::SystemTime};

use super::TraceContext;

/// Takes an engine's spans. `advm_node::Telemetry` is one that exports them over OTLP.
pub trait Tracer: Send + Sync + 'static {
    /// Takes the spans of one commit. It is called on the thread that commits, and must not wait.
    fn export(&self, spans: Vec<Span>);

    /// Whether to record a new root instance, with all that it calls.
    fn samples(&self, parent: Option<&TraceContext>, _trace_id: [u8; 16], _activity: &str) -> bool {
        parent.is_none_or(|parent| parent.sampled)
    }

    /// Whether spans show inputs, outputs and payloads.
    fn wants_values(&self) -> bool {
        false
    }

    /// After this many spans, or else 5,000, an instance goes on in a new trace, linked to the old one.
    fn max_spans(&self) -> Option<u32> {
        None
    }

    /// The context of the host's span that is entered now.
    fn live_context(&self) -> Option<TraceContext> {
        None
    }

    /// Calls `step`, a part of a handler's work, so that the spans that it opens are children of `parent`.
    fn within(&self, _parent: &TraceContext, step: &mut dyn FnMut()) {
        step();
    }
}

/// A span that has ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Span {
    /// Its trace and its id.
    pub context: TraceContext,
    /// Its parent's id.
    pub parent: Option<[u8; 8]>,
    /// Its name.
    pub name: String,
    /// When it began.
    pub start: SystemTime,
    /// When it ended.
    pub end: SystemTime,
    /// Whether it is a request to a service.
    pub is_client: bool,
    /// If it failed, why.
    pub error: Option<String>,
    /// Its attributes.
    pub attributes: Vec<(&'static str, Attribute)>,
    /// What happened in it.
    pub events: Vec<SpanEvent>,
    /// Other spans that led to it, or that it leads to.
    pub links: Vec<TraceContext>,
}

/// Something that happened in a span.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SpanEvent {
    /// Its name.
    pub name: &'static str,
    /// When it happened.
    pub at: SystemTime,
    /// Its attributes.
    pub attributes: Vec<(&'static str, Attribute)>,
}

/// An attribute's value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attribute {
    /// Text, cut to 4,000 characters.
    Text(Arc<str>),
    /// A whole number.
    Number(i64),
}
