//! Spans, and the tracer that takes them.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use advm_protocol::{Fault, TraceContext};
use advm_store::{
    records::trace::SpanId,
    time::{Time, system_time},
};

const MAX_TEXT_CHARACTERS: usize = 4000;

/// Takes an engine's spans. `advm_node::Telemetry` is one that exports them over OTLP.
pub trait Tracer: Send + Sync + 'static {
    /// Takes the spans of one commit. It is called on a thread that runs instances, and must not wait.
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
    /// Whether the parent is the span of whoever started its root instance.
    pub has_remote_parent: bool,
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

impl Attribute {
    pub(super) fn text(text: impl ToString) -> Self {
        let text = text.to_string();
        let end = text.char_indices().nth(MAX_TEXT_CHARACTERS).map_or(text.len(), |(at, _)| at);
        Self::Text(text[..end].into())
    }
}

impl Span {
    pub(super) fn under(
        anchor: &TraceContext,
        id: SpanId,
        name: String,
        start: Time,
        end: Time,
    ) -> Self {
        Self {
            context: anchor.with_span(id),
            parent: Some(anchor.span_id),
            has_remote_parent: false,
            name,
            start: system_time(start),
            // It may have begun on a node whose clock is ahead.
            end: system_time(end.max(start)),
            is_client: false,
            error: None,
            attributes: Vec::new(),
            events: Vec::new(),
            links: Vec::new(),
        }
    }

    /// From virtual time to real time.
    pub(crate) fn delay(&mut self, by: Duration) {
        let times = self.events.iter_mut().map(|event| &mut event.at);
        times.chain([&mut self.start, &mut self.end]).for_each(|time| *time += by);
    }

    pub(super) fn text(&mut self, key: &'static str, text: impl ToString) -> &mut Self {
        self.attributes.push((key, Attribute::text(text)));
        self
    }

    pub(super) fn number(&mut self, key: &'static str, number: impl TryInto<i64>) -> &mut Self {
        self.attributes.push((key, Attribute::Number(number.try_into().unwrap_or(i64::MAX))));
        self
    }

    /// A fault's message may quote a value.
    pub(super) fn fail(&mut self, fault: &Fault, with_values: bool) -> &mut Self {
        self.error = Some(if with_values {
            format!("{}: {}", fault.code, fault.message)
        } else {
            fault.code.clone()
        });
        self.text("error.type", &fault.code)
    }
}
