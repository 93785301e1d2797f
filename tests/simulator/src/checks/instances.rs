//! Starts, ends, versions and damage.

use std::collections::BTreeSet;

use advm_runtime::{Cause, EventKind, Status};
use advm_store::records::instance::UNREADABLE_RECORD;

use crate::{
    checks::evidence::{Evidence, Story, number},
    models::catalog::{LABELS, LAST_ACTION, Role},
    world::promise::Promise::*,
};

/// Its one token takes a few dozen bytes. It would take thousands if each step left a trace.
const MAX_COUNTER_SNAPSHOT: usize = 200;

pub fn check_starts(evidence: &Evidence<'_>) {
    let ledger = evidence.context.ledger.lock();
    for (id, attempts) in &ledger.starts {
        let Some(story) = evidence.stories.get(id) else {
            let is_unanswered = attempts.first_done.is_none();
            evidence.require(is_unanswered, AnswerIsStored, id, || "it is gone".into());
            continue;
        };
        evidence.require(attempts.may_have_effect(), RefusalChangesNothing, id, || {
            "it exists, although its start was refused".into()
        });
        let (latest, deployed) = &ledger.versions[ledger.versions.len() - 1];
        let must_be_latest = story.is_whole && *deployed < attempts.first_sent;
        evidence.require(
            !must_be_latest || story.version_at(0) == latest,
            AnswerIsStored,
            id,
            || "it has an older version than was deployed before its start".into(),
        );
    }
}

pub fn check_outcomes(evidence: &Evidence<'_>) {
    for (id, outcome) in &evidence.context.ledger.lock().outcomes {
        let Some(Story { state, .. }) = evidence.whole_story(id) else { continue };
        let is_same = outcome.status == state.status && outcome.outputs == state.outputs;
        evidence.require(is_same, OneWinner, id, || {
            format!(
                "a client was told {outcome:?}, but it is {} with {}",
                state.status, state.outputs
            )
        });
    }
}

pub fn check_end(evidence: &Evidence<'_>, Story { state, is_whole, .. }: &Story) {
    let context = evidence.context;
    let id = &state.id;
    if state.status == Status::Completed {
        let walk =
            number(&state.inputs, "x").and_then(|x| context.catalog.walk(&state.activity, x));
        let expected = walk.map(|walk| walk.result);
        let result = number(&state.outputs, "y");
        evidence.require(result == expected, RightResult, id, || {
            format!("its result is {result:?}, and should be {expected:?}")
        });
    } else {
        let parent = state.parent.as_ref().and_then(|parent| evidence.stories.get(parent));
        let parent_status = parent.map(|parent| parent.state.status);
        let record = context.server.read(|tables| tables.record(id));
        let is_detached = record.and_then(|it| it.caller).is_some_and(|caller| caller.detached);
        let was_asked =
            context.ledger.lock().terminates.get(id).is_some_and(|it| it.may_have_effect());
        let has_reason = match state.cause {
            Some(Cause::Request) => was_asked,
            _ if is_detached => false,
            Some(Cause::ParentCompleted) => parent_status == Some(Status::Completed),
            Some(Cause::ParentTerminated) => parent_status == Some(Status::Terminated),
            Some(Cause::Cancelled) => parent.is_some(),
            _ => false,
        };
        evidence.require(has_reason || !is_whole, TerminateReachesAll, id, || {
            format!("it is {} for no reason, with the cause {:?}", state.status, state.cause)
        });
    }
    evidence
        .require(state.ended_at.is_some(), TerminateReachesAll, id, || "it has no end time".into());

    let largest = context.server.read(|tables| tables.largest_snapshots.get(id).copied());
    let is_small = state.activity != "Counter" || largest <= Some(MAX_COUNTER_SNAPSHOT);
    evidence.require(is_small, SnapshotStaysSmall, id, || format!("it has had {largest:?} bytes"));
}

pub fn check_damage(evidence: &Evidence<'_>, story: &Story) {
    let id = &story.state.id;
    let was_set_aside = story.kinds().any(|kind| {
        matches!(kind, EventKind::StatusChanged { fault: Some(fault), .. } if fault.code == UNREADABLE_RECORD)
    });
    evidence.require(
        !was_set_aside || evidence.context.may_be_damaged(id),
        DamageStaysLocal,
        id,
        || "it was set aside, although none of its rows was damaged".into(),
    );
}

/// It has no gap, nothing happens twice, and nothing starts while the instance stands still.
pub fn check_history(evidence: &Evidence<'_>, story: &Story) {
    let id = &story.state.id;
    let has_no_gap = story.events.iter().map(|event| event.seq).eq(1..=story.events.len() as u64);
    evidence.require(has_no_gap, AnswerIsStored, id, || "its history has a gap".into());
    let starts = story.kinds().filter(|kind| matches!(kind, EventKind::Started { .. })).count();
    evidence.require(starts <= 1, OneWriter, id, || format!("it has started {starts} times"));

    let mut status = Status::Running;
    let mut finished = BTreeSet::new();
    for kind in story.kinds() {
        match kind {
            EventKind::StatusChanged { status: new, .. } => {
                evidence.require(!status.has_ended(), OneWinner, id, || {
                    format!("it became {new} after it was {status}")
                });
                status = *new;
            }
            EventKind::ActionStarted { action, .. } => {
                evidence.require(status == Status::Running, TokensAreKept, id, || {
                    format!("{action} started while it was {status}")
                });
            }
            EventKind::ActionFinished { action, serial, .. } => {
                let promise = match evidence.context.catalog.roles.get(&**action) {
                    Some(Role::Task) => OneResult,
                    Some(Role::Call) => OneChild,
                    Some(Role::Wait(_)) => Timers,
                    _ => OneWriter,
                };
                let is_first = finished.insert(*serial);
                evidence.require(is_first, promise, id, || format!("{action} finished twice"));
            }
            _ => {}
        }
    }
    evidence.require(status == story.state.status, OneWinner, id, || {
        format!("it is {}, but its history says {status}", story.state.status)
    });
}

pub fn check_version(evidence: &Evidence<'_>, story: &Story) {
    let id = &story.state.id;
    let ledger = evidence.context.ledger.lock();
    let migration = ledger.migrations.get(id);
    let has_moved = story.version_at(0) != story.state.version;
    let may_have_moved = migration.is_some_and(|attempts| attempts.may_have_effect());
    let promise = if migration.is_some() { RefusalChangesNothing } else { VersionIsKept };
    evidence
        .require(!has_moved || may_have_moved, promise, id, || "it has changed its version".into());
    let must_have_moved = migration.is_some_and(|attempts| attempts.first_done.is_some());
    evidence.require(
        !must_have_moved || story.state.version == ledger.versions[1].0,
        AnswerIsStored,
        id,
        || "its migration was acknowledged, but it has the old version".into(),
    );

    for event in &story.events {
        if let EventKind::ActionStarted { action, label, .. } = &event.kind
            && &**action == LAST_ACTION
        {
            let version = story.version_at(event.seq);
            let index = ledger.versions.iter().position(|(known, _)| known == version);
            let expected = index.map(|index| LABELS[index]);
            evidence.require(label.as_deref() == expected, VersionIsKept, id, || {
                format!("it ran the version {label:?} while it had {expected:?}")
            });
        }
    }
}
