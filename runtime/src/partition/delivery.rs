//! Brings messages, timers and requests to an instance's actor, in their right order.
//!
//! - A terminate overtakes everything.
//! - A timer goes before whatever was sent after it fell due.
//! - Messages from one sender keep their order. Once some wait in the store, the later ones wait there too.

use actix::Actor;
use advm_protocol::InstanceId;
use advm_store::{
    batch::Postponement,
    contract::rows::MESSAGES_PER_READ,
    records::message::{Due, OutboxMessage, Payload},
    time::Time,
};

use crate::{
    actors::{
        host::MailboxItem,
        instance::{FromPartition, InstanceActor},
    },
    partition::{
        cache::{ActorLink, CachedInstance, Load},
        lanes::{LaneKind, MAX_ADMITTED, MAX_QUEUED},
        state::{Partition, State, entry},
        transaction::Effect,
    },
};

/// Further messages for one instance stay in the store.
pub(super) const MAX_MESSAGES_IN_MEMORY: usize = 1024;
/// An instance that takes longer than this over its messages no longer holds a place in its lane.
pub(super) const LONGEST_ADMISSION: std::time::Duration = std::time::Duration::from_millis(50);
/// With this many instances at work, most of them waiting for a costly turn, no more are woken.
const MAX_BUSY_ACTORS: usize = 16_384;

/// For a message that this node has just stored.
pub(super) fn hand_over(partition: &mut Partition, message: OutboxMessage) {
    let Partition { cache, state } = partition;
    let kind = if message.is_terminate() { LaneKind::Terminates } else { LaneKind::Messages };
    let is_cached = cache.contains_key(&message.to);
    if state.lanes.lane(kind).queue.len() >= MAX_QUEUED && (!is_cached || message.is_terminate()) {
        state.reads.load_after = state.transaction.number;
        state.transaction.after.effects.push(Effect::Search(kind));
        return leave_in_store(state, &message);
    }
    let cached = entry(cache, state, &message.to);
    if kind == LaneKind::Terminates {
        cached.inbox.waiting.push_front(message);
        return join_lane(state, cached, kind);
    }
    let inbox = &mut cached.inbox;
    let is_full = inbox.in_mailbox + inbox.waiting.len() >= MAX_MESSAGES_IN_MEMORY;
    inbox.waiting.push_back(message);
    if inbox.has_more || is_full {
        defer_waiting(state, cached);
    }
    match cached.load {
        // Its terminate goes first, and brings the others along once it is admitted.
        _ if cached.inbox.is_queued[LaneKind::Terminates as usize] => {}
        Load::Done => deliver_waiting(state, cached),
        Load::NotAsked => join_lane(state, cached, kind),
        Load::Asked | Load::Failed => {}
    }
}

/// A search has found a stored terminate.
pub(super) fn note_terminate(partition: &mut Partition, message: OutboxMessage) {
    let Partition { cache, state } = partition;
    state.lanes.lane(LaneKind::Terminates).known.insert(message.to.clone());
    let cached = entry(cache, state, &message.to);
    // A load brings it along.
    if cached.load != Load::NotAsked && !cached.inbox.waiting.iter().any(|it| it.is_terminate()) {
        cached.inbox.waiting.push_front(message);
    }
    join_lane(state, cached, LaneKind::Terminates);
}

/// A search has found that the instance has a message or timer that is due.
pub(super) fn note_receiver(partition: &mut Partition, id: InstanceId, kind: LaneKind) {
    let Partition { cache, state } = partition;
    let cached = entry(cache, state, &id);
    state.lanes.lane(kind).known.insert(id);
    // A load that is under way may have begun before the message was stored.
    if kind == LaneKind::Messages && cached.load != Load::NotAsked {
        note_more_messages(state, cached);
    } else {
        join_lane(state, cached, kind);
    }
}

pub(super) fn note_more_messages(state: &mut State, cached: &mut CachedInstance) {
    cached.inbox.has_new = true;
    if !std::mem::replace(&mut cached.inbox.has_more, true) {
        state.reads.messages.push(cached.id.clone());
    }
}

