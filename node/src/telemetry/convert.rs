//! Converts the engine's spans to OpenTelemetry's.

use advm_runtime::{Attribute, Span, TraceContext};
use opentelemetry::{
    Context, InstrumentationScope, KeyValue,
    trace::{
        Event, Link, SpanContext, SpanId, SpanKind, Status, TraceContextExt, TraceFlags, TraceId,
        TraceState,
    },
};
use opentelemetry_sdk::trace::{SpanData, SpanEvents, SpanLinks};

pub(super) const SCOPE: &str = "advm";

/// The SDK's tracer can neither be told a span's id nor take one up after a restart, so the engine's
/// spans go to its processor as finished data.
pub(super) fn span(span: Span) -> SpanData {
    let mut events = SpanEvents::default();
    let mut links = SpanLinks::default();
    events.events.extend(
        span.events
            .into_iter()
            .map(|event| Event::new(event.name, event.at, attributes(event.attributes), 0)),
    );
    links.links.extend(span.links.iter().map(|link| Link::with_context(span_context(link, false))));
    SpanData {
        span_context: span_context(&span.context, false),
        parent_span_id: span.parent.map_or(SpanId::INVALID, SpanId::from_bytes),
        parent_span_is_remote: span.has_remote_parent,
        span_kind: if span.is_client { SpanKind::Client } else { SpanKind::Internal },
        name: span.name.into(),
        start_time: span.start,
        end_time: span.end,
        attributes: attributes(span.attributes),
        dropped_attributes_count: 0,
        events,
        links,
        status: span.error.map_or(Status::Unset, Status::error),
        instrumentation_scope: InstrumentationScope::builder(SCOPE).build(),
    }
}

pub(super) fn remote(context: &TraceContext) -> Context {
    Context::new().with_remote_span_context(span_context(context, true))
}

fn span_context(context: &TraceContext, is_remote: bool) -> SpanContext {
    SpanContext::new(
        TraceId::from_bytes(context.trace_id),
        SpanId::from_bytes(context.span_id),
        TraceFlags::new(context.flags()),
        is_remote,
        context.state.as_deref().map(trace_state).unwrap_or_default(),
    )
}

/// The SDK allows fewer keys than W3C does, and one that it refuses must not cost the others.
fn trace_state(list: &str) -> TraceState {
    list.parse().unwrap_or_else(|_| {
        let members = list.split(',').filter(|member| member.parse::<TraceState>().is_ok());
        Vec::from_iter(members).join(",").parse().unwrap_or_default()
    })
}

fn attributes(attributes: Vec<(&'static str, Attribute)>) -> Vec<KeyValue> {
    let pair = |(key, value)| match value {
        Attribute::Text(text) => KeyValue::new(key, text),
        Attribute::Number(number) => KeyValue::new(key, number),
        other => KeyValue::new(key, format!("{other:?}")),
    };
    attributes.into_iter().map(pair).collect()
}
