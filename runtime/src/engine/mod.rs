//! The embedding API.

mod builder;
mod error;
mod instance;

use std::{
    fmt,
    sync::{Arc, OnceLock},
};

use advm_protocol::{InstanceId, Value, Values};
pub use builder::EngineBuilder;
use dashmap::DashMap;
pub use error::Error;
pub use instance::{Instance, InstanceState};
use serde::Serialize;

use crate::{
    Activity, Model,
    actors::{Arbiters, Birth, Services},
    diagnostic::quoted_list,
    plan::Plan,
};

/// Runs activities on its own threads. Clones share one engine.
///
/// It stops, and drops its instances, when the last `Engine` and [`Instance`] are dropped.
#[derive(Clone)]
pub struct Engine(Arc<Inner>);

struct Inner {
    services: Arc<Services>,
    deployed: DashMap<String, Arc<Deployed>>,
    dry_run_seed: Option<u64>,
    _arbiters: Arbiters,
}

struct Deployed {
    activity: Activity,
    /// Worked out at the first start.
    missing_handlers: OnceLock<Vec<String>>,
}

impl Engine {
    /// Begins to set up an engine.
    pub fn builder() -> EngineBuilder {
        EngineBuilder::default()
    }

    /// Makes a model's activities available to [`Engine::start`], by name and by label.
    ///
    /// They replace earlier ones of the same names. Running instances, and the activities that they
    /// call, keep the model that they started with.
    pub async fn deploy(&self, model: &Model) -> Result<(), Error> {
        for (name, activity) in model.activities_by_name() {
            self.0.deployed.insert(
                name.to_owned(),
                Arc::new(Deployed { activity, missing_handlers: OnceLock::new() }),
            );
        }
        Ok(())
    }

    /// Starts an instance. `inputs` is a struct or map with a field for each input, or `()`.
    pub async fn start(&self, activity: &str, inputs: impl Serialize) -> Result<Instance, Error> {
        let Inner { services, deployed, dry_run_seed, .. } = &*self.0;
        let deployed = deployed.get(activity).map(|found| found.clone());
        let deployed = deployed.ok_or_else(|| Error::UnknownActivity(activity.to_owned()))?;
        let (program, index) = deployed.activity.program();
        let inputs =
            Values::from_fields(inputs).map_err(|error| Error::BadInput(error.to_string()))?;
        let inputs = complete_inputs(&program[index], inputs, dry_run_seed.is_some())?;
        let missing = deployed.missing_handlers.get_or_init(|| {
            let tasks = deployed
                .activity
                .tasks()
                .into_iter()
                .filter(|task| !services.handlers.contains_key(task.name()));
            let names: std::collections::BTreeSet<_> =
                tasks.map(|task| task.name().to_owned()).collect();
            names.into_iter().collect()
        });
        if !missing.is_empty() && dry_run_seed.is_none() {
            return Err(Error::MissingHandlers(missing.clone()));
        }
        let entry = services
            .spawn(Birth::root(program.clone(), index, inputs, *dry_run_seed), None)
            .map_err(Error::Overloaded)?;
        Ok(Instance::new(self.clone(), entry))
    }

    /// Finds an instance, such as a child of another. One that has ended is no longer known.
    pub async fn instance(&self, id: &InstanceId) -> Result<Instance, Error> {
        let entry = self.0.services.find(id).ok_or_else(|| Error::UnknownInstance(id.clone()))?;
        Ok(Instance::new(self.clone(), entry))
    }

    /// Waits until no instance can move, no task runs and no timer is set, detached ones included.
    pub async fn idle(&self) {
        self.0.services.clock.idle().await;
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").finish_non_exhaustive()
    }
}

/// Checks the given inputs, all at once, and adds null for those that may be left out.
fn complete_inputs(plan: &Plan, given: Values, dry_run: bool) -> Result<Values, Error> {
    let mut inputs = Values::default();
    let mut problems = Vec::new();
    for input in &plan.inputs {
        let key = &input.key;
        let may_be_null = input.optional || dry_run;
        let value = given.get(key).filter(|value| !(may_be_null && value.as_json().is_null()));
        match (value, &input.value_type) {
            (None, _) if !may_be_null => problems.push(format!("the input `{key}` is missing")),
            (Some(value), Some(value_type)) => problems.extend(
                value_type.check(value).err().map(|cause| format!("the input `{key}` {cause}")),
            ),
            _ => {}
        }
        inputs.insert(key.clone(), value.cloned().unwrap_or(Value::NULL));
    }
    let mut unknown =
        given.iter().map(|(key, _)| key).filter(|key| inputs.get(key).is_none()).peekable();
    if unknown.peek().is_some() {
        let known = quoted_list(plan.inputs.iter().map(|input| &input.key));
        problems.push(format!(
            "`{}` has no input {} (its inputs are: {known})",
            plan.name,
            quoted_list(unknown)
        ));
    }
    if problems.is_empty() { Ok(inputs) } else { Err(Error::BadInput(problems.join("; "))) }
}
