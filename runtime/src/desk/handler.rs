//! What a task's handler is given, and what it gives back.

use std::{fmt, pin::Pin, sync::Arc};

use advm_protocol::{InstanceId, Values};
use serde::{Serialize, de::DeserializeOwned};

use super::Leased;
use crate::{plan::TaskInfo, store::TaskKey};

/// One attempt at a task.
#[derive(Clone, Debug)]
pub struct Task {
    pub(crate) info: TaskInfo,
    pub(crate) key: TaskKey,
    pub(crate) attempt: u32,
}

/// Why an attempt at a task failed. `?` makes one from any error.
#[derive(Clone, Debug)]
pub struct TaskError {
    pub(super) code: String,
    pub(super) message: String,
    pub(super) retry: bool,
}

pub(crate) type Handler = Arc<dyn Fn(Values, Task) -> Attempt + Send + Sync>;
type Attempt = Pin<Box<dyn Future<Output = Result<Values, TaskError>> + Send>>;

impl Task {
    /// With its inputs.
    pub(crate) fn of((task, info): Leased) -> (Self, Values) {
        (Self { info, key: task.key, attempt: task.attempt }, task.inputs)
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

    /// What the model says about it.
    pub fn info(&self) -> &TaskInfo {
        &self.info
    }
}

impl TaskError {
    /// A failure with the code `task_failed`, after which the task's `retry` settings apply.
    pub fn new(message: impl fmt::Display) -> Self {
        Self {
            code: "task_failed".into(),
            message: format!("{:.4000}", message.to_string()),
            retry: true,
        }
    }

    /// Sets the code of the fault.
    #[must_use]
    pub fn with_code(self, code: impl Into<String>) -> Self {
        Self { code: format!("{:.200}", code.into()), ..self }
    }

    /// Fails the task at once, whatever attempts it has left.
    #[must_use]
    pub fn permanent(self) -> Self {
        Self { retry: false, ..self }
    }

    /// The code of the fault.
    pub fn code(&self) -> &str {
        &self.code
    }

    /// Whether the task fails at once.
    pub fn is_permanent(&self) -> bool {
        !self.retry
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
        f.write_str(&self.message)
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
