//! Moves an awake instance to another version of its model, between two turns.

use std::sync::Arc;

use advm_protocol::{EventKind, Migration, MigrationReport};

use super::supervisor::Supervisor;
use crate::{
    Error,
    desk::Version,
    vm::{Migrated, migrate},
};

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
        let successor = machine.successor(version.clone(), place, &self.record, snapshot)?;
        report.moves = shortened(moves);
        if migration.dry_run {
            return Ok(report);
        }

        machine.replace_with(successor);
        self.commit.events.push(EventKind::migrated(self.version.id.clone(), version.id.clone()));
        for (action, execution) in dropped {
            self.commit.events.push(EventKind::action_cancelled(action, execution.serial, None));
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

fn shortened(mut lines: Vec<String>) -> Vec<String> {
    let more = lines.len().saturating_sub(MAX_LINES);
    lines.truncate(MAX_LINES);
    lines.extend((more > 0).then(|| format!("and {more} more")));
    lines
}