/// Takes the due messages that a load or a later read has found.
pub(super) fn receive_stored(
    state: &mut State,
    cached: &mut CachedInstance,
    mut read: Vec<OutboxMessage>,
) {
    // Reading on would only bring the same ones again, which stay where they are.
    let is_stuck =
        cached.damage.is_some() && read.last().is_some_and(|it| it.due == Due::WhenReadable);
    if !cached.may_run && !cached.has_ended() {
        read.retain(OutboxMessage::is_terminate);
    } else if read.len() == MESSAGES_PER_READ && !is_stuck {
        note_more_messages(state, cached);
    }
    // Those that waited while it was set aside are older than the others, although they are read last.
    let has_older = read.iter().any(|message| message.due == Due::WhenReadable);
    if has_older && cached.damage.is_none() {
        read.retain(|message| message.due != Due::Now);
        note_more_messages(state, cached);
    }
    if cached.inbox.has_more {
        defer_waiting(state, cached);
    }
    // What is left in memory is newer, or a terminate.
    for message in read.into_iter().rev() {
        if cached.inbox.waiting.front().is_none_or(|first| first.number != message.number) {
            cached.inbox.waiting.push_front(message);
        }
    }
    deliver_waiting(state, cached);
}

/// Starts the next instances of each lane on their way.
pub(super) fn admit(partition: &mut Partition) {
    let Partition { cache, state } = partition;
    let should_review = std::mem::take(&mut state.lanes.should_review);
    for kind in LaneKind::ALL {
        let stored = state.stored;
        let now = state.instant;
        let lane = state.lanes.lane(kind);
        if should_review {
            lane.admitted.retain(|(id, since)| {
                let Some(cached) = cache.get(id) else { return false };
                let is_at_work = cached.inbox.in_mailbox > 0 || cached.last_commit > stored;
                cached.load == Load::Asked || (is_at_work && now < *since + LONGEST_ADMISSION)
            });
        }
        let has_room = kind == LaneKind::Terminates || state.busy_actors < MAX_BUSY_ACTORS;
        while has_room && state.lanes.lane(kind).admitted.len() < MAX_ADMITTED {
            let Some(id) = state.lanes.lane(kind).queue.pop_front() else { break };
            let Some(cached) = cache.get_mut(&id) else { continue };
            cached.inbox.is_queued[kind as usize] = false;
            state.ask_to_load(cached);
            if cached.is_loaded() {
                deliver_waiting(state, cached);
                deliver_due_timers(state, cached);
            }
            state.lanes.lane(kind).admitted.push((id, now));
        }
    }
}

/// For a request, or anything else that is no message. The instance must be loaded.
pub(super) fn deliver_item(state: &mut State, cached: &mut CachedInstance, item: MailboxItem) {
    // It concerns the last commit, so nothing may happen to the instance before it.
    if matches!(item, MailboxItem::Breakdown(_)) {
        return send_to_actor(state, cached, item);
    }
    deliver_waiting(state, cached);
    if !item.is_terminate() && cached.timers.first_time().is_some() {
        deliver_timers(state, cached, state.now());
    }
    send_to_actor(state, cached, item);
}

pub(super) fn deliver_due_timers(state: &mut State, cached: &mut CachedInstance) {
    if cached.timers.first_time().is_some() && cached.may_run {
        deliver_timers(state, cached, state.now());
        state.lanes.note_timer(cached.timers.first_time());
    }
}

fn deliver_waiting(state: &mut State, cached: &mut CachedInstance) {
    while let Some(message) = cached.inbox.waiting.pop_front() {
        if let Some(sent) = message.sent.filter(|_| !message.is_terminate())
            && cached.timers.first_time().is_some_and(|first| first <= sent)
        {
            // The sender's clock may be ahead, and no timer goes off early.
            deliver_timers(state, cached, sent.min(state.now()));
        }
        deliver_message(state, cached, message);
    }
}

