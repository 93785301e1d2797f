//! Each attempt at a task is a span, and the parent of whatever its worker traces.

use std::{collections::HashMap, time::SystemTime};

use advm_protocol::Fault;
use serde::{Deserialize, Serialize};

use super::{Span, SpanId, Trace, TraceContext, derived_id};
use crate::{
    plan::TaskInfo,
    store::{TaskRecord, Time},
};

/// A task's place in its trace. It is stored format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TaskTrace {
    anchor: TraceContext,
    /// The action's span, if the trace is recorded.
    action: Option<SpanId>,
    /// When the attempt began whose span has yet to end.
    began: Option<Time>,
}

impl TaskTrace {
    pub fn passed_on(trace: &Trace) -> Self {
        Self { anchor: trace.anchor.clone(), action: None, began: None }
    }

    pub(super) fn recorded(anchor: TraceContext, action: SpanId) -> Self {
        Self { anchor, action: Some(action), began: None }
    }
}

impl TaskRecord {
    /// What its worker is given.
    pub fn trace_context(&self) -> Option<TraceContext> {
        let TaskTrace { anchor, action, .. } = self.trace.as_ref()?;
        let attempt = action.map(|action| derived_id(action, "attempt", self.attempt.into()));
        Some(anchor.with_span(attempt.unwrap_or(anchor.span_id)))
    }

    pub fn begin_attempt_span(&mut self, now: Time) {
        self.trace.iter_mut().for_each(|trace| trace.began = trace.action.and(Some(now)));
    }

    /// It is the child of its action's span only if that is among `along`, the ends of the spans that
    /// are exported with it. Otherwise that span may not end for a long time.
    pub fn end_attempt_span(
        &mut self,
        info: &TaskInfo,
        now: Time,
        ending: Ending<'_>,
        along: &HashMap<SpanId, SystemTime>,
    ) -> Option<Span> {
        let id = self.trace_context()?.span_id;
        let TaskTrace { anchor, action, began } = self.trace.as_mut()?;
        let (action, began) = ((*action)?, began.take()?);
        let title = info.label().unwrap_or(info.node());
        let mut span =
            Span::under(anchor, id, format!("{title}: attempt {}", self.attempt), began, now);
        match along.get(&action) {
            Some(action_end) => {
                (span.parent, span.name) = (Some(action), format!("attempt {}", self.attempt));
                span.end = span.end.min(*action_end).max(span.start);
            }
            None => span.links.push(anchor.with_span(action)),
        }
        span.text("advm.instance", &self.key.instance)
            .text("advm.task", &self.name)
            .number("advm.attempt", self.attempt);
        if let Some(call) = info.service_call() {
            span.text("peer.service", &call.service)
                .text("http.request.method", &call.method)
                .is_client = true;
        }
        match ending {
            Ending::Done => {}
            Ending::Abandoned(outcome) => {
                span.text("advm.outcome", outcome).name += &format!(" ({outcome})")
            }
            Ending::Failed { fault, with_values } => {
                span.fail(fault, with_values).name += &format!(" ({})", fault.code)
            }
        }
        Some(span)
    }
}

pub(crate) enum Ending<'a> {
    Done,
    /// With what came of it instead.
    Abandoned(&'static str),
    Failed {
        fault: &'a Fault,
        with_values: bool,
    },
}
