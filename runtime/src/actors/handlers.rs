//! One attempt at a task by a handler in this process, which reports as any worker does.

use std::{future::poll_fn, panic::AssertUnwindSafe, pin::pin, sync::Arc, task::Poll};

use advm_protocol::Values;
use futures_util::FutureExt;

use super::{
    PAUSE_AFTER_STORE_FAILURE, Request, Services,
    mail::{Mail, Reply},
    panic_message,
};
use crate::{
    Error, TraceContext,
    desk::{Handler, Task, TaskError},
    store::TaskKey,
};

/// What came of an attempt.
pub(super) struct Report {
    key: TaskKey,
    attempt: u32,
    result: Result<Values, TaskError>,
}

pub(super) async fn attempt(
    services: &Services,
    handler: &Handler,
    task: Task,
    inputs: Values,
) -> Report {
    let (key, attempt, trace) = (task.key.clone(), task.attempt, task.trace.clone());
    let mut work = pin!(async { handler(inputs, task).await });
    let work = poll_fn(|context| {
        let mut polled = Poll::Pending;
        let mut step = || polled = work.as_mut().poll(context);
        match services.setup.tracer.as_ref().zip(trace.as_ref()) {
            Some((tracer, attempt)) => tracer.within(attempt, &mut step),
            None => step(),
        }
        polled
    });
    let finished = AssertUnwindSafe(TraceContext::scope(trace.clone(), work)).catch_unwind().await;
    let result = finished.unwrap_or_else(|panic| {
        Err(TaskError::new(format!("its handler panicked: {}", panic_message(&*panic)))
            .with_code("panic")
            .permanent())
    });
    Report { key, attempt, result }
}

impl Report {
    /// For a task that this node's desk has handed out.
    pub async fn hand_in_here(self, services: &Arc<Services>) {
        let Ok(outputs) = &self.result else { return Box::pin(self.hand_in(services)).await };
        let (id, request) =
            (self.key.instance.clone(), Request::Complete(self.key.execution, outputs.clone()));
        services.send(&id, Mail::Request(request, Reply::Handler(self.into())));
    }

    /// For a result that its instance has not taken.
    pub fn hand_in_again(self, services: &Arc<Services>) {
        let (shared, busy) = (services.clone(), services.desk().clock.busy());
        services.setup.host.spawn(async move {
            self.hand_in(&shared).await;
            drop(busy);
        });
    }

    /// Wherever its instance is.
    pub async fn hand_in(mut self, services: &Arc<Services>) {
        loop {
            let key = self.key.clone();
            let reported = match self.result.clone() {
                Ok(outputs) => services.complete(key, outputs).await,
                Err(error) => services.fail(key, Some(self.attempt), &error).await,
            };
            match reported {
                Err(Error::BadOutput(cause)) => self.result = Err(TaskError::bad_output(cause)),
                // The work is done, so its result waits for the store.
                Err(Error::Store(_) | Error::Unavailable(_) | Error::Overloaded(_)) => {
                    tokio::time::sleep(PAUSE_AFTER_STORE_FAILURE).await
                }
                _ => return,
            }
        }
    }
}
