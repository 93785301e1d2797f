//! Puts an instance's rows into the cache, once they and their models have been read. If one of them
//! can't be read, the instance is set aside, and no other is affected.

use std::{collections::BTreeMap, mem, sync::Arc, time::Duration};

use advm_protocol::InstanceId;
use advm_store::{
    batch::NewMessage,
    contract::rows::InstanceRows,
    records::{
        message::{Due, OutboxMessage},
        page::JOURNAL_GAP,
        task::{IndexEntry, TaskKey, TaskRecord},
    },
};

use crate::{
    actors::{children::Children, host::MailboxItem},
    error::Error,
    partition::{
        cache::{CachedInstance, CachedTask, Load, TaskRow},
        commit::{remove_snapshot, restore},
        delivery::{deliver_due_timers, deliver_item, receive_stored},
        intake::{do_job, refuse_instance_job},
        state::{Partition, State},
        tasks,
        transaction::Effect,
    },
    query::models::ModelCache,
    snapshot::layout::{does_not_fit, read_large_value},
    version::ModelVersion,
};

const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);
const MAX_UNREADABLE_REMEMBERED: usize = 65_536;

/// By id. The error says why one can't be read.
pub(super) type Versions = BTreeMap<Arc<str>, Result<Arc<ModelVersion>, String>>;

/// `None` if one of them has yet to be compiled.
pub(super) fn cached_versions(models: &ModelCache, rows: &InstanceRows) -> Option<Versions> {
    let mut versions = Versions::new();
    for id in version_ids(rows) {
        if !versions.contains_key(id) {
            versions.insert(id.clone(), Ok(models.cached(id)?));
        }
    }
    Some(versions)
}

pub(super) async fn read_versions(
    models: &ModelCache,
    rows: &InstanceRows,
) -> Result<Versions, Error> {
    let mut versions = Versions::new();
    for id in version_ids(rows) {
        if !versions.contains_key(id) {
            let version = match models.version(id).await {
                Err(Error::Damaged(cause)) => Err(cause),
                other => Ok(other?),
            };
            versions.insert(id.clone(), version);
        }
    }
    Ok(versions)
}

pub(super) fn finish_load(
    partition: &mut Partition,
    id: &InstanceId,
    rows: InstanceRows,
    versions: &Versions,
) {
    let Partition { cache, state } = partition;
    let Some(cached) = cache.get_mut(id).filter(|cached| !cached.is_loaded()) else { return };
    let InstanceRows { record, pages, tasks, history_length, timers, messages, unsettled_children } =
        rows;
    cached.load = Load::Done;
    cached.last_used = state.instant;
    cached.history_length = history_length;
    cached.bytes = pages.iter().map(|(_, bytes)| bytes.len()).sum();
    cached.unwritten.has_page_rows = !pages.is_empty();
    cached.pages = pages.into_iter().collect();
    if let Some(record) = &record {
        cached.children = Children::of(record, &unsettled_children);
    }
    cached.record = record;

    let has_waiting_messages = messages.iter().any(|message| message.due == Due::WhenReadable);
    let is_marked = cached.record.as_ref().is_some_and(|record| record.is_set_aside());
    let was_set_aside = is_marked || has_waiting_messages;
    let mut damage = instance_damage(cached, versions, timers.iter().chain(&messages));
    for (execution, task) in tasks {
        let task = task.map_err(|cause| format!("a task: {cause}"));
        match task.and_then(|task| cached_task(cached, task, versions, was_set_aside)) {
            Ok(task) => {
                cached.bytes += task.record.inputs.byte_len();
                cached.tasks.insert(execution, task);
            }
            Err(cause) => {
                cached.unreadable_tasks.push(execution);
                // A handler may have it from the last epoch. Its result will be refused, so once the
                // task is mended it must not count as held.
                let key = TaskKey { instance: id.clone(), execution };
                state.transaction.after.effects.push(Effect::StopHandler(key));
                damage.get_or_insert(cause);
            }
        }
    }
    for timer in timers {
        if let Due::At(time) = timer.due {
            cached.timers.insert(time, timer);
        }
    }
    if cached.has_ended() {
        tidy_ended(state, cached, damage);
    } else if let Some(cause) = damage {
        set_aside(state, cached, cause, has_waiting_messages);
    } else if was_set_aside && !is_marked {
        restore_mended_record(state, cached);
    }
    if cached.damage.is_none() && mem::take(&mut cached.was_passed_over) {
        queue_tasks(state, cached);
    }

    receive_stored(state, cached, messages);
    deliver_due_timers(state, cached);
    for job in mem::take(&mut cached.waiting_jobs) {
        do_job(state, cached, job);
    }
    if cached.damage.is_some() && cached.actor.is_none() {
        deliver_item(state, cached, MailboxItem::Wake);
    }
}

/// Its callers hear of the error. What else waits for it goes on waiting.
pub(super) fn fail_load(Partition { cache, state }: &mut Partition, id: InstanceId, error: &Error) {
    let Some(cached) = cache.get_mut(&id).filter(|cached| !cached.is_loaded()) else { return };
    cached.load = Load::Failed;
    cached.was_passed_over = true;
    let jobs = mem::take(&mut cached.waiting_jobs).into_iter();
    cached.waiting_jobs = jobs.filter_map(|job| refuse_instance_job(job, error)).collect();
    state.reads.failed_loads.push_back((id, state.instant + PAUSE_AFTER_FAILURE));
}

