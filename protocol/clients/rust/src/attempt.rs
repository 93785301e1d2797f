//! One attempt at a task: its handler, its heartbeats, and the requests that report on it alone.

use std::{fmt, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use advm_protocol::{OfferedTask, TaskError, TraceContext, Values};
use futures_util::{FutureExt, future::BoxFuture};
use tokio::time::sleep;

use crate::{client::Client, error::ClientError, retry::until_answered};

pub(crate) type Handler =
    Arc<dyn Fn(OfferedTask) -> BoxFuture<'static, Result<Values, TaskError>> + Send + Sync>;

/// A result that the node hasn't stored yet.
pub(crate) struct TaskResult {
    pub id: String,
    pub attempt: u32,
    pub outputs: Values,
    trace: Option<TraceContext>,
}

/// Runs the handler, renewing the lease meanwhile. Returns its result, which the caller must send.
/// `None` if there is nothing to send: the lease was lost, or the attempt failed and is reported.
pub(crate) async fn run(
    client: &Client,
    handler: &Handler,
    task: OfferedTask,
    lease: Duration,
) -> Option<TaskResult> {
    let trace = task
        .traceparent
        .as_ref()
        .and_then(|text| TraceContext::parse(text, task.tracestate.as_deref()));
    // The reports are in the task's trace too, so that a log can name it.
    TraceContext::scope(trace, run_in_trace(client, handler, task, lease)).await
}

async fn run_in_trace(
    client: &Client,
    handler: &Handler,
    task: OfferedTask,
    lease: Duration,
) -> Option<TaskResult> {
    let id = task.id.clone();
    let attempt = task.attempt;
    let keep_lease = async {
        loop {
            sleep(lease / 3).await;
            if let Err(error) = until_answered(|| client.renew(&id, attempt)).await {
                return error;
            }
        }
    };
    let work = AssertUnwindSafe(async { handler(task).await }).catch_unwind();
    let result = tokio::select! {
        biased;
        result = work => result.unwrap_or_else(|_| Err(permanent("panic", "its handler panicked"))),
        lost = keep_lease => {
            tracing::warn!("gave up a task: {lost}");
            return None;
        }
    };
    match result {
        Ok(outputs) => Some(TaskResult { id, attempt, outputs, trace: TraceContext::current() }),
        Err(error) => {
            report_failure(client, &id, attempt, &error).await;
            None
        }
    }
}

/// Sends a result in a request of its own. If the node can't use it, the task fails.
pub(crate) async fn send_alone(client: &Client, result: TaskResult) {
    let TaskResult { id, attempt, outputs, trace } = result;
    let send = async {
        match until_answered(|| client.store_result(&id, attempt, &outputs)).await {
            Ok(()) => {}
            Err(refusal @ ClientError::Refused { status: 413 | 422, .. }) => {
                report_failure(client, &id, attempt, &permanent("bad_output", refusal)).await;
            }
            Err(refusal) => tracing::warn!("a result was refused: {refusal}"),
        }
    };
    TraceContext::scope(trace, send).await;
}

async fn report_failure(client: &Client, id: &str, attempt: u32, error: &TaskError) {
    tracing::warn!(task = id, attempt, "a task failed: {error}");
    if let Err(refusal) = until_answered(|| client.store_failure(id, attempt, error)).await {
        tracing::warn!("a failure was refused: {refusal}");
    }
}

/// An error that another attempt would meet again, so that the task fails at once.
pub(crate) fn permanent(code: &str, cause: impl fmt::Display) -> TaskError {
    TaskError::new(cause).with_code(code).permanent()
}
