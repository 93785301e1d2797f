//! Closes a transaction. What it has changed of each instance goes either into the journal, or, with
//! all that the journal has of that instance, into the tables.
//!
//! An instance gets such a checkpoint when it ends, or about a second after its first journaled write.
//! So the work is spread over all transactions, and the journal's oldest rows are never needed for long.

use std::{mem, time::Duration};

use advm_protocol::InstanceId;
use advm_store::{
    batch::{Checkpoint, HistoryChunk, RecordWrite, append_history},
    error::StoreResult,
    journal::Write,
    records::task::TaskKey,
};
use tokio::time::Instant;

use crate::{
    partition::{
        cache::{CachedInstance, CachedTask, TaskRow},
        state::{Partition, State},
        tasks::index_wake,
        transaction::{Effect, PendingAnswer},
    },
    request::Answer,
};

/// More would spare the tables little more, and make a recovery longer.
const MAX_AGE: Duration = Duration::from_secs(1);
const MAX_JOURNAL_BYTES: usize = 16 << 20;
/// They can't leave memory before their checkpoints.
const MAX_JOURNALED_INSTANCES: usize = 4096;
/// What the checkpoints that are merely due may add to one transaction.
const ROWS_PER_TRANSACTION: usize = 512;
/// An instance with more changed tasks than this has its checkpoint in slices.
const TASKS_PER_SLICE: usize = 1024;
/// Removing the journal's rows costs a statement, so it waits for this many.
const ROWS_PER_TRIM: usize = 32;
/// How long a ready task may stay hidden from other nodes, while this node's workers are busy.
const MAX_UNPUBLISHED: Duration = Duration::from_millis(50);
/// An endless process must not fill the disk, so its oldest events go.
const MAX_EVENTS: u64 = 1_000_000;

/// When a transaction is next needed, even if nothing happens.
pub(super) fn next_checkpoint(state: &State) -> Option<Instant> {
    let journal = &state.journal;
    let oldest = journal.instances.front().map(|(.., since)| *since + MAX_AGE);
    let unpublished = journal.unpublished_tasks.front().map(|(_, since)| *since + MAX_UNPUBLISHED);
    oldest.into_iter().chain(unpublished).min()
}

/// With `is_last`, every instance has its checkpoint, and the journal is left empty.
///
/// Returns whether it had any instance. Then its number is spent, even if there is nothing to write.
pub(super) fn close_transaction(partition: &mut Partition, is_last: bool) -> StoreResult<bool> {
    include_due(partition, is_last);
    let Partition { cache, state } = partition;
    let had_instances = !state.transaction.instances.is_empty();
    for id in mem::take(&mut state.transaction.instances) {
        if let Some(cached) = cache.get_mut(&id) {
            close_instance(state, cached)?;
        }
    }
    let transaction = &mut state.transaction;
    transaction.batch.records.append(&mut transaction.new_children);
    publish_overdue_tasks(partition);
    close_journal(partition);
    Ok(had_instances)
}

/// Adds the instances whose checkpoints are due, or wanted by a reader.
fn include_due(Partition { cache, state }: &mut Partition, is_last: bool) {
    let readers = mem::take(&mut state.journal.task_readers);
    let journal = &state.journal;
    let transaction = &mut state.transaction;
    if is_last || !readers.is_empty() {
        let journaled = journal.instances.iter().map(|(id, ..)| id.clone());
        for id in Vec::from_iter(journaled.chain(transaction.instances.iter().cloned())) {
            let Some(cached) = cache.get_mut(&id) else { continue };
            if is_last || cached.unwritten.task_changes() > 0 {
                transaction.include(cached);
                cached.unwritten.must_write = true;
            }
        }
    }
    let answer = |reply| PendingAnswer::Request(reply, Ok(Answer::Effect(true)));
    transaction.after.answers.extend(readers.into_iter().map(answer));

    let is_too_long =
        journal.bytes > MAX_JOURNAL_BYTES || journal.instances.len() > MAX_JOURNALED_INSTANCES;
    // Under load it must keep up with the transaction's own instances.
    let mut rows_left = ROWS_PER_TRANSACTION + 4 * transaction.instances.len();
    for (id, commit, since) in &journal.instances {
        if rows_left == 0 || (!is_too_long && state.instant < *since + MAX_AGE) {
            break;
        }
        let cached = cache.get_mut(id).filter(|cached| cached.unwritten.since == Some(*commit));
        let Some(cached) = cached else { continue };
        transaction.include(cached);
        cached.unwritten.is_due = true;
        rows_left =
            rows_left.saturating_sub(3 + cached.unwritten.task_changes().min(TASKS_PER_SLICE));
    }
}

