//! Moves an awake instance to another version of its model, between two turns.

use std::sync::Arc;

use advm_protocol::{EventKind, Migration, MigrationReport, Value};

use super::supervisor::Supervisor;
use crate::{Error, desk::Version, store::InstanceRecord};
use advm_model::plan::{Parameter, Plan};
use advm_vm::{Migrated, migrate};

/// So that a wide activity's report or refusal stays readable.
const MAX_LINES: usize = 200;

impl Supervisor {
    /// The new machine is built beside the old one, and takes its place only if all has gone well.
    pub(super) fn migrate(
        &mut self,
        migration: &Migration,
        version: Arc<Version>,
    ) -> Result<MigrationReport, Error> {
        let mut report = MigrationReport::default();
        (report.id, report.dry_run) = (self.record.id.clone(), migration.dry_run);
        (report.from, report.to) = (self.version.id.to_string(), version.id.to_string());
        if report.from == report.to {
            return Ok(report);
        }
        let machine =
            self.machine.as_mut().ok_or_else(|| Error::InstanceEnded(report.id.clone()))?;
        let (name, program) = (&self.record.activity, version.model.program());
        let place = program.iter().position(|plan| plan.name == *name).ok_or_else(|| {
            Error::MigrationRefused(vec![format!(
                "the version {} has no activity `{name}`",
                version.id
            )])
        })?;
        let old = (&**self.version.model.program(), self.version.place(name)?);
        let Migrated { snapshot, moves, dropped } =
            migrate(old, (program, place), &migration.mapping, machine.snapshot())
                .map_err(|refusals| Error::MigrationRefused(shortened(refusals)))?;
        let refusals = changed_parameters(&self.record, &old.0[old.1], &program[place], migration);
        if !refusals.is_empty() {
            return Err(Error::MigrationRefused(shortened(refusals)));
        }
        let successor = machine.successor(version.clone(), place, &self.record, snapshot)?;
        report.moves = shortened(moves);
        if migration.dry_run {
            return Ok(report);
        }

        machine.replace_with(successor);
        self.events.push(EventKind::migrated(self.version.id.clone(), version.id.clone()));
        for (action, execution) in dropped {
            self.events.push(EventKind::action_cancelled(action, execution.serial, None));
            self.commit.cancelled.push(execution);
        }
        self.record_mut().version = version.id.clone();
        self.version = version;
        self.note_status();
        // A call may have gained an `error` edge.
        let faults: Vec<_> =
            self.children.faults().map(|(call, fault)| (call, fault.clone())).collect();
        faults.into_iter().for_each(|(call, fault)| self.hear_of_fault(call, fault));
        Ok(report)
    }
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
