//! Applies what an instance's turns have come to: to its rows in the cache, and to the open transaction.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use advm_store::{
    batch::RecordWrite,
    records::{
        instance::InstanceRecord,
        message::{Due, Payload},
        page::Page,
    },
    time::Time,
};

use crate::{
    actors::host::{Change, Commit, Outgoing},
    partition::{
        cache::CachedInstance,
        delivery::note_more_messages,
        lanes::LaneKind,
        outbox::{record_events, send},
        state::State,
        tasks,
        transaction::{Effect, PendingAnswer},
    },
};

/// A larger commit goes straight into the tables, so that its bytes aren't written twice.
const MAX_JOURNALED_BYTES: usize = 256 << 10;

pub(super) fn apply_commit(state: &mut State, cached: &mut CachedInstance, mut commit: Commit) {
    state.transaction.include(cached);
    let bytes = commit.byte_len();
    state.transaction.bytes += bytes;
    // A reader must never find a record with a snapshot of another version.
    let is_migrated = commit.version.is_some() && cached.record.is_some();
    cached.unwritten.must_write |= bytes > MAX_JOURNALED_BYTES || is_migrated;

    cached.needs_reload |= commit.needs_reload;

    settle_messages(state, cached, &mut commit);
    if let Some(version) = commit.version {
        cached.version = Some(version);
    }
    if let Some(record) = commit.record {
        put_record(state, cached, record);
    }
    if let Some(record) = cached.record.clone() {
        record_events(
            state,
            cached,
            (&record.activity, record.depth),
            commit.events,
            commit.history,
        );
        add_children(state, &record, commit.new_children);
        if commit.continues_cascade {
            state.shared.cascades.note(&record);
        }
    }
    state.transaction.after.spans.extend(commit.spans);
    for page in commit.pages {
        put_page(cached, page);
    }
    if let Some(Change::Restored) = commit.change {
        restore(state, cached);
    }

    // A retry and a late result can share a commit, so new tasks come before done ones.
    let follows_result = !commit.done_tasks.is_empty();
    for task in commit.new_tasks {
        tasks::offer(state, cached, task, follows_result);
    }
    for execution in commit.done_tasks {
        tasks::finish(state, cached, execution, false);
    }
    for message in commit.messages {
        send(state, cached, message);
    }
    for execution in commit.cancelled {
        tasks::finish(state, cached, execution, true);
        let timer = cached.timers.remove(execution);
        remove_timer(state, cached, timer);
    }
    match (commit.change, commit.paused) {
        (Some(Change::Ended), _) => end(state, cached, commit.releases_messages),
        (Some(Change::SetAside(cause)), _) => {
            cached.damage = Some(cause);
            tasks::set_all_aside(state, cached);
        }
        (_, Some(is_paused)) => tasks::withhold_all(state, cached, is_paused),
        _ => {}
    }

    let transaction = &mut state.transaction;
    if let Some(name) = commit.wanted_signals {
        transaction.after.effects.push(Effect::ReadOverflow(cached.id.clone(), name));
    }
    for poll in commit.follow_up_polls {
        if !transaction.follow_up_polls.iter().any(|known| Arc::ptr_eq(known, &poll)) {
            transaction.follow_up_polls.push(poll);
        }
    }
    let answers = commit.answers.into_iter().map(|(reply, answer)| (reply, Ok(answer)));
    let refusals = commit.refusals.into_iter().map(|(reply, error)| (reply, Err(error)));
    let pending = answers.chain(refusals).map(|(reply, it)| PendingAnswer::Request(reply, it));
    transaction.after.answers.extend(pending);
}

