//! Follows the events of one instance whose trace is recorded.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use advm_protocol::{EventKind, InstanceId, Status, TraceContext, Values};
use advm_store::{
    error::StoreResult,
    records::{
        instance::InstanceRecord,
        page::Page,
        trace::{SpanId, TaskTrace, Trace},
    },
    time::{Time, system_time},
};

use crate::{
    environment::Environment,
    trace::{
        ids::{derived_id, new_span, new_trace},
        moves::{Move, TOKEN_MOVED},
        open_spans::{OpenSpan, OpenSpans, Progress},
        span::{Attribute, Span, SpanEvent, Tracer},
    },
};

const DEFAULT_MAX_SPANS: u32 = 5000;
/// What OpenTelemetry allows a span by default, of events and of links.
const MAX_PER_SPAN: usize = 128;

pub(crate) struct Recorder {
    environment: Arc<dyn Environment>,
    trace: Trace,
    /// Whether `trace` has changed since the record last took it.
    has_moved_on: bool,
    instance: InstanceId,
    activity: Arc<str>,
    /// The activity's label, or else its name.
    title: Arc<str>,
    /// From which the ids of its executions' spans follow.
    seed: SpanId,
    wants_values: bool,
    max_spans: u32,
    open: OpenSpans,
    /// Later at every event, so that a viewer shows them in their order.
    now: Time,
    /// Since the last commit, and for those of executions their places there.
    ended: Vec<Span>,
    places: HashMap<u64, usize>,
    /// By name: who sent the signals whose arrivals are yet to be followed.
    signal_senders: HashMap<Arc<str>, VecDeque<Option<TraceContext>>>,
}

impl Recorder {
    /// A node without a tracer records too, so that the next node finds the open spans.
    pub fn new(
        record: &InstanceRecord,
        title: Arc<str>,
        pages: &[Page],
        tracer: Option<&Arc<dyn Tracer>>,
        environment: Arc<dyn Environment>,
    ) -> Option<Self> {
        let trace = record.trace.clone().filter(|trace| trace.is_recorded)?;
        let mut open = OpenSpans::restore(pages);
        if pages.is_empty() {
            open.progress =
                Progress { spans: trace.inherited_spans, earlier: None, since: record.started };
        }
        Some(Self {
            seed: derived_id([0; 8], record.id.as_str(), record.started.cast_unsigned()),
            instance: record.id.clone(),
            activity: record.activity.clone(),
            wants_values: tracer.is_some_and(|tracer| tracer.wants_values()),
            max_spans: tracer.and_then(|tracer| tracer.max_spans()).unwrap_or(DEFAULT_MAX_SPANS),
            now: record.started,
            trace,
            environment,
            has_moved_on: false,
            title,
            open,
            ended: Vec::new(),
            places: HashMap::new(),
            signal_senders: HashMap::new(),
        })
    }

    pub fn expect_signal_from(&mut self, name: Arc<str>, sender: Option<TraceContext>) {
        self.signal_senders.entry(name).or_default().push_back(sender);
    }

    pub fn follow(&mut self, event: &EventKind, now: Time) {
        self.now = now.max(self.now + 1);
        match event {
            EventKind::Started { inputs, .. } => self.start(inputs),
            EventKind::ActionStarted { action, serial, label, inputs, element, .. } => {
                let inputs = self.shown(inputs);
                self.begin(*serial, action, label, element.map(|element| element.index), inputs)
            }
            EventKind::ExpansionStarted { action, serial, label, .. }
            | EventKind::ChoiceOffered { choice: action, serial, label, .. } => {
                self.begin(*serial, action, label, None, None)
            }
            EventKind::ActionFinished { serial, outputs, .. } => {
                let outputs =
                    self.shown(outputs).map(|outputs| ("advm.outputs", Attribute::text(outputs)));
                self.end(*serial, |span| span.attributes.extend(outputs));
            }
            EventKind::ChoiceMade { serial, answer, .. } => self.end(*serial, |span| {
                span.text("advm.answer", answer).name += &format!(" [{answer}]");
            }),
            EventKind::ActionFailed { serial, fault, caught, .. } => {
                let with_values = self.wants_values;
                let now = self.now.cast_unsigned();
                self.end(*serial, |span| {
                    span.fail(fault, with_values)
                        .text("advm.outcome", if *caught { "caught" } else { "failed" });
                    // A retry begins it again, and the span that yields its tokens keeps the id.
                    if !caught {
                        span.context.span_id = derived_id(span.context.span_id, "failed", now);
                    }
                });
            }
            EventKind::ActionCancelled { serial, region, .. } => {
                let cause = region
                    .as_ref()
                    .map_or("element_failed".into(), |region| format!("region {region}"));
                self.cancel(*serial, &cause);
            }
            EventKind::TokenMoved { .. } => self.show_move(event),
            EventKind::StatusChanged { .. } => self.show_status(event),
            _ => self.show_other(event),
        }
    }

