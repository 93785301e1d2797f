//! What a task's handler is given, and what it gives back.

use std::{future::poll_fn, panic::AssertUnwindSafe, pin::pin, sync::Arc, task::Poll};

use advm_model::plan::TaskInfo;
use advm_protocol::{InstanceId, TaskError, TraceContext, Values};
use advm_store::records::task::{TaskKey, TaskRecord};
use futures_util::{FutureExt, future::BoxFuture};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    panic::panic_message,
    trace::{attempt::attempt_context, span::Tracer},
};

/// One attempt at a task.
#[derive(Clone, Debug)]
pub struct Task {
    info: TaskInfo,
    key: TaskKey,
    attempt: u32,
    trace: Option<TraceContext>,
}

impl Task {
    /// The same in every attempt, so it serves as an idempotency key.
    pub fn id(&self) -> String {
        self.key.to_string()
    }

    /// How often it has been handed out, this time included.
    pub fn attempt(&self) -> u32 {
        self.attempt
    }

    /// The instance that wants it done.
    pub fn instance(&self) -> &InstanceId {
        &self.key.instance
    }

    /// What this attempt's own spans and requests continue, if its instance has a trace.
    pub fn trace_context(&self) -> Option<&TraceContext> {
        self.trace.as_ref()
    }

    /// What the model says about it.
    pub fn info(&self) -> &TaskInfo {
        &self.info
    }
}

/// A task that has been handed out for one attempt.
#[derive(Clone)]
pub(crate) struct Leased {
    pub task: Arc<TaskRecord>,
    pub info: TaskInfo,
}

/// What came of a handler's attempt.
pub(crate) struct AttemptResult {
    pub key: TaskKey,
    pub attempt: u32,
    pub result: Result<Values, TaskError>,
}

pub(crate) type Handler =
    Arc<dyn Fn(Values, Task) -> BoxFuture<'static, Result<Values, TaskError>> + Send + Sync>;

/// Inputs or outputs that don't fit would not fit at another attempt either, so they get none.
pub(crate) fn erase_handler<I, O, F>(
    handler: impl Fn(I, Task) -> F + Send + Sync + 'static,
) -> Handler
where
    I: DeserializeOwned,
    O: Serialize,
    F: Future<Output = Result<O, TaskError>> + Send + 'static,
{
    Arc::new(move |inputs, task| {
        let work = inputs.to().map(|inputs| handler(inputs, task)).map_err(|error| {
            TaskError::new(format!("its inputs don't fit the handler: {error}"))
                .with_code("bad_input")
                .permanent()
        });
        Box::pin(async move { Values::from_fields(work?.await?).map_err(TaskError::bad_output) })
    })
}

/// Runs the handler inside the attempt's trace, and turns its panic into a failure.
pub(crate) async fn attempt(
    handler: &Handler,
    tracer: Option<&Arc<dyn Tracer>>,
    Leased { task, info }: Leased,
) -> AttemptResult {
    let trace = attempt_context(&task);
    let given = Task { info, key: task.key.clone(), attempt: task.attempt, trace: trace.clone() };
    let mut work = pin!(async { handler(task.inputs.clone(), given).await });
    let work = poll_fn(|context| {
        let mut polled = Poll::Pending;
        let mut step = || polled = work.as_mut().poll(context);
        match tracer.zip(trace.as_ref()) {
            Some((tracer, attempt)) => tracer.within(attempt, &mut step),
            None => step(),
        }
        polled
    });
    let finished = AssertUnwindSafe(TraceContext::scope(trace.clone(), work)).catch_unwind().await;
    let result = finished.unwrap_or_else(|panic| {
        let message = format!("its handler panicked: {}", panic_message(&*panic));
        Err(TaskError::new(message).with_code("panic").permanent())
    });
    AttemptResult { key: task.key.clone(), attempt: task.attempt, result }
}
