//! Signals from clients, and from instances to the sink.

use std::collections::BTreeMap;

use advm_runtime::{EventKind, InstanceId};

use crate::{
    checks::evidence::{Evidence, Story, number},
    models::catalog::SINK,
    world::promise::Promise::*,
};

/// After more signals than this, an instance takes a repeat for a new one.
const KEYS_REMEMBERED: usize = 1000;

pub fn check_client_signals(evidence: &Evidence<'_>) {
    for (payload, signal) in (0..).zip(&evidence.context.ledger.lock().signals) {
        let id = &signal.instance;
        let Some(story) = evidence.whole_story(id) else { continue };
        let mut arrivals = received(story, None).iter().filter(|it| **it == payload).count();
        let all = story.kinds().filter(|kind| matches!(kind, EventKind::SignalReceived { .. }));
        if all.count() > KEYS_REMEMBERED {
            arrivals = arrivals.min(1);
        }
        let (promise, expected) = match signal.attempts {
            attempts if attempts.first_done.is_some() => (AnswerIsStored, 1..=1),
            attempts if attempts.may_have_effect() => (AnswerIsStored, 0..=1),
            _ => (RefusalChangesNothing, 0..=0),
        };
        evidence.require(expected.contains(&arrivals), promise, id, || {
            format!("the signal {payload} has arrived {arrivals} times")
        });
    }
}

/// Each sender's signals arrive once, and in their order.
pub fn check_sink(evidence: &Evidence<'_>) {
    let Some(sink) = evidence.whole_story(&SINK.into()) else { return };
    for (id, sender) in evidence.stories.iter().filter(|(_, story)| story.is_whole) {
        let sent = sent(sender);
        let received = received(sink, Some(id));
        evidence.require(sent == received, SignalsArrive, id, || {
            format!(
                "it sent {} signals, and {} arrived: {sent:?}, {received:?}",
                sent.len(),
                received.len()
            )
        });
    }
}

fn sent(story: &Story) -> Vec<i64> {
    let mut payloads = BTreeMap::new();
    let mut sent = Vec::new();
    for kind in story.kinds() {
        match kind {
            EventKind::ActionStarted { serial, inputs, .. } => {
                payloads.extend(number(inputs, "signal").map(|payload| (*serial, payload)));
            }
            EventKind::SignalSent { serial, .. } => sent.extend(payloads.get(serial)),
            _ => {}
        }
    }
    sent
}

/// `sender` is `None` for clients.
fn received(story: &Story, sender: Option<&InstanceId>) -> Vec<i64> {
    let payloads = story.kinds().filter_map(|kind| match kind {
        EventKind::SignalReceived { from, values, .. } if from.as_ref() == sender => {
            number(values, "signal")
        }
        _ => None,
    });
    payloads.collect()
}
