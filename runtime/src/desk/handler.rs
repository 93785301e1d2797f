//! What a task's handler is given, and what it gives back.

use std::{pin::Pin, sync::Arc};

use advm_protocol::{InstanceId, TaskError, Values};
use serde::{Serialize, de::DeserializeOwned};

use super::Leased;
use crate::{TraceContext, store::TaskKey};
use advm_model::plan::TaskInfo;

/// One attempt at a task.
#[derive(Clone, Debug)]
pub struct Task {
    pub(crate) info: TaskInfo,
    pub(crate) key: TaskKey,
    pub(crate) attempt: u32,
    pub(crate) trace: Option<TraceContext>,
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
