//! One activity of a loaded model.

use std::{
    collections::{BTreeSet, HashSet},
    fmt,
    sync::Arc,
};

use advm_model::{
    diagnostic::Diagnostic,
    native::Definition,
    plan::{self, Behavior, Plan, TaskInfo},
};

use crate::{loaded::Loaded, outline::Outline};

/// One activity of a [`Model`](crate::Model).
#[derive(Clone)]
pub struct Activity {
    model: Arc<Loaded>,
    /// Its place in the program.
    index: usize,
}

impl Activity {
    pub(crate) fn new(model: Arc<Loaded>, index: usize) -> Self {
        Self { model, index }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.plan().name
    }

    /// The tasks and choices in it and in all that it calls.
    pub fn tasks(&self) -> Vec<TaskInfo> {
        let plans = self.with_callees().into_iter();
        plans
            .flat_map(|plan| (0..plan.nodes.len()).filter_map(|node| plan.task(node)))
            .cloned()
            .collect()
    }

    /// The signals that it and all that it calls accept, sorted.
    pub fn signals(&self) -> Vec<&str> {
        let nodes = self.with_callees().into_iter().flat_map(|plan| &plan.nodes);
        let names = nodes.filter_map(|node| Some(&**node.action()?.accepts()?));
        names.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The model's warnings about it and all that it calls.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        let names: HashSet<_> = self.with_callees().into_iter().map(|plan| &*plan.name).collect();
        let concerns_us = |warning: &&Diagnostic| {
            warning.activity.as_deref().is_none_or(|name| names.contains(name))
        };
        self.model.warnings.iter().filter(concerns_us).cloned().collect()
    }

    /// Its paths, token engines and join criteria, in the paper's notation. The text is for people,
    /// and its form may change.
    pub fn explain(&self) -> String {
        plan::explain(self.plan())
    }

    /// Describes it for forms and for following its events.
    #[doc(hidden)]
    pub fn outline(&self) -> Outline {
        Outline::of(self.plan(), self.model_definition())
    }

    #[doc(hidden)]
    pub fn plan(&self) -> &Plan {
        &self.model.program[self.index]
    }

    #[doc(hidden)]
    pub fn definition(&self) -> &advm_model::native::Activity {
        &self.model_definition().activities[self.index]
    }

    #[doc(hidden)]
    pub fn model_definition(&self) -> &Definition {
        &self.model.definition
    }

    fn with_callees(&self) -> Vec<&Plan> {
        self.callee_places().into_iter().map(|index| &self.model.program[index]).collect()
    }

    /// The indexes in the program of this activity, first, and of all that it calls, directly or
    /// not.
    #[doc(hidden)]
    pub fn callee_places(&self) -> Vec<usize> {
        let program = &self.model.program;
        let mut seen = vec![false; program.len()];
        let mut pending = vec![self.index];
        let mut places = Vec::new();
        while let Some(index) = pending.pop() {
            if !std::mem::replace(&mut seen[index], true) {
                places.push(index);
                let callee = |behavior: &Behavior| {
                    if let Behavior::Call(call) = behavior { Some(call.callee) } else { None }
                };
                pending.extend(behaviors(&program[index]).filter_map(callee));
            }
        }
        places
    }
}

fn behaviors(plan: &Plan) -> impl Iterator<Item = &Behavior> {
    plan.nodes.iter().filter_map(|node| Some(&node.action()?.behavior))
}

impl fmt::Debug for Activity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Activity").field(&self.name()).finish()
    }
}