fn deliver_timers(state: &mut State, cached: &mut CachedInstance, due_by: Time) {
    while cached.may_run
        && let Some(timer) = cached.timers.pop_due(due_by)
    {
        state.lanes.next_timer_is_stale = true;
        deliver_message(state, cached, timer);
    }
}

fn deliver_message(state: &mut State, cached: &mut CachedInstance, message: OutboxMessage) {
    if let Some(time) = hold_until(state, cached, &message) {
        let due = Due::At(time);
        let postponed =
            Postponement { number: message.number, to: cached.id.clone(), due, topic: None };
        state.transaction.include(cached);
        state.transaction.batch.postponed_messages.push(postponed);
        state.transaction.after.effects.push(Effect::Timer(time));
        cached.inbox.read_after = state.transaction.number;
        return cached.timers.insert(time, OutboxMessage { due, ..message });
    }
    cached.inbox.in_mailbox += 1;
    cached.inbox.stored_in_mailbox += usize::from(message.due != Due::HandedOver);
    let damage = message.payload.as_ref().err().filter(|_| !cached.has_ended());
    let damage = damage.map(|cause| format!("a message: {cause}"));
    send_to_actor(state, cached, MailboxItem::Message(message));
    // Its actor commits what it has, and then wakes anew to the damage.
    if let (Some(cause), None, Some(actor)) = (damage, &cached.damage, &cached.actor) {
        cached.damage = Some(cause);
        actor.address.do_send(FromPartition::Sleep);
    }
}

/// See `cascades`.
fn hold_until(state: &State, cached: &CachedInstance, message: &OutboxMessage) -> Option<Time> {
    let is_first = matches!(message.payload, Ok(Payload::Continue))
        && cached.actor.is_none()
        && cached.pages.is_empty();
    let child = cached.record.as_ref().filter(|record| is_first && record.ended.is_none())?;
    state.shared.cascades.hold_until(child, state.now())
}

fn send_to_actor(state: &mut State, cached: &mut CachedInstance, item: MailboxItem) {
    let Some(host) = state.host.upgrade() else { return };
    let actor = cached.actor.get_or_insert_with(|| {
        state.awake += 1;
        let actor =
            InstanceActor::new(cached.id.clone(), host, state.shared.costly_threads.clone());
        ActorLink { address: actor.start(), sent: 0, is_resting: true }
    });
    actor.sent += 1;
    if std::mem::take(&mut actor.is_resting) {
        state.busy_actors += 1;
    }
    actor.address.do_send(FromPartition::Item(item));
    cached.last_used = state.instant;
}

fn join_lane(state: &mut State, cached: &mut CachedInstance, kind: LaneKind) {
    if !std::mem::replace(&mut cached.inbox.is_queued[kind as usize], true) {
        state.lanes.lane(kind).queue.push_back(cached.id.clone());
    }
}

/// Leaves the messages that were handed over, and not yet delivered, to a later read.
fn defer_waiting(state: &mut State, cached: &mut CachedInstance) {
    let must_stay =
        |message: &OutboxMessage| message.is_terminate() || message.due != Due::HandedOver;
    if cached.inbox.waiting.iter().all(must_stay) {
        return;
    }
    let (staying, deferred): (_, std::collections::VecDeque<_>) =
        std::mem::take(&mut cached.inbox.waiting).into_iter().partition(must_stay);
    cached.inbox.waiting = staying;
    for message in &deferred {
        leave_in_store(state, message);
    }
    cached.inbox.last_deferral = state.transaction.number;
    if !std::mem::replace(&mut cached.inbox.has_more, true) {
        cached.inbox.read_after = state.transaction.number;
        state.reads.messages.push(cached.id.clone());
    }
}

fn leave_in_store(state: &mut State, message: &OutboxMessage) {
    state.transaction.batch.postponed_messages.push(Postponement {
        number: message.number,
        to: message.to.clone(),
        due: if message.is_terminate() { Due::First } else { Due::Now },
        topic: None,
    });
}
