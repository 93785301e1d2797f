//! How much a span may hold, from the `OTEL_*_LIMIT` variables.

use opentelemetry_proto::tonic::{
    common::v1::{AnyValue, KeyValue, any_value::Value},
    trace::v1::Span,
};
use opentelemetry_sdk::trace::SpanLimits;

use super::variables::Variables;

const DEFAULT_COUNT: u32 = 128;

#[derive(Clone, Copy)]
pub(in crate::telemetry) struct Limits {
    pub counts: SpanLimits,
    /// In characters.
    value_length: Option<u32>,
}

impl Limits {
    pub(super) fn read(variables: &mut Variables) -> Self {
        let mut limit = |name: &str| variables.number(&format!("OTEL_{name}_LIMIT"), 0);
        let attributes = limit("ATTRIBUTE_COUNT").unwrap_or(DEFAULT_COUNT);
        let any_value_length = limit("ATTRIBUTE_VALUE_LENGTH");
        Self {
            value_length: limit("SPAN_ATTRIBUTE_VALUE_LENGTH").or(any_value_length),
            counts: SpanLimits {
                max_attributes_per_span: limit("SPAN_ATTRIBUTE_COUNT").unwrap_or(attributes),
                max_attributes_per_event: limit("EVENT_ATTRIBUTE_COUNT").unwrap_or(attributes),
                max_attributes_per_link: limit("LINK_ATTRIBUTE_COUNT").unwrap_or(attributes),
                max_events_per_span: limit("SPAN_EVENT_COUNT").unwrap_or(DEFAULT_COUNT),
                max_links_per_span: limit("SPAN_LINK_COUNT").unwrap_or(DEFAULT_COUNT),
            },
        }
    }

    /// The SDK's tracer limits no lengths, and the engine's spans don't pass through it.
    pub fn apply(&self, span: &mut Span) {
        let counts = &self.counts;
        span.dropped_events_count += truncate(&mut span.events, counts.max_events_per_span);
        span.dropped_links_count += truncate(&mut span.links, counts.max_links_per_span);
        span.dropped_attributes_count +=
            self.limit_attributes(&mut span.attributes, counts.max_attributes_per_span);
        for event in &mut span.events {
            event.dropped_attributes_count +=
                self.limit_attributes(&mut event.attributes, counts.max_attributes_per_event);
        }
        for link in &mut span.links {
            link.dropped_attributes_count +=
                self.limit_attributes(&mut link.attributes, counts.max_attributes_per_link);
        }
    }

    /// Returns how many it has dropped.
    fn limit_attributes(&self, attributes: &mut Vec<KeyValue>, count: u32) -> u32 {
        let dropped = truncate(attributes, count);
        let Some(length) = self.value_length else { return dropped };
        for value in attributes.iter_mut().filter_map(|attribute| attribute.value.as_mut()) {
            match &mut value.value {
                Some(Value::ArrayValue(array)) => {
                    array.values.iter_mut().for_each(|element| shorten(element, length));
                }
                _ => shorten(value, length),
            }
        }
        dropped
    }
}

/// Returns how many it has dropped.
fn truncate<T>(items: &mut Vec<T>, count: u32) -> u32 {
    let dropped = items.len().saturating_sub(count as usize);
    items.truncate(count as usize);
    dropped as u32
}

fn shorten(value: &mut AnyValue, length: u32) {
    if let Some(Value::StringValue(text)) = &mut value.value
        && let Some((end, _)) = text.char_indices().nth(length as usize)
    {
        text.truncate(end);
    }
}
