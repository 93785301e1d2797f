//! Shows tokens' moves. One that passed a guard or a join is a span, so that the path taken can be
//! read from the names alone. Any other is an event in the span that produced its token.

use advm_protocol::EventKind;

use super::Recorder;
use crate::{
    store::system_time,
    trace::{Attribute, SpanEvent},
};

/// What OpenTelemetry allows a span by default, of events and of links.
const MAX_PER_SPAN: usize = 128;

impl Recorder {
    pub(super) fn show_move(&mut self, event: &EventKind) {
        let EventKind::TokenMoved { from, to, pulled, guards, joins, producers, .. } = event else {
            return;
        };
        let mut attributes = vec![
            ("advm.from", Attribute::text(from.join(", "))),
            ("advm.to", Attribute::text(to)),
            ("advm.move", Attribute::text(if *pulled { "pull" } else { "push" })),
        ];
        for (key, texts) in [("advm.guard", guards), ("advm.join", joins)] {
            attributes
                .extend((!texts.is_empty()).then(|| (key, Attribute::text(texts.join(", ")))));
        }
        if guards.is_empty() && joins.is_empty() {
            return self.note(
                producers.first().map(|producer| producer.serial),
                "token moved",
                attributes,
            );
        }
        let joins = joins.iter().map(|join| format!("join {join} "));
        let way: String =
            joins.chain(guards.iter().map(|guard| format!("[{guard:.60}] "))).collect();
        let links = producers
            .iter()
            .take(MAX_PER_SPAN)
            .map(|producer| self.context_of(producer.serial))
            .collect();
        let span = self.mark(format!("{way:.200}→ {to}"));
        span.links = links;
        span.attributes.extend(attributes.clone());
        span.events.push(SpanEvent { name: "token moved", at: span.end, attributes });
    }

    /// Adds an event to an execution's span, or without one to the anchor, if that has yet to be
    /// exported. Otherwise it gets a span of its own.
    pub(super) fn note(
        &mut self,
        serial: Option<u64>,
        name: &'static str,
        attributes: Vec<(&'static str, Attribute)>,
    ) {
        let anchor =
            || self.ended.first().filter(|span| span.context == self.trace.anchor).map(|_| 0);
        let place = serial.map_or_else(anchor, |serial| self.places.get(&serial).copied());
        let at = system_time(self.now);
        let span = match place.filter(|place| self.ended[*place].events.len() < MAX_PER_SPAN) {
            Some(place) => &mut self.ended[place],
            None => self.mark(name.into()),
        };
        span.events.push(SpanEvent { name, at: at.min(span.end), attributes });
    }
}
