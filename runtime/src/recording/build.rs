//! Makes spans, and fills them in.

use std::time::Duration;

use advm_protocol::Fault;

use crate::{
    store::{Time, system_time},
    trace::{Attribute, Span, SpanId, TraceContext},
};

const MAX_TEXT_CHARACTERS: usize = 4000;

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
        // It may have begun on a node whose clock is ahead.
        let (start, end) = (system_time(start), system_time(end.max(start)));
        let (is_client, error, attributes, events, links) = Default::default();
        let (context, parent) = (anchor.with_span(id), Some(anchor.span_id));
        Self { context, parent, name, start, end, is_client, error, attributes, events, links }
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