    /// The context under which the execution's child runs.
    pub fn for_child(&self, serial: u64) -> Trace {
        let anchor = self.anchor_of(serial);
        Trace {
            anchor: new_span(&*self.environment, anchor),
            is_recorded: true,
            parent: Some(anchor.span_id),
            call: Some(self.span_id(serial)),
            inherited_spans: self.open.progress.spans,
        }
    }

    pub fn for_task(&self, serial: u64) -> TaskTrace {
        TaskTrace::recorded(self.anchor_of(serial).clone(), self.span_id(serial))
    }

    /// The context of an execution's span.
    pub fn context_of(&self, serial: u64) -> TraceContext {
        self.anchor_of(serial).with_span(self.span_id(serial))
    }

    /// The spans that have ended since the last call, and the new trace if it has moved on to one.
    pub fn take(&mut self) -> (Vec<Span>, Option<Trace>) {
        self.places.clear();
        self.signal_senders.clear();
        let moved_to = std::mem::take(&mut self.has_moved_on).then(|| self.trace.clone());
        (std::mem::take(&mut self.ended), moved_to)
    }

    pub fn save(&mut self) -> StoreResult<Vec<Page>> {
        self.open.save()
    }

    /// A span of no length, now.
    fn mark(&mut self, name: String) -> &mut Span {
        let id = new_span(&*self.environment, &self.trace.anchor).span_id;
        self.open.progress.spans = self.open.progress.spans.saturating_add(1);
        self.add(Span::under(&self.trace.anchor, id, name, self.now, self.now))
    }

    fn add(&mut self, mut span: Span) -> &mut Span {
        span.text("advm.instance", &self.instance).text("advm.activity", &self.activity);
        self.ended.push_mut(span)
    }

    fn start(&mut self, inputs: &Values) {
        let Trace { anchor, parent, call, .. } = self.trace.clone();
        let inputs = self.shown(inputs);
        // A called activity's anchor stands beside the span of its call, which often has the same name.
        let name = if call.is_some() {
            format!("{}: started", self.title)
        } else {
            self.title.to_string()
        };
        let span = self.anchor(name);
        span.parent = parent;
        span.has_remote_parent = parent.is_some() && call.is_none();
        span.links.extend(call.map(|call| anchor.with_span(call)));
        span.attributes.extend(inputs.map(|inputs| ("advm.inputs", Attribute::text(inputs))));
    }

    fn anchor(&mut self, name: String) -> &mut Span {
        let anchor = &self.trace.anchor;
        let since = self.open.progress.since;
        self.open.progress.spans = self.open.progress.spans.saturating_add(2);
        self.add(Span {
            parent: None,
            ..Span::under(anchor, anchor.span_id, name, since, self.now)
        })
    }

    fn begin(
        &mut self,
        serial: u64,
        action: &Arc<str>,
        label: &Option<Arc<str>>,
        element: Option<usize>,
        inputs: Option<String>,
    ) {
        self.move_on_if_full(serial);
        self.open.progress.spans = self.open.progress.spans.saturating_add(1);
        self.open.insert(OpenSpan {
            serial,
            anchor: self.anchor_of(serial).clone(),
            action: action.clone(),
            label: label.clone(),
            start: self.now,
            element,
            inputs,
        });
    }

    fn move_on_if_full(&mut self, first_serial: u64) {
        if self.open.progress.spans < self.max_spans {
            return;
        }
        let old = self.trace.anchor.clone();
        let new = new_trace(&*self.environment);
        self.mark(format!("{}: goes on in a linked trace", self.title)).links.push(new.clone());
        self.trace =
            Trace { anchor: new, is_recorded: true, parent: None, call: None, inherited_spans: 0 };
        self.open.progress =
            Progress { spans: 0, earlier: Some((old.clone(), first_serial)), since: self.now };
        self.has_moved_on = true;
        self.anchor(self.title.to_string())
            .text("advm.continues", old.trace_id_text())
            .links
            .push(old);
    }

