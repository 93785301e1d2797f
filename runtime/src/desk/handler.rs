//! What a task's handler is given, and what it gives back.

use std::{fmt, pin::Pin, sync::Arc, time::Duration};

use advm_protocol::{InstanceId, Values};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::Leased;
use crate::{TraceContext, plan::TaskInfo, store::TaskKey};

/// One attempt at a task.
#[derive(Clone, Debug)]
pub struct Task {
    pub(crate) info: TaskInfo,
    pub(crate) key: TaskKey,
    pub(crate) attempt: u32,
    pub(crate) trace: Option<TraceContext>,
}

/// Why an attempt at a task failed. `?` makes one from any error.
#[derive(Clone, Debug)]
pub struct TaskError(pub(crate) Failure);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Failure {
    pub(super) code: String,
    pub(super) message: String,
    pub(super) retry: bool,
    pub(super) least_pause: Duration,
}

pub(crate) type Handler = Arc<dyn Fn(Values, Task) -> Attempt + Send + Sync>;
type Attempt = Pin<Box<dyn Future<Output = Result<Values, TaskError>> + Send>>;

impl Task {
    /// With its inputs.
    pub(crate) fn of((task, info): Leased) -> (Self, Values) {
        let (key, inputs) = (task.key.clone(), task.inputs.clone());
        (Self { trace: task.trace_context(), info, key, attempt: task.attempt }, inputs)
    }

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

impl TaskError {
    /// A failure with the code `task_failed`, after which the task's `retry` settings apply.
    pub fn new(message: impl fmt::Display) -> Self {
        Self(Failure {
            code: "task_failed".into(),
            message: format!("{:.4000}", message.to_string()),
            retry: true,
            least_pause: Duration::ZERO,
        })
    }

    /// Sets the code of the fault.
    #[must_use]
    pub fn with_code(self, code: impl Into<String>) -> Self {
        Self(Failure { code: format!("{:.200}", code.into()), ..self.0 })
    }

    /// Fails the task at once, whatever attempts it has left.
    #[must_use]
    pub fn permanent(self) -> Self {
        Self(Failure { retry: false, ..self.0 })
    }

    /// Makes the next attempt wait at least this long, whatever the task's `retry` says.
    #[must_use]
    pub fn retry_after(self, least_pause: Duration) -> Self {
        Self(Failure { least_pause, ..self.0 })
    }

    /// The code of the fault.
    pub fn code(&self) -> &str {
        &self.0.code
    }

    /// Whether the task fails at once.
    pub fn is_permanent(&self) -> bool {
        !self.0.retry
    }

    pub(crate) fn bad_output(cause: impl fmt::Display) -> Self {
        Self::new(cause).with_code("bad_output").permanent()
    }
}

/// `TaskError` is not itself an `Error`, or this would overlap the standard `From<T> for T`.
impl<E: std::error::Error> From<E> for TaskError {
    fn from(error: E) -> Self {
        let causes = std::iter::successors(error.source(), |cause| cause.source());
        Self::new(causes.fold(error.to_string(), |message, cause| format!("{message}: {cause}")))
    }
}

impl fmt::Display for TaskError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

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
