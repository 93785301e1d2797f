//! Calls and their children.

use std::collections::BTreeMap;

use advm_runtime::{Cause, EventKind, Status};

use crate::{
    checks::evidence::{Evidence, Story, number},
    models::catalog::Role,
    world::promise::Promise::*,
};

/// One execution of a call. After a fault, a retry starts it again.
#[derive(Default)]
struct Call<'a> {
    /// The caller's version at each start.
    versions: Vec<&'a str>,
    faults: usize,
    is_element: bool,
    result: Option<i64>,
    children: Vec<&'a Story>,
}

pub fn check_calls(evidence: &Evidence<'_>, story: &Story) {
    let id = &story.state.id;
    let has_lost_child = story.state.children.iter().any(|it| evidence.whole_story(it).is_none());
    for (serial, Call { versions, faults, is_element, result, children }) in calls(evidence, story)
    {
        let starts = versions.len();
        evidence.require(children.len() <= starts && starts <= faults + 1, OneChild, id, || {
            format!(
                "the call {serial} has {faults} faults, {starts} starts and {} children",
                children.len()
            )
        });
        let gave_it = |child: &&Story| {
            child.state.status == Status::Completed && number(&child.state.outputs, "y") == result
        };
        evidence.require(
            result.is_none() || has_lost_child || children.iter().any(gave_it),
            OneChild,
            id,
            || format!("the call {serial} has the result {result:?}, which no child of it gave"),
        );
        for child in children {
            // No generated `each` has an `error` edge, or lies in a region.
            let was_cancelled = is_element && child.state.cause == Some(Cause::Cancelled);
            evidence.require(!was_cancelled, RetryRepeatsNothing, &child.state.id, || {
                "it was terminated for the fault of another element".into()
            });
            evidence.require(
                versions.contains(&child.version_at(0)),
                VersionIsKept,
                &child.state.id,
                || "it began with another version than its caller had".into(),
            );
        }
    }
}

fn calls<'a>(evidence: &'a Evidence<'_>, story: &'a Story) -> BTreeMap<u64, Call<'a>> {
    let mut calls = BTreeMap::<u64, Call<'_>>::new();
    let is_call = |action: &str| evidence.context.catalog.roles.get(action) == Some(&Role::Call);
    for event in &story.events {
        match &event.kind {
            EventKind::ActionStarted { action, serial, element, .. } if is_call(action) => {
                let call = calls.entry(*serial).or_default();
                call.versions.push(story.version_at(event.seq));
                call.is_element = element.is_some();
            }
            EventKind::ActionFailed { action, serial, .. } if is_call(action) => {
                calls.entry(*serial).or_default().faults += 1;
            }
            EventKind::ActionFinished { action, serial, outputs, .. } if is_call(action) => {
                calls.entry(*serial).or_default().result = number(outputs, "y");
            }
            _ => {}
        }
    }
    // A child that has lost its record no longer knows its call.
    for child in story.state.children.iter().filter_map(|child| evidence.whole_story(child)) {
        let record = evidence.context.server.read(|tables| tables.record(&child.state.id));
        let caller = record.and_then(|it| it.caller);
        if let Some(caller) = caller {
            calls.entry(caller.execution.serial).or_default().children.push(child);
        }
    }
    calls
}
