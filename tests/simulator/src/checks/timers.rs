//! Timers against their deadlines, and against signals. Where clocks differ, these checks allow for it.

use std::collections::{BTreeMap, VecDeque};

use advm_runtime::EventKind;
use advm_store::time::{Time, after};

use crate::{
    checks::evidence::{Evidence, Story, number, time_of},
    models::catalog::Role,
    world::{clock::true_time, promise::Promise::Timers},
};

pub fn check_timers(evidence: &Evidence<'_>, story: &Story) {
    let id = &story.state.id;
    let roles = &evidence.context.catalog.roles;
    // By action. A generated action runs once at a time.
    let mut deadlines = BTreeMap::<&str, Time>::new();
    let mut accepted_names = BTreeMap::<&str, &str>::new();
    // By name: the payloads of the signals that no `accept` has taken yet.
    let mut waiting = BTreeMap::<&str, VecDeque<i64>>::new();
    for event in &story.events {
        match &event.kind {
            EventKind::SignalReceived { signal, values, .. } => {
                waiting.entry(signal).or_default().extend(number(values, "signal"));
            }
            EventKind::ActionStarted { action, accepts, .. } => {
                accepted_names.extend(accepts.as_deref().map(|name| (&**action, name)));
                if let Some(Role::Wait(length)) = roles.get(&**action) {
                    deadlines.insert(action, after(time_of(event), *length));
                }
            }
            EventKind::ActionFinished { action, .. } => match roles.get(&**action) {
                Some(Role::Wait(_)) => {
                    let early_by = deadlines[&**action] - time_of(event);
                    evidence.require(early_by <= 2 * evidence.skew, Timers, id, || {
                        format!("{action} finished {early_by} µs early")
                    });
                }
                Some(Role::RacesWith(wait)) => {
                    let queue = waiting.entry(accepted_names[&**action]).or_default();
                    let Some((signal, deadline)) = queue.pop_front().zip(deadlines.get(&**wait))
                    else {
                        continue;
                    };
                    let sent =
                        evidence.context.ledger.lock().signals[signal as usize].attempts.first_sent;
                    let late_by = true_time(sent) - deadline;
                    evidence.require(late_by <= evidence.skew, Timers, id, || {
                        format!("the signal {signal} beat {wait}, although it was sent {late_by} µs later")
                    });
                }
                _ => {}
            },
            _ => {}
        }
    }
}
