//! How a handler or a worker says that an attempt failed.

use std::{fmt, time::Duration};

use serde::{Deserialize, Serialize};

const MAX_MESSAGE_CHARACTERS: usize = 4000;
const MAX_CODE_CHARACTERS: usize = 200;

/// Why an attempt at a task failed. `?` makes one from any error.
#[derive(Clone, Debug)]
pub struct TaskError(AttemptFailure);

/// What a [`TaskError`] holds. Nodes exchange it, so its fields keep their order.
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AttemptFailure {
    pub code: String,
    pub message: String,
    pub retry: bool,
    pub least_pause: Duration,
}

impl TaskError {
    /// A failure with the code `task_failed`, after which the task's `retry` settings apply.
    ///
    /// A message of over 4,000 characters is cut, and ends in `…`.
    pub fn new(message: impl fmt::Display) -> Self {
        Self(AttemptFailure {
            code: "task_failed".into(),
            message: shortened(message.to_string(), MAX_MESSAGE_CHARACTERS),
            retry: true,
            least_pause: Duration::ZERO,
        })
    }

    /// Sets the code of the fault. One of over 200 characters is cut, and ends in `…`.
    #[must_use]
    pub fn with_code(self, code: impl Into<String>) -> Self {
        Self(AttemptFailure { code: shortened(code.into(), MAX_CODE_CHARACTERS), ..self.0 })
    }

    /// Fails the task at once, whatever attempts it has left.
    #[must_use]
    pub fn permanent(self) -> Self {
        Self(AttemptFailure { retry: false, ..self.0 })
    }

    /// Makes the next attempt wait at least this long, whatever the task's `retry` says.
    #[must_use]
    pub fn retry_after(self, least_pause: Duration) -> Self {
        Self(AttemptFailure { least_pause, ..self.0 })
    }

    /// The code of the fault.
    pub fn code(&self) -> &str {
        &self.0.code
    }

    /// Whether the task fails at once.
    pub fn is_permanent(&self) -> bool {
        !self.0.retry
    }

    #[doc(hidden)]
    pub fn into_failure(self) -> AttemptFailure {
        self.0
    }

    #[doc(hidden)]
    pub fn bad_output(cause: impl fmt::Display) -> Self {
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

fn shortened(text: String, most: usize) -> String {
    match text.chars().nth(most) {
        Some(_) => text.chars().take(most - 1).chain(['…']).collect(),
        None => text,
    }
}
