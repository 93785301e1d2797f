//! One attempt at a task by a handler in this process, which reports as any worker does.

use std::{panic::AssertUnwindSafe, sync::Arc};

use advm_protocol::Values;
use futures_util::FutureExt;
use tracing::{Instrument, Span};

use super::{PAUSE_AFTER_STORE_FAILURE, Services, panic_message};
use crate::{
    Error, TraceContext,
    desk::{Busy, Handler, Task, TaskError},
};

pub(super) async fn attempt(
    services: Arc<Services>,
    handler: Handler,
    task: Task,
    inputs: Values,
    _busy: Busy,
) {
    let live = task.trace.as_ref().zip(services.setup.tracer.as_ref()).map(|(context, tracer)| {
        let (name, trace_id) = (task.info.name(), context.trace_id_text());
        let live = tracing::info_span!(parent: None, "handler", task = name, instance = %task.key.instance, trace_id);
        tracer.adopt(&live, context);
        live
    });
    let work =
        async { handler(inputs, task.clone()).await }.instrument(live.unwrap_or_else(Span::none));
    let finished =
        AssertUnwindSafe(TraceContext::scope(task.trace.clone(), work)).catch_unwind().await;
    let mut result = finished.unwrap_or_else(|panic| {
        Err(TaskError::new(format!("its handler panicked: {}", panic_message(&*panic)))
            .with_code("panic")
            .permanent())
    });
    loop {
        let key = task.key.clone();
        let reported = match result.clone() {
            Ok(outputs) => services.complete(key, outputs).await,
            Err(error) => services.fail(key, Some(task.attempt), &error).await,
        };
        match reported {
            Err(Error::BadOutput(cause)) => result = Err(TaskError::bad_output(cause)),
            // The work is done, so its result waits for the store.
            Err(Error::Store(_) | Error::Unavailable(_) | Error::Overloaded(_)) => {
                tokio::time::sleep(PAUSE_AFTER_STORE_FAILURE).await
            }
            _ => return,
        }
    }
}
