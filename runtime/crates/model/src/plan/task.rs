//! What workers and the engine need to know about a task or choice.

use std::{
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use advm_protocol::{Value, Values};

use super::{ids::NodeId, types::Type};
use crate::{
    diagnostic::quoted_list,
    native::{Launch, Period, ServiceCall, TaskOptions},
};

/// The output that answers a choice.
pub const ANSWER_PIN: &str = "choice";
/// The input under which a choice shows its token.
pub const CHOICE_INPUT: &str = "token";

/// A task or choice of a model: work that is done from outside.
#[derive(Clone)]
pub struct TaskInfo(Arc<TaskPlan>);

pub(super) struct TaskPlan {
    pub name: Arc<str>,
    pub activity: Arc<str>,
    pub node: Arc<str>,
    pub place: NodeId,
    pub launch: Launch,
    pub label: Option<Arc<str>>,
    pub question: Option<String>,
    pub answers: Vec<String>,
    pub service_call: Option<ServiceCall>,
    pub outputs: Vec<(Arc<str>, Option<Type>)>,
    pub options: TaskOptions,
}

impl TaskInfo {
    /// The name that its handler is registered under. A choice's is `Activity.node`.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The activity that it belongs to.
    pub fn activity(&self) -> &str {
        &self.0.activity
    }

    /// Its node in that activity.
    pub fn node(&self) -> &str {
        &self.0.node
    }

    /// The node's label.
    pub fn label(&self) -> Option<&str> {
        self.0.label.as_deref()
    }

    /// The question, if it is a choice.
    pub fn question(&self) -> Option<&str> {
        self.0.question.as_deref()
    }

    /// The answers that a choice allows in its output `choice`. A task has none.
    pub fn options(&self) -> &[String] {
        &self.0.answers
    }

    /// The request, if it is an `http` action. Its name is then `http:SERVICE`.
    pub fn service_call(&self) -> Option<&ServiceCall> {
        self.0.service_call.as_ref()
    }

    /// Whether the model limits how long an attempt may take.
    #[doc(hidden)]
    pub fn has_timeout(&self) -> bool {
        self.0.options.timeout.is_some()
    }

    /// Whether it outlives its instance.
    #[doc(hidden)]
    pub fn is_detached(&self) -> bool {
        self.0.launch.detached
    }

    /// Whether its instance, while it still runs, is told how the task ended.
    #[doc(hidden)]
    pub fn is_awaited(&self) -> bool {
        self.0.launch.is_awaited()
    }

    /// The names of the outputs that the model uses, each with the name of its type.
    pub fn outputs(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        self.0
            .outputs
            .iter()
            .map(|(name, value_type)| (&**name, value_type.as_ref().map(Type::name)))
    }

    /// Says why the output `name` can't have this value.
    #[doc(hidden)]
    pub fn check_output(&self, name: &str, value: &Value) -> Result<(), String> {
        let output = self.0.outputs.iter().find(|(output, _)| &**output == name);
        output.map_or(Ok(()), |(name, value_type)| self.check(name, value_type.as_ref(), value))
    }

    /// Says why these outputs don't fit the model. An output that is left out counts as null.
    #[doc(hidden)]
    pub fn check_outputs(&self, outputs: &Values) -> Result<(), String> {
        (self.0.outputs.iter()).try_for_each(|(name, value_type)| {
            self.check(name, value_type.as_ref(), outputs.get(name).unwrap_or(&Value::NULL))
        })
    }

    #[doc(hidden)]
    pub fn shared_name(&self) -> Arc<str> {
        self.0.name.clone()
    }

    /// Its node's number in its plan.
    #[doc(hidden)]
    pub fn place(&self) -> NodeId {
        self.0.place
    }

    #[doc(hidden)]
    pub fn priority(&self) -> i32 {
        self.0.options.priority
    }

    #[doc(hidden)]
    pub fn timeout(&self, now: SystemTime) -> Option<Duration> {
        self.0.options.timeout.map(|timeout| timeout.starting(now))
    }

    /// The pause after `attempt` (from 1) has failed. `None` if it was the last.
    #[doc(hidden)]
    pub fn pause_after(&self, attempt: u32, now: SystemTime) -> Option<Duration> {
        let retry = &self.0.options.retry;
        let longest =
            retry.longest_pause().map_or(Period::FOREVER, |longest| longest.starting(now));
        let growth = retry.factor.powf(f64::from(attempt - 1)).min(f64::MAX);
        let pause = Duration::try_from_secs_f64(retry.delay.starting(now).as_secs_f64() * growth);
        (attempt < retry.attempts).then(|| pause.map_or(longest, |pause| pause.min(longest)))
    }

    fn check(&self, name: &str, value_type: Option<&Type>, value: &Value) -> Result<(), String> {
        if self.question().is_some()
            && !self.options().iter().any(|answer| *value.outermost() == *answer)
        {
            let options = quoted_list(self.options());
            return Err(format!(
                "the output `{name}` must be one of {options}, but is {:.100}",
                value.to_string()
            ));
        }
        let checked = value_type.map_or(Ok(()), |value_type| value_type.check(value));
        checked.map_err(|cause| format!("the output `{name}` {cause}"))
    }
}

impl From<TaskPlan> for TaskInfo {
    fn from(plan: TaskPlan) -> Self {
        Self(Arc::new(plan))
    }
}

impl fmt::Debug for TaskInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskInfo")
            .field("name", &self.name())
            .field("node", &self.node())
            .finish_non_exhaustive()
    }
}
