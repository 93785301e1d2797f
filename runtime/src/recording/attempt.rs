//! An attempt at a task gets an anchor as it is handed out, because its worker's spans need a parent
//! long before it may end. If it goes wrong, a span under that anchor says how.

use advm_protocol::Fault;

use super::derived_id;
use crate::{
    store::{TaskRecord, Time},
    trace::{Span, SpanId, TaskTrace, TraceContext},
};
use advm_model::plan::TaskInfo;

/// A worker that keeps dying makes attempts without end, so later ones are traced ever more rarely.
const ATTEMPTS_ALWAYS_TRACED: u32 = 16;

impl TaskRecord {
    /// What its worker is given.
    pub fn trace_context(&self) -> Option<TraceContext> {
        let anchor = &self.trace.as_ref()?.anchor;
        Some(anchor.with_span(self.attempt_span().unwrap_or(anchor.span_id)))
    }

    pub fn begin_attempt(&mut self, info: &TaskInfo, now: Time) -> Option<Span> {
        let id = self.attempt_span()?;
        let TaskTrace { anchor, action, began } = self.trace.as_mut()?;
        *began = Some(now);
        let name = format!("{}: attempt {}", info.label().unwrap_or(info.node()), self.attempt);
        let mut span = Span::under(anchor, id, name, now, now);
        span.links.extend(action.map(|action| anchor.with_span(action)));
        span.text("advm.instance", &self.key.instance)
            .text("advm.task", &self.name)
            .number("advm.attempt", self.attempt);
        if let Some(call) = info.service_call() {
            span.text("peer.service", &call.service)
                .text("http.request.method", &call.method)
                .is_client = true;
        }
        Some(span)
    }

    pub fn end_attempt(&mut self, now: Time, ending: Ending<'_>) -> Option<Span> {
        let (began, attempt) = (self.trace.as_mut()?.began.take()?, self.trace_context()?);
        let mut span =
            Span::under(&attempt, derived_id(attempt.span_id, "end", 0), String::new(), began, now);
        span.text("advm.instance", &self.key.instance).text("advm.task", &self.name);
        match ending {
            Ending::Abandoned(outcome) => span.text("advm.outcome", outcome).name = outcome.into(),
            Ending::Failed { fault, with_values } => {
                span.fail(fault, with_values).name = format!("failed: {}", fault.code)
            }
        }
        Some(span)
    }

    fn attempt_span(&self) -> Option<SpanId> {
        let is_traced = self.attempt <= ATTEMPTS_ALWAYS_TRACED || self.attempt.is_power_of_two();
        let action = self.trace.as_ref()?.action.filter(|_| is_traced)?;
        Some(derived_id(action, "attempt", self.attempt.into()))
    }
}

pub(crate) enum Ending<'a> {
    /// With what came of it instead.
    Abandoned(&'static str),
    Failed {
        fault: &'a Fault,
        with_values: bool,
    },
}
