//! Moves an awake instance to another version of its model, between two turns.

use std::sync::Arc;

use advm_model::plan::{Parameter, Plan};
use advm_protocol::{EventKind, Migration, MigrationReport, Value};
use advm_store::records::instance::InstanceRecord;
use advm_vm::Migrated;

use crate::{
    actors::{state::AwakeInstance, supervision::hear_of_fault},
    error::Error,
    version::ModelVersion,
};

/// So that a wide activity's report or refusal stays readable.
const MAX_LINES: usize = 200;

/// The new interpreter is built beside the old one, and takes its place only if all has gone well.
pub(super) fn migrate(
    instance: &mut AwakeInstance,
    migration: &Migration,
    version: Arc<ModelVersion>,
) -> Result<MigrationReport, Error> {
    let record = instance.record.clone();
    let mut report = MigrationReport::default();
    report.id = record.id.clone();
    report.dry_run = migration.dry_run;
    report.from = record.version.to_string();
    report.to = version.id.to_string();
    if report.from == report.to {
        return Ok(report);
    }
    let interpreter =
        instance.interpreter.as_ref().ok_or_else(|| Error::InstanceEnded(record.id.clone()))?;
    let program = version.model.program();
    let place = program.iter().position(|plan| plan.name == record.activity).ok_or_else(|| {
        let refusal = format!("the version {} has no activity `{}`", version.id, record.activity);
        Error::MigrationRefused(vec![refusal])
    })?;
    let old = (&**interpreter.version().model.program(), interpreter.elements.place);
    let snapshot = interpreter.snapshot();
    let faulty_before = snapshot.faulty_executions();
    let Migrated { snapshot, moves, dropped } =
        advm_vm::migrate(old, (program, place), &migration.mapping, &record.inputs, snapshot)
            .map_err(|refusals| Error::MigrationRefused(shortened(refusals)))?;
    let refusals = changed_parameters(&record, interpreter.plan(), &program[place], migration);
    if !refusals.is_empty() {
        return Err(Error::MigrationRefused(shortened(refusals)));
    }
    let faulty_after = snapshot.faulty_executions();
    let successor = interpreter.successor(version.clone(), place, &record, snapshot)?;
    report.moves = shortened(moves);
    if migration.dry_run {
        return Ok(report);
    }

    instance.interpreter = Some(successor);
    instance.pages.forget_completions();
    let commit = &mut instance.commit;
    commit.events.push(EventKind::migrated(record.version.clone(), version.id.clone()));
    for (action, execution) in dropped {
        commit.events.push(EventKind::action_cancelled(action, execution.serial, None));
        commit.cancelled.push(execution);
    }
    // A failed task is kept for a retry, which never comes if its execution has got another id.
    commit.cancelled.extend(faulty_before.difference(&faulty_after));
    instance.record_mut().version = version.id.clone();
    instance.commit.version = Some(version);
    instance.note_status();
    // A call may have gained an `error` edge.
    let faults = instance.children.faults().map(|(call, fault)| (call, fault.clone()));
    for (call, fault) in Vec::from_iter(faults) {
        hear_of_fault(instance, call, fault);
    }
    Ok(report)
}

/// An instance's inputs keep the keys that they were given under, and a caller reads its outputs by
/// the keys of its own version.
fn changed_parameters(
    record: &InstanceRecord,
    old: &Plan,
    new: &Plan,
    migration: &Migration,
) -> Vec<String> {
    let name = |parameter: &Parameter| &*old.nodes[parameter.node].name;
    let is_successor = |from: &Parameter, to: &Parameter| {
        let renamed = migration.mapping.get(name(from)).map_or(name(from), String::as_str);
        *new.nodes[to.node].name == *renamed
    };
    let has_value = |key: &str| record.inputs.get(key).is_some_and(|value| *value != Value::NULL);
    let mut refusals = Vec::new();
    for from in &old.inputs {
        let to = new.inputs.iter().find(|to| is_successor(from, to) && to.key != from.key);
        if let Some(to) = to.filter(|to| has_value(&from.key) || has_value(&to.key)) {
            let (key, renamed) = (&from.key, &new.nodes[to.node].name);
            refusals.push(format!(
                "the input `{renamed}` would not have the value given as `{key}`, unless it says `external: {key}`"
            ));
        }
    }
    let Some(caller) = record.caller.as_ref().filter(|caller| caller.awaits) else {
        return refusals;
    };
    for from in &old.outputs {
        let by_key = || new.outputs.iter().find(|to| to.key == from.key);
        let to = new.outputs.iter().find(|to| is_successor(from, to)).or_else(by_key);
        if !to.is_some_and(|to| to.key == from.key && to.many == from.many) {
            refusals.push(format!(
                "its caller `{}` expects the output `{}`, which would be gone, renamed or change its `many`",
                caller.instance, from.key
            ));
        }
    }
    refusals
}

fn shortened(mut lines: Vec<String>) -> Vec<String> {
    let more = lines.len().saturating_sub(MAX_LINES);
    lines.truncate(MAX_LINES);
    lines.extend((more > 0).then(|| format!("and {more} more")));
    lines
}
