//! Sees a task through its attempts, away from the arbiters. The instance hears only the verdict.

use std::{panic::AssertUnwindSafe, sync::Arc, time::SystemTime};

use advm_protocol::{Event, EventKind, Fault, Values};
use futures_util::FutureExt;
use tokio::{
    task::AbortHandle,
    time::{sleep, timeout},
};

use super::{Handler, Mail, Services, Task, TaskError, clock::Busy, panic_message};
use crate::vm::Verdict;

pub(super) struct TaskRun {
    services: Arc<Services>,
    task: Task,
    depth: usize,
    /// Whether the instance still expects a verdict.
    awaited: bool,
    _busy: Busy,
}

impl TaskRun {
    pub fn spawn(
        services: &Arc<Services>,
        handler: Handler,
        task: Task,
        inputs: Values,
        depth: usize,
        awaited: bool,
    ) -> AbortHandle {
        let mut run =
            Self { services: services.clone(), task, depth, awaited, _busy: services.clock.busy() };
        let work = async move {
            let verdict = run.attempts(handler, inputs).await;
            run.report(verdict);
        };
        match &services.host {
            Some(host) => host.spawn(work).abort_handle(),
            None => tokio::spawn(work).abort_handle(),
        }
    }

    async fn attempts(&mut self, handler: Handler, inputs: Values) -> Verdict {
        loop {
            let error = match self.attempt(&handler, inputs.clone()).await {
                Ok(outputs) => return Verdict::Done(outputs),
                Err(error) => error,
            };
            let Task { info, instance, attempt, .. } = &self.task;
            let pause = info.pause_after(*attempt, SystemTime::now()).filter(|_| error.retry);
            let fault = self.fault(&error);
            let failed = EventKind::attempt_failed(fault.clone(), *attempt, pause);
            if let Err(panic) = self.services.publish(Event::new(
                instance.clone(),
                info.activity().into(),
                self.depth,
                failed,
            )) {
                return Verdict::Failed(
                    self.fault(&TaskError::new(panic).with_code("panic")).into(),
                );
            }
            let Some(pause) = pause else { return Verdict::Failed(fault.into()) };
            sleep(pause).await;
            self.task.attempt += 1;
        }
    }

    async fn attempt(&self, handler: &Handler, inputs: Values) -> Result<Values, TaskError> {
        let info = &self.task.info;
        let work =
            AssertUnwindSafe(async { handler(inputs, self.task.clone()).await }).catch_unwind();
        let finished = match info.timeout(SystemTime::now()) {
            None => work.await,
            Some(limit) => timeout(limit, work).await.map_err(|_| {
                TaskError::new(format!("no result within {limit:?}")).with_code("timeout")
            })?,
        };
        let outputs = finished.map_err(|panic| {
            TaskError::new(format!("its handler panicked: {}", panic_message(&*panic)))
                .with_code("panic")
                .permanent()
        })??;
        info.check_outputs(&outputs).map_err(TaskError::bad_output)?;
        Ok(outputs)
    }

    fn fault(&self, error: &TaskError) -> Fault {
        let Task { info, attempt, .. } = &self.task;
        let message = format!("the task `{}` failed at attempt {attempt}: {error}", info.name());
        Fault::new(&error.code, message, info.activity(), Some(info.node()))
    }

    fn report(&mut self, verdict: Verdict) {
        if std::mem::take(&mut self.awaited) {
            self.services.send(&self.task.instance, Mail::Verdict(self.task.execution, verdict));
        }
    }
}

/// If the host's runtime shuts down, the instance must not wait for ever. One that cancelled the
/// task has ended, and ignores this.
impl Drop for TaskRun {
    fn drop(&mut self) {
        if self.awaited {
            let fault = self.fault(&TaskError::new("the runtime that ran its handler dropped it"));
            self.report(Verdict::Failed(fault.into()));
        }
    }
}