fn close_instance(state: &mut State, cached: &mut CachedInstance) -> StoreResult<()> {
    if cached.may_run && cached.damage.is_none() {
        for execution in cached.unwritten.tasks.new_items() {
            if let Some(task) = cached.tasks.get_mut(execution) {
                index_wake(state, task);
            }
        }
    }
    if mem::take(&mut cached.unwritten.record_has_changed) {
        write_record(state, cached);
    }
    let is_due = mem::take(&mut cached.unwritten.is_due) || cached.has_ended();
    let must_write = mem::take(&mut cached.unwritten.must_write) || !state.defers_writes();
    // Each slice is larger than the last, so that the checkpoint catches up with a busy instance.
    let slice = TASKS_PER_SLICE + cached.unwritten.slices * 32;
    if must_write || (is_due && cached.unwritten.task_changes() <= slice) {
        return write_checkpoint(state, cached);
    }
    if state.shared.settings.is_cluster {
        publish_tasks(state, cached);
    }
    write_journal(state, cached)?;
    // A replay writes these tasks again, which does no harm.
    if is_due {
        cached.unwritten.slices += 1;
        write_tasks(&mut state.transaction.batch.checkpoint, cached, slice);
    }
    Ok(())
}

fn write_record(state: &mut State, cached: &mut CachedInstance) {
    let Some(record) = cached.record.clone() else { return };
    let batch = &mut state.transaction.batch;
    if record.settled().is_some() && !state.shared.settings.keeps_the_past() {
        cached.record = None;
        batch.removed_instances.push(record.id.clone());
    } else if record.is_stand_in {
        batch.listed_as_failed.push(record.id.clone());
    } else {
        batch.records.push(RecordWrite { record, parent_started: None });
    }
}

fn write_journal(state: &mut State, cached: &mut CachedInstance) -> StoreResult<()> {
    let CachedInstance { id, unwritten, pages, tasks, .. } = cached;
    if unwritten.is_empty() {
        return Ok(());
    }
    if unwritten.since.is_none() {
        unwritten.since = Some(state.transaction.number);
        state.journal.instances.push_back((id.clone(), state.transaction.number, state.instant));
    }
    let new_pages = unwritten.pages.take_new();
    let new_history = unwritten.history.take_new();
    let removed_tasks = unwritten.removed_tasks.take_new();
    let changed_tasks = unwritten.tasks.take_new();
    if !state.shared.settings.is_durable {
        return Ok(());
    }

    let writer = &mut state.journal.writer;
    writer.add_instance(id);
    if unwritten.removes_pages {
        writer.add(id, &Write::RemovePages)?;
    }
    for (index, number) in new_pages.iter().enumerate() {
        // Several commits of the instance may have written the same page.
        if !new_pages[index + 1..].iter().take(8).any(|later| later == number) {
            writer.add(id, &Write::Page(*number, pages.get(number).map_or(&[], |it| it)))?;
        }
    }
    for HistoryChunk { last, lines } in new_history {
        writer.add(id, &Write::History(*last, lines))?;
    }
    for removed in removed_tasks {
        let write = match removed.finished {
            Some(finished) => Write::FinishTask(removed.execution, finished),
            None => Write::RemoveTask(removed.execution),
        };
        writer.add(id, &write)?;
    }
    for task in changed_tasks.iter().filter_map(|execution| tasks.get(execution)) {
        writer.add(id, &Write::Task(&task.record))?;
    }
    Ok(())
}

fn write_checkpoint(state: &mut State, cached: &mut CachedInstance) -> StoreResult<()> {
    let checkpoint = &mut state.transaction.batch.checkpoint;
    write_tasks(checkpoint, cached, usize::MAX);
    let CachedInstance { id, unwritten, .. } = cached;
    let key = |execution| TaskKey { instance: id.clone(), execution };
    checkpoint.tasks_set_aside.extend(unwritten.tasks_set_aside.drain(..).map(key));

    if mem::take(&mut unwritten.removes_pages) && mem::take(&mut unwritten.has_page_rows) {
        checkpoint.removed_snapshots.push(id.clone());
    }
    let mut numbers = Vec::from_iter(unwritten.pages.drain(usize::MAX));
    numbers.sort_unstable();
    numbers.dedup();
    for number in numbers {
        let bytes = cached.pages.get(&number).cloned();
        if bytes.is_some() || unwritten.has_page_rows {
            checkpoint.pages.push((id.clone(), (number, bytes.unwrap_or_default())));
        }
    }
    unwritten.has_page_rows = !cached.pages.is_empty();

    let mut chunks = Vec::new();
    for chunk in unwritten.history.drain(usize::MAX) {
        append_history(&mut chunks, chunk.last, &chunk.lines);
    }
    if !chunks.is_empty() && cached.history_length > MAX_EVENTS {
        checkpoint.trimmed_history.push((id.clone(), cached.history_length - MAX_EVENTS));
    }
    checkpoint.history.extend(chunks.into_iter().map(|chunk| (id.clone(), chunk)));

    unwritten.slices = 0;
    if unwritten.since.take().is_some() && state.shared.settings.is_durable {
        state.journal.writer.add_instance(id);
        state.journal.writer.add(id, &Write::Checkpoint)?;
    }
    if !cached.has_future() {
        state.transaction.after.effects.push(Effect::Evict(cached.id.clone()));
    }
    Ok(())
}