    fn end(&mut self, serial: u64, finish: impl FnOnce(&mut Span)) {
        let Some(OpenSpan { anchor, action, label, start, element, inputs, .. }) =
            self.open.remove(serial)
        else {
            return;
        };
        let name = label.as_ref().unwrap_or(&action).to_string();
        self.places.insert(serial, self.ended.len());
        let span = self.add(Span::under(&anchor, self.span_id(serial), name, start, self.now));
        span.text("advm.action", action);
        if let Some(index) = element {
            span.number("advm.element", index);
        }
        span.attributes.extend(inputs.map(|inputs| ("advm.inputs", Attribute::text(inputs))));
        finish(span);
    }

    fn cancel(&mut self, serial: u64, cause: &str) {
        self.end(serial, |span| {
            _ = span.text("advm.outcome", "cancelled").text("advm.cause", cause)
        });
    }

    fn show_move(&mut self, event: &EventKind) {
        let Some(Move { span_name, attributes, producers }) = Move::of(event) else { return };
        let mut serials = producers.iter().map(|producer| producer.serial);
        let Some(name) = span_name else {
            return self.note(serials.next(), TOKEN_MOVED, attributes);
        };
        let links = serials.take(MAX_PER_SPAN).map(|serial| self.context_of(serial)).collect();
        let span = self.mark(name);
        span.links = links;
        span.attributes.extend(attributes.clone());
        span.events.push(SpanEvent { name: TOKEN_MOVED, at: span.end, attributes });
    }

    /// Adds an event to an execution's span, or without one to the anchor, if that has yet to be
    /// exported. Otherwise it gets a span of its own.
    fn note(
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

    fn show_status(&mut self, event: &EventKind) {
        let EventKind::StatusChanged { status, fault, cause, .. } = event else { return };
        let with_values = self.wants_values;
        let since = self.open.progress.since;
        if status.has_ended() {
            self.open
                .serials()
                .into_iter()
                .for_each(|serial| self.cancel(serial, &format!("instance_{status}")));
        }
        let span = self.mark(format!("{}: {status}", self.title)).text("advm.status", status);
        if let Some(cause) =
            cause.and_then(|cause| serde_json::json!(cause).as_str().map(str::to_owned))
        {
            span.text("advm.cause", &cause).name += &format!(" ({cause})");
        }
        if let Some(fault) = fault {
            span.fail(fault, with_values);
        }
        match status {
            Status::Stuck => span.error = Some("stuck".into()),
            _ if status.has_ended() => span.start = system_time(since).min(span.end),
            _ => {}
        }
    }

    fn show_other(&mut self, event: &EventKind) {
        match event {
            EventKind::SignalReceived { signal, values, .. } => {
                let sender =
                    self.signal_senders.get_mut(signal).and_then(VecDeque::pop_front).flatten();
                let payload = self.shown(values);
                let span = self.mark(format!("signal {signal}")).text("advm.signal", signal);
                span.links.extend(sender);
                span.attributes
                    .extend(payload.map(|payload| ("advm.inputs", Attribute::text(payload))));
            }
            EventKind::SignalSent { signal, serial, to, .. } => {
                if to.is_none() {
                    self.expect_signal_from(signal.clone(), Some(self.context_of(*serial)));
                }
                let to = to.as_ref().unwrap_or(&self.instance);
                let attributes = vec![
                    ("advm.signal", Attribute::text(signal)),
                    ("advm.to", Attribute::text(to)),
                ];
                self.note(Some(*serial), "signal sent", attributes);
            }
            EventKind::VariablesSet { serial, values, .. } => {
                let names: Vec<_> = values.iter().map(|(name, _)| name).collect();
                let shown = self.shown(values).unwrap_or_else(|| names.join(", "));
                self.note(
                    Some(*serial),
                    "variables set",
                    vec![("advm.variables", Attribute::text(shown))],
                );
            }
            EventKind::RegionInterrupted { region, by, .. } => {
                self.mark(format!("interrupt {region}"))
                    .text("advm.region", region)
                    .text("advm.by", by);
            }
            EventKind::Migrated { from, to, .. } => {
                self.mark(format!("{}: migrated", self.title))
                    .text("advm.from", from)
                    .text("advm.to", to);
            }
            _ => {}
        }
    }

    fn anchor_of(&self, serial: u64) -> &TraceContext {
        match (self.open.get(serial), &self.open.progress.earlier) {
            (Some(span), _) => &span.anchor,
            (None, Some((earlier, first_serial))) if serial < *first_serial => earlier,
            _ => &self.trace.anchor,
        }
    }

    fn span_id(&self, serial: u64) -> SpanId {
        derived_id(self.seed, "execution", serial)
    }

    fn shown(&self, values: &Values) -> Option<String> {
        (self.wants_values && !values.is_empty()).then(|| format!("{:.4000}", values.to_string()))
    }
}