fn settle_messages(state: &mut State, cached: &mut CachedInstance, commit: &mut Commit) {
    let transaction = &mut state.transaction;
    for due in &commit.handled_messages {
        cached.inbox.in_mailbox = cached.inbox.in_mailbox.saturating_sub(1);
        if *due != Due::HandedOver {
            cached.inbox.stored_in_mailbox = cached.inbox.stored_in_mailbox.saturating_sub(1);
            cached.inbox.read_after = transaction.number;
        }
    }
    let consumed = commit.consumed_messages.iter().map(|number| (cached.id.clone(), *number));
    transaction.batch.removed_messages.extend(consumed);
    if commit.postponed_messages.iter().any(|message| message.due == Due::Now) {
        transaction.after.effects.push(Effect::Search(LaneKind::Messages));
    }
    transaction.batch.postponed_messages.append(&mut commit.postponed_messages);
}

fn put_record(state: &mut State, cached: &mut CachedInstance, record: Arc<InstanceRecord>) {
    let earlier = cached.record.replace(record.clone());
    if earlier.is_none() {
        count_instances(state, 1);
    }
    cached.unwritten.record_has_changed = true;
    let has_new_status =
        earlier.as_ref().is_some_and(|earlier| earlier.status() != record.status())
            || (earlier.is_none() && record.own.error.is_some());
    let was_set_aside = earlier.is_some_and(|earlier| earlier.is_set_aside());
    let after = &mut state.transaction.after;
    after.tally.set_aside += u64::from(record.is_set_aside() && !was_set_aside);
    after.effects.push(Effect::Announce(record, has_new_status));
}

fn add_children(state: &mut State, parent: &InstanceRecord, children: Vec<InstanceRecord>) {
    count_instances(state, children.len() as isize);
    let write =
        |child| RecordWrite { record: Arc::new(child), parent_started: Some(parent.started) };
    state.transaction.new_children.extend(children.into_iter().map(write));
}

fn put_page(cached: &mut CachedInstance, (number, bytes): Page) {
    cached.bytes += bytes.len();
    let earlier = if bytes.is_empty() {
        cached.pages.remove(&number)
    } else {
        cached.pages.insert(number, bytes)
    };
    cached.bytes = cached.bytes.saturating_sub(earlier.map_or(0, |bytes| bytes.len()));
    cached.unwritten.pages.items.push(number);
}

fn end(state: &mut State, cached: &mut CachedInstance, releases_messages: bool) {
    count_instances(state, -1);
    cached.damage = None;
    cached.version = None;
    remove_snapshot(cached);
    while let Some(timer) = cached.timers.pop_due(Time::MAX) {
        remove_timer(state, cached, Some(timer.number));
    }
    tasks::cancel_all(state, cached);
    if releases_messages {
        state.transaction.batch.released_messages.push(cached.id.clone());
    }
    // While its pool had no node, its other messages were left in the store.
    if releases_messages || !cached.may_run {
        cached.inbox.read_after = state.transaction.number;
        note_more_messages(state, cached);
    }
}

/// For an instance that was set aside. The messages that waited for it are not due, so after a crash
/// nothing would have it loaded again. This one is, and goes after them.
pub(super) fn restore(state: &mut State, cached: &mut CachedInstance) {
    tasks::restore_all(state, cached);
    send(state, cached, Outgoing { to: cached.id.clone(), payload: Payload::Continue, at: None });
}

pub(super) fn remove_snapshot(cached: &mut CachedInstance) {
    let bytes: usize = std::mem::take(&mut cached.pages).values().map(|page| page.len()).sum();
    cached.bytes = cached.bytes.saturating_sub(bytes);
    cached.unwritten.pages = Default::default();
    cached.unwritten.removes_pages = true;
}

fn remove_timer(state: &mut State, cached: &CachedInstance, number: Option<i64>) {
    if let Some(number) = number {
        state.transaction.batch.removed_messages.push((cached.id.clone(), number));
        state.lanes.next_timer_is_stale = true;
    }
}

fn count_instances(state: &State, change: isize) {
    if change != 0 && !state.shared.settings.is_durable {
        let add = |count: usize| Some(count.saturating_add_signed(change));
        _ = state.shared.live_instances.fetch_update(Relaxed, Relaxed, add);
    }
}
