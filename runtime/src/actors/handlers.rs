//! One attempt at a task by a handler in this process, which reports as any worker does.

use std::{future::poll_fn, panic::AssertUnwindSafe, pin::pin, sync::Arc, task::Poll};

use advm_protocol::Values;
use futures_util::FutureExt;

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
    let mut work = pin!(async { handler(inputs, task.clone()).await });
    let work = poll_fn(|context| {
        let mut polled = Poll::Pending;
        let mut step = || polled = work.as_mut().poll(context);
        match services.setup.tracer.as_ref().zip(task.trace.as_ref()) {
            Some((tracer, attempt)) => tracer.within(attempt, &mut step),
            None => step(),
        }
        polled
    });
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
