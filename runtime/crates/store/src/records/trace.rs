//! The places of instances and tasks in their traces.

use advm_protocol::TraceContext;
use serde::{Deserialize, Serialize};

use crate::time::Time;

pub type SpanId = [u8; 8];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trace {
    /// The span that the instance's other spans hang from. Unless the trace is recorded, this is only
    /// the caller's context, which is passed on.
    pub anchor: TraceContext,
    pub is_recorded: bool,
    /// The anchor's parent.
    pub parent: Option<SpanId>,
    /// The span of the call that started the instance.
    pub call: Option<SpanId>,
    /// How many spans its ancestors had put into the trace by then. They count towards the cap, so
    /// that an endless chain of calls reaches it too.
    pub inherited_spans: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TaskTrace {
    pub anchor: TraceContext,
    /// The action's span, if the trace is recorded.
    pub action: Option<SpanId>,
    /// When the attempt under way began, if it is traced.
    pub began: Option<Time>,
}

impl Trace {
    pub fn id(&self) -> String {
        self.anchor.trace_id_text()
    }
}

impl TaskTrace {
    pub fn passed_on(trace: &Trace) -> Self {
        Self { anchor: trace.anchor.clone(), action: None, began: None }
    }

    pub fn recorded(anchor: TraceContext, action: SpanId) -> Self {
        Self { anchor, action: Some(action), began: None }
    }
}