fn version_ids(rows: &InstanceRows) -> impl Iterator<Item = &Arc<str>> {
    let own = rows.record.iter().filter(|record| record.ended.is_none() && !record.is_stand_in);
    let tasks = rows.tasks.iter().filter_map(|(_, task)| Some(&task.as_ref().ok()?.version));
    own.map(|record| &record.version).chain(tasks)
}

/// Also gives the instance its version.
fn instance_damage<'a>(
    cached: &mut CachedInstance,
    versions: &Versions,
    mut messages: impl Iterator<Item = &'a OutboxMessage>,
) -> Option<String> {
    let record = cached.record.as_ref().filter(|record| record.ended.is_none())?;
    if record.is_stand_in {
        return Some("the instance's record".into());
    }
    match versions.get(&record.version)? {
        Ok(version) => cached.version = Some(version.clone()),
        Err(cause) => return Some(cause.clone()),
    }
    // Its actor would find this too, but by then a poll may have got a task that is done.
    if let Some(cause) = cached.pages.get(&JOURNAL_GAP) {
        return Some(format!("a row of the journal: {}", String::from_utf8_lossy(cause)));
    }
    if let Some(child) = cached.children.unreadable() {
        return Some(format!("the record of its child `{child}`"));
    }
    messages.find_map(|message| Some(format!("a message: {}", message.payload.as_ref().err()?)))
}

fn cached_task(
    cached: &CachedInstance,
    mut record: Arc<TaskRecord>,
    versions: &Versions,
    was_set_aside: bool,
) -> Result<CachedTask, String> {
    let version = versions.get(&record.version).ok_or_else(String::new)?.clone()?;
    let info = version.task_info(&record).map_err(|error| error.to_string())?;
    for (pin, page) in record.paged_inputs.clone() {
        let bytes = cached.pages.get(&page).ok_or_else(does_not_fit);
        let value = bytes.and_then(|bytes| read_large_value(bytes)).map_err(|it| it.to_string())?;
        Arc::make_mut(&mut record).inputs.insert(pin, value);
    }
    // The tasks of an instance that was set aside are in no index.
    Ok(CachedTask {
        row: if record.is_ready() { TaskRow::Ready } else { TaskRow::NotReady },
        queued_at: record.is_ready().then(|| record.rank()),
        indexed_wake: record.wake_time().filter(|_| !was_set_aside),
        changed_in: 0,
        written_in: 0,
        info,
        record,
    })
}

fn set_aside(
    state: &mut State,
    cached: &mut CachedInstance,
    cause: String,
    has_waiting_messages: bool,
) {
    cached.damage = Some(cause);
    let Some(record) = cached.record.clone().filter(|record| record.is_stand_in) else { return };
    // A record that can't be read is left as it is, so it won't say that its instance was set aside.
    if !has_waiting_messages {
        let message = NewMessage::wake_up(state.epoch.message_numbers.next(), record.id.clone());
        state.transaction.include(cached);
        state.transaction.batch.new_messages.push(NewMessage { due: Due::WhenReadable, ..message });
    }
    if state.unreadable_records.len() == MAX_UNREADABLE_REMEMBERED {
        state.unreadable_records.clear();
    }
    if !state.unreadable_records.insert(record.id.clone()) {
        return;
    }
    let transaction = &mut state.transaction;
    transaction.include(cached);
    cached.unwritten.record_has_changed = true;
    transaction.after.tally.set_aside += 1;
    transaction.after.effects.push(Effect::Announce(record, true));
}

/// Its tasks are in no index, and lists still find it as failed.
fn restore_mended_record(state: &mut State, cached: &mut CachedInstance) {
    state.unreadable_records.remove(&cached.id);
    state.transaction.include(cached);
    cached.unwritten.record_has_changed = true;
    restore(state, cached);
}

/// An instance that has ended can't fail any more, and its other detached tasks go on.
fn tidy_ended(state: &mut State, cached: &mut CachedInstance, damage: Option<String>) {
    if let Some(cause) = damage {
        let trace = cached.record.as_ref().and_then(|record| record.trace.as_ref());
        let trace_id = trace.map(|trace| trace.anchor.trace_id_text());
        let span_id = trace.map(|trace| trace.anchor.span_id_text());
        tracing::error!(instance = %cached.id, trace_id, span_id, "a task is set aside: {cause}");
        state.transaction.include(cached);
        state.transaction.after.tally.set_aside += 1;
        cached.unwritten.tasks_set_aside.extend(&cached.unreadable_tasks);
        cached.unwritten.must_write = true;
        cached.needs_reload = true;
    }
    // Only a damaged row of the journal leaves these behind.
    if cached.record.is_some() && !cached.pages.is_empty() {
        state.transaction.include(cached);
        remove_snapshot(cached);
        tasks::cancel_all(state, cached);
    }
}

/// For tasks that were taken from their queues while their instance couldn't be loaded.
fn queue_tasks(state: &mut State, cached: &CachedInstance) {
    for task in cached.tasks.values().filter(|_| cached.may_run) {
        if let Some(position) = task.queued_at {
            let entry = IndexEntry { position, key: task.record.key.clone() };
            state.ready.change(&task.record.name).tasks.insert(entry);
        }
    }
}
