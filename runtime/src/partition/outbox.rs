//! Puts an instance's messages and events into the open transaction.

use advm_protocol::{Event, EventKind, InstanceId};
use advm_store::{
    batch::{HistoryChunk, NewMessage},
    records::message::{Due, OutboxMessage},
};
use std::sync::Arc;

use crate::{
    actors::host::Outgoing,
    partition::{cache::CachedInstance, state::State, transaction::Effect},
};

/// A message for an instance that this node runs is also passed on in memory, once it is stored.
pub(super) fn send(state: &mut State, sender: &mut CachedInstance, message: Outgoing) {
    let Outgoing { to, payload, at } = message;
    let due = match at {
        Some(time) => Due::At(time),
        None if state.epoch.shards.runs(&to) => Due::HandedOver,
        None if payload.is_terminate() => Due::First,
        None => Due::Now,
    };
    let number = state.epoch.message_numbers.next();
    let sent = Some(state.now());
    let copy = || OutboxMessage { number, to: to.clone(), due, sent, payload: Ok(payload.clone()) };
    let transaction = &mut state.transaction;
    match due {
        Due::At(time) => {
            sender.timers.insert(time, copy());
            transaction.after.effects.push(Effect::Timer(time));
        }
        Due::HandedOver => transaction.after.effects.push(Effect::HandOver(copy())),
        _ => {}
    }
    transaction.batch.new_messages.push(NewMessage { number, to, due, sent, payload });
}

/// `history` has the lines of those events, if they are kept.
pub(super) fn record_events(
    state: &mut State,
    cached: &mut CachedInstance,
    (activity, depth): (&Arc<str>, usize),
    events: Vec<EventKind>,
    history: Vec<HistoryChunk>,
) {
    if let Some(last) = history.last() {
        cached.history_length = last.last;
    }
    cached.unwritten.history.items.extend(history);
    let after = &mut state.transaction.after;
    after.tally.events.add(&events);
    if state.shared.settings.observer.is_some() {
        let id: &InstanceId = &cached.id;
        let event = |kind| Event::new(id.clone(), activity.clone(), depth, kind);
        after.events.extend(events.into_iter().map(event));
    }
}
