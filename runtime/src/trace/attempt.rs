//! An attempt at a task gets an anchor as it is handed out, because its worker's spans need a parent
//! long before it may end. If it goes wrong, a span under that anchor says how.

use advm_model::plan::TaskInfo;
use advm_protocol::{Fault, TraceContext};
use advm_store::{
    records::{
        task::TaskRecord,
        trace::{SpanId, TaskTrace},
    },
    time::Time,
};

use crate::trace::{ids::derived_id, span::Span};

/// A worker that keeps dying makes attempts without end, so later ones are traced ever more rarely.
const ATTEMPTS_ALWAYS_TRACED: u32 = 16;

/// What its worker is given.
pub(crate) fn attempt_context(task: &TaskRecord) -> Option<TraceContext> {
    let anchor = &task.trace.as_ref()?.anchor;
    Some(anchor.with_span(attempt_span(task).unwrap_or(anchor.span_id)))
}

pub(crate) fn begin_attempt(task: &mut TaskRecord, info: &TaskInfo, now: Time) -> Option<Span> {
    let id = attempt_span(task)?;
    let TaskTrace { anchor, action, began } = task.trace.as_mut()?;
    *began = Some(now);
    let name = format!("{}: attempt {}", info.label().unwrap_or(info.node()), task.attempt);
    let mut span = Span::under(anchor, id, name, now, now);
    span.links.extend(action.map(|action| anchor.with_span(action)));
    span.text("advm.instance", &task.key.instance)
        .text("advm.task", &task.name)
        .number("advm.attempt", task.attempt);
    if let Some(call) = info.service_call() {
        span.text("peer.service", &call.service)
            .text("http.request.method", &call.method)
            .is_client = true;
    }
    Some(span)
}

pub(crate) fn end_attempt(task: &mut TaskRecord, now: Time, ending: Ending<'_>) -> Option<Span> {
    let began = task.trace.as_mut()?.began.take()?;
    let attempt = attempt_context(task)?;
    let mut span =
        Span::under(&attempt, derived_id(attempt.span_id, "end", 0), String::new(), began, now);
    span.text("advm.instance", &task.key.instance).text("advm.task", &task.name);
    match ending {
        Ending::Abandoned(outcome) => span.text("advm.outcome", outcome).name = outcome.into(),
        Ending::Failed { fault, with_values } => {
            span.fail(fault, with_values).name = format!("failed: {}", fault.code)
        }
    }
    Some(span)
}

fn attempt_span(task: &TaskRecord) -> Option<SpanId> {
    let is_traced = task.attempt <= ATTEMPTS_ALWAYS_TRACED || task.attempt.is_power_of_two();
    let action = task.trace.as_ref()?.action.filter(|_| is_traced)?;
    Some(derived_id(action, "attempt", task.attempt.into()))
}

pub(crate) enum Ending<'a> {
    /// With what came of it instead.
    Abandoned(&'static str),
    Failed {
        fault: &'a Fault,
        with_values: bool,
    },
}
