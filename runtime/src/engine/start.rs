//! Checks a start, and makes it take effect once.

use std::sync::Arc;

use advm_model::{diagnostic::quoted_list, plan::Plan};
use advm_protocol::{InstanceId, Value, Values};
use advm_store::records::instance::{DryRun, InstanceRecord};
use advm_vm::SeededRng;
use serde::Serialize;

use crate::{
    engine::{inner::Inner, instance::Instance},
    error::Error,
    request::Request,
    trace::ids::trace_for_root,
};

/// How many actions a dry run may start, in its whole call tree.
const DRY_RUN_STEPS: u64 = 10_000;
const MAX_ID_BYTES: usize = 200;

pub(super) async fn start(
    engine: &Arc<Inner>,
    activity: &str,
    inputs: Values,
) -> Result<Instance, Error> {
    let id = match &engine.router.cluster {
        Some(cluster) => cluster.new_id(),
        None => engine.shared().settings.environment.new_id(),
    };
    start_new(engine, id, true, activity, inputs).await
}

pub(super) async fn start_with_id(
    engine: &Arc<Inner>,
    id: InstanceId,
    activity: &str,
    inputs: Values,
) -> Result<Instance, Error> {
    // A repeat is judged by the version that it started with, whatever has been deployed since.
    match repeat(engine, &id, activity, &inputs).await {
        Err(Error::UnknownInstance(_)) => start_new(engine, id, false, activity, inputs).await,
        found => found,
    }
}

pub(super) fn checked_id(id: &str) -> Result<InstanceId, Error> {
    let is_odd = |character: char| character.is_control() || "/\\".contains(character);
    if id.len() > MAX_ID_BYTES || id.contains(is_odd) || id.trim_matches('.').is_empty() {
        return Err(Error::BadInput(format!(
            "an `id` has 1 to {MAX_ID_BYTES} bytes, no slash or control character, and more than dots"
        )));
    }
    Ok(id.into())
}

async fn start_new(
    engine: &Arc<Inner>,
    id: InstanceId,
    is_fresh: bool,
    activity: &str,
    given: Values,
) -> Result<Instance, Error> {
    let shared = engine.shared();
    let settings = &shared.settings;
    shared.health.check_running()?;
    let version = shared.models.current_version(activity).await?;
    let plan = version.plan(activity)?;
    let inputs = complete_inputs(plan, given.clone(), engine.dry_run_seed.is_some())?;
    engine.check_handlers(&version, version.place(activity)?)?;
    if let Some(cause) = shared.lack_of_room(&|| false) {
        return Err(Error::Overloaded(cause));
    }

    let now = settings.clock.now();
    let mut record =
        InstanceRecord::new(id.clone(), version.id.clone(), plan.name.clone(), inputs, now);
    record.dry_run = engine.dry_run_seed.map(|seed| DryRun {
        rng: SeededRng::new(seed),
        steps_left: Arc::new(DRY_RUN_STEPS.into()),
    });
    record.trace = trace_for_root(&*settings.environment, settings.tracer.as_ref(), &plan.name);
    let watch = shared.watchers.watch(&id);
    let request = Request::Start { record: record.into(), version: Some(version), is_fresh };
    match engine.router.request(&id, request).await?.took_effect() {
        true if watch.latest().is_some() => Ok(Instance::new(engine.clone(), watch)),
        // Another node has committed it.
        true => Instance::find(engine, &id).await,
        false => repeat(engine, &id, activity, &given).await,
    }
}

async fn repeat(
    engine: &Arc<Inner>,
    id: &InstanceId,
    activity: &str,
    given: &Values,
) -> Result<Instance, Error> {
    let instance = Instance::find(engine, id).await?;
    let record = instance.record()?;
    let version = engine.shared().models.version(&record.version).await?;
    let plan = version.plan(activity).ok().filter(|plan| plan.name == record.activity);
    // An input that is left out is null. Which there are may have changed in a migration.
    let is_set = |(_, value): &(&str, &Value)| **value != Value::NULL;
    let is_same =
        |given: &Values| given.iter().filter(is_set).eq(record.inputs.iter().filter(is_set));
    if plan.is_some_and(|plan| is_same(given) || is_same(&with_integers(plan, given.clone()))) {
        Ok(instance)
    } else {
        Err(Error::IdConflict(id.clone()))
    }
}

pub(super) fn values(inputs: impl Serialize) -> Result<Values, Error> {
    Values::from_fields(inputs).map_err(|error| Error::BadInput(error.to_string()))
}

/// Checks the given inputs, all at once, and adds null for those that may be left out.
fn complete_inputs(plan: &Plan, given: Values, dry_run: bool) -> Result<Values, Error> {
    let mut inputs = Values::default();
    let mut problems = Vec::new();
    for input in &plan.inputs {
        let key = &input.key;
        let may_be_null = input.optional || dry_run;
        let value = given.get(key).filter(|value| !(may_be_null && **value == Value::NULL));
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
    if problems.is_empty() {
        Ok(with_integers(plan, inputs))
    } else {
        Err(Error::BadInput(problems.join("; ")))
    }
}

/// An input may have `5.0` where its type has an integer.
fn with_integers(plan: &Plan, mut inputs: Values) -> Values {
    for input in &plan.inputs {
        let typed = input.value_type.as_ref().zip(inputs.get(&input.key));
        if let Some(value) = typed.map(|(declared, value)| declared.with_integers(value)) {
            inputs.insert(input.key.clone(), value);
        }
    }
    inputs
}