/// Writes up to `most` of the instance's changed tasks into their table.
fn write_tasks(checkpoint: &mut Checkpoint, cached: &mut CachedInstance, most: usize) {
    let CachedInstance { id, unwritten, tasks, .. } = cached;
    let mut finished = Vec::new();
    let removed_tasks = unwritten.removed_tasks.drain(most);
    let room = most - removed_tasks.len();
    for removed in removed_tasks {
        finished.extend(removed.finished.map(|task| (removed.execution, task)));
        match tasks.get_mut(&removed.execution) {
            _ if removed.row == TaskRow::Missing => {}
            // It has been offered again since, and takes the row over.
            Some(task) => task.row = removed.row,
            None => {
                let key = TaskKey { instance: id.clone(), execution: removed.execution };
                checkpoint.removed_tasks.push(key);
            }
        }
    }
    if !finished.is_empty() {
        checkpoint.finished_tasks.push((id.clone(), finished));
    }
    for execution in unwritten.tasks.drain(room) {
        if let Some(task) = tasks.get_mut(&execution) {
            write_task(checkpoint, task, cached.last_commit);
        }
    }
}

fn write_task(checkpoint: &mut Checkpoint, task: &mut CachedTask, transaction: i64) {
    if mem::replace(&mut task.written_in, transaction) != transaction {
        task.row = if task.record.is_ready() { TaskRow::Ready } else { TaskRow::NotReady };
        checkpoint.tasks.push(task.record.clone());
    }
}

/// Other nodes find ready tasks in the table, so it must have those, and no others as ready.
fn publish_tasks(state: &mut State, cached: &mut CachedInstance) {
    let CachedInstance { id, unwritten, tasks, .. } = cached;
    let checkpoint = &mut state.transaction.batch.checkpoint;
    for execution in unwritten.tasks.new_items() {
        let Some(task) = tasks.get_mut(execution) else { continue };
        let is_busy = || state.ready.get(&task.record.name).is_some_and(|queue| queue.is_busy());
        if task.row == TaskRow::Ready || (task.record.is_ready() && !is_busy()) {
            write_task(checkpoint, task, state.transaction.number);
        } else if task.record.is_ready() {
            state.journal.unpublished_tasks.push_back((task.record.key.clone(), state.instant));
        }
    }
    for removed in unwritten.removed_tasks.new_items() {
        if removed.row == TaskRow::Ready && !tasks.contains_key(&removed.execution) {
            let key = TaskKey { instance: id.clone(), execution: removed.execution };
            checkpoint.removed_tasks.push(key);
        }
    }
}

fn publish_overdue_tasks(Partition { cache, state }: &mut Partition) {
    let is_overdue = |(_, since): &mut (_, Instant)| state.instant >= *since + MAX_UNPUBLISHED;
    while let Some((key, _)) = state.journal.unpublished_tasks.pop_front_if(is_overdue) {
        let Some(cached) = cache.get_mut(&key.instance).filter(|it| it.damage.is_none()) else {
            continue;
        };
        let task = cached.tasks.get_mut(&key.execution);
        if let Some(task) = task.filter(|task| task.record.is_ready() && task.row != TaskRow::Ready)
        {
            write_task(&mut state.transaction.batch.checkpoint, task, state.transaction.number);
            cached.last_commit = state.transaction.number;
        }
    }
}

/// Adds the transaction's row, and removes those that no instance needs any more.
fn close_journal(Partition { cache, state }: &mut Partition) {
    let journal = &mut state.journal;
    let is_covered = |(id, commit, _): &mut (InstanceId, _, _)| {
        cache.get(id).is_none_or(|cached| cached.unwritten.since != Some(*commit))
    };
    while journal.instances.pop_front_if(is_covered).is_some() {}

    let number = state.transaction.number;
    let batch = &mut state.transaction.batch;
    let first_needed = journal.instances.front().map(|(_, commit, _)| *commit);
    let start = first_needed.unwrap_or(number + 1);
    let unneeded = journal.rows.partition_point(|(row, _)| *row < start);
    let is_worth_it =
        first_needed.is_none() || unneeded >= ROWS_PER_TRIM || journal.bytes > MAX_JOURNAL_BYTES;
    if unneeded > 0 && is_worth_it {
        batch.journal_start = Some(start);
        journal.bytes -= journal.rows.drain(..unneeded).map(|(_, bytes)| bytes).sum::<usize>();
    }
    // If no row is left, there is none for this one's `Write::Checkpoint` entries to speak of.
    if first_needed.is_some() {
        batch.journal_row = journal.writer.row(number);
    }
    if batch.journal_row.is_some() {
        journal.rows.push_back((number, journal.writer.byte_len()));
        journal.bytes += journal.writer.byte_len();
    }
    journal.writer.clear();
}
