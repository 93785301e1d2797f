//! Checks a start, and makes it take effect once.

use std::{collections::BTreeSet, sync::Arc};

use advm_protocol::{InstanceId, Value, Values};
use serde::Serialize;

use super::{Engine, Instance};
use crate::{
    Error,
    actors::{Cluster, Request},
    desk::{Access, Version},
    store::{DryRun, InstanceRecord},
    trace::Trace,
};
use advm_model::{diagnostic::quoted_list, plan::Plan};
use advm_vm::SeededRng;

/// How many actions a dry run may start, in its whole call tree.
const DRY_RUN_STEPS: u64 = 10_000;
const MAX_ID_BYTES: usize = 200;

impl Engine {
    /// Starts an instance. `inputs` is a struct or map with a field for each input, or `()`.
    ///
    /// It returns once the instance's first turn is in the store.
    pub async fn start(&self, activity: &str, inputs: impl Serialize) -> Result<Instance, Error> {
        let id = self.cluster().map_or_else(InstanceId::generate, Cluster::new_id);
        self.start_new(id, false, activity, values(inputs)?).await
    }

    /// Like [`start`](Self::start), under your own id, which makes it safe to repeat.
    ///
    /// The same id again gives the same instance, for as long as the store keeps it. With another
    /// activity or other inputs it is [`Error::IdConflict`].
    pub async fn start_with_id(
        &self,
        id: &str,
        activity: &str,
        inputs: impl Serialize,
    ) -> Result<Instance, Error> {
        let is_odd = |character: char| character.is_control() || "/\\".contains(character);
        if id.len() > MAX_ID_BYTES || id.contains(is_odd) || id.trim_matches('.').is_empty() {
            return Err(Error::BadInput(format!(
                "an `id` has 1 to {MAX_ID_BYTES} bytes, no slash or control character, and more than dots"
            )));
        }
        let (id, inputs) = (InstanceId::from(id), values(inputs)?);
        // A repeat is judged by the version that it started with, whatever has been deployed since.
        match self.repeat(&id, activity, &inputs).await {
            Err(Error::UnknownInstance(_)) => self.start_new(id, true, activity, inputs).await,
            found => found,
        }
    }

    async fn start_new(
        &self,
        id: InstanceId,
        may_exist: bool,
        activity: &str,
        given: Values,
    ) -> Result<Instance, Error> {
        let (services, seed) = (&self.0.services, self.0.dry_run_seed);
        let version = self.desk().version_to_start(activity).await?;
        let plan = version.plan(activity)?;
        let inputs = complete_inputs(plan, given.clone(), seed.is_some())?;
        self.check_handlers(&version, version.place(activity)?)?;
        services.check_room().map_err(Error::Overloaded)?;

        let mut record = InstanceRecord::new(
            id.clone(),
            version.id.clone(),
            plan.name.clone(),
            inputs,
            self.desk().clock.now(),
        );
        record.dry_run = seed.map(|seed| DryRun {
            dice: SeededRng::new(seed),
            steps_left: Arc::new(DRY_RUN_STEPS.into()),
        });
        record.trace = Trace::for_root(services.setup.tracer.as_ref(), &plan.name);
        let watch = services.watchers.watch(&id);
        match services
            .request(
                &id,
                Request::Start {
                    record: record.into(),
                    version: Some(version),
                    is_fresh: !may_exist,
                },
            )
            .await?
            .took_effect()
        {
            true if watch.latest().is_some() => Ok(Instance::new(self.clone(), watch)),
            // Another node has committed it.
            true => self.instance(&id).await,
            false => self.repeat(&id, activity, &given).await,
        }
    }

    async fn repeat(
        &self,
        id: &InstanceId,
        activity: &str,
        given: &Values,
    ) -> Result<Instance, Error> {
        let instance = self.instance(id).await?;
        let record = instance.record()?;
        let version_id = record.version.clone();
        let version =
            self.desk().ask(Access::Read, move |session| session.version(&version_id)).await?;
        let plan = version.plan(activity).ok().filter(|plan| plan.name == record.activity);
        // An input that is left out is null. Which there are may have changed in a migration.
        let is_set = |(_, value): &(&str, &Value)| **value != Value::NULL;
        if plan.is_some() && given.iter().filter(is_set).eq(record.inputs.iter().filter(is_set)) {
            Ok(instance)
        } else {
            Err(Error::IdConflict(id.clone()))
        }
    }

    pub(super) fn check_handlers(&self, version: &Version, activity: usize) -> Result<(), Error> {
        let has_peers = self.0.services.setup.cluster.is_some();
        if self.0.has_outside_workers || has_peers || self.0.dry_run_seed.is_some() {
            return Ok(());
        }
        let missing = version.unhandled_tasks[activity].get_or_init(|| {
            let tasks = version
                .model
                .activities()
                .nth(activity)
                .into_iter()
                .flat_map(|activity| activity.tasks());
            let names: BTreeSet<_> = tasks.map(|task| task.name().to_owned()).collect();
            names
                .into_iter()
                .filter(|name| !self.0.services.setup.handlers.contains_key(name))
                .collect()
        });
        if missing.is_empty() { Ok(()) } else { Err(Error::MissingHandlers(missing.clone())) }
    }
}

fn values(inputs: impl Serialize) -> Result<Values, Error> {
    Values::from_fields(inputs).map_err(|error| Error::BadInput(error.to_string()))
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
