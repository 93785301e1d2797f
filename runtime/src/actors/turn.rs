//! The end of a turn, and the commit that some turns come to.

use std::mem;

use advm_store::{error::StoreResult, records::message::Payload};

use crate::{
    actors::{
        effects::{cancel_effects, start_effects},
        host::Commit,
        signals::{ask_for_overflow, update_receipts},
        spans::{trace_commit, trace_events},
        state::AwakeInstance,
        supervision::{continue_cascade, note_end, reload_children_if_in_doubt, standing},
    },
    history::write::write_chunks,
};

/// A task's input that is larger than this is stored as a reference to the snapshot's copy. Lists of
/// tasks show no input that large, so they never need the snapshot.
const MAX_INLINE_INPUT_BYTES: usize = 64 << 10;

/// Takes the events and effects of the turn that the interpreter has just ended.
pub(super) fn finish_turn(instance: &mut AwakeInstance) {
    let Some(interpreter) = &instance.interpreter else { return };
    let mut context = interpreter.elements.context.borrow_mut();
    let (effects, abandoned) = context.take_effects();
    instance.commit.events.extend(context.take_events());
    drop(context);
    instance.note_status();
    trace_events(instance);
    start_effects(instance, effects);
    cancel_effects(instance, abandoned);

    if instance.record.ended.is_some()
        && let Some(interpreter) = instance.interpreter.take()
    {
        // So that a caller who repeats the signal that ended the instance hears that it was delivered.
        instance.record_mut().delivered_signals = interpreter.activity.signals().delivered_keys();
        let overflow = mem::take(&mut instance.pages.signal_flow.overflow);
        instance.commit.releases_messages = !overflow.is_empty();
        instance.overflow_read = None;
        note_end(instance, interpreter.activity.is_paused());
    }
}

/// Closes the turns so far into a commit.
pub(super) fn take_commit(
    instance: &mut AwakeInstance,
    with_snapshot: bool,
) -> StoreResult<Commit> {
    update_receipts(instance);
    if instance.record.ended.is_some() {
        continue_cascade(instance);
        reload_children_if_in_doubt(instance);
    }
    instance.report(standing(instance));
    let waits_for_signals = ask_for_overflow(instance);
    let has_work = instance.interpreter.as_ref().is_some_and(|it| it.activity.has_work());
    // The message is stored, so the work goes on after a crash too.
    if (has_work || waits_for_signals) && !instance.pages.is_continuing {
        instance.pages.is_continuing = true;
        instance.send(instance.record.id.clone(), Payload::Continue);
    }
    trace_commit(instance);
    write_history(instance);
    if with_snapshot {
        save_snapshot(instance)?;
    }
    if mem::take(&mut instance.record_has_changed) {
        instance.commit.record = Some(instance.record.clone());
    }
    Ok(mem::take(&mut instance.commit))
}

fn write_history(instance: &mut AwakeInstance) {
    let settings = instance.host.settings();
    if !settings.keeps_the_past() || instance.commit.events.is_empty() {
        return;
    }
    let length = instance.host.history_length(&instance.record.id);
    let large_values = instance.may_add_pages().then_some(&mut instance.pages.history_values);
    instance.commit.history =
        write_chunks(&instance.commit.events, length, settings.clock.now(), large_values);
}

fn save_snapshot(instance: &mut AwakeInstance) -> StoreResult<()> {
    let may_add_pages = instance.may_add_pages();
    let Some(interpreter) = &mut instance.interpreter else { return Ok(()) };
    interpreter.save(&mut instance.pages, may_add_pages)?;
    instance.commit.pages = instance.pages.take_changes();
    if let Some(recorder) = &mut instance.recorder {
        instance.commit.pages.extend(recorder.save()?);
    }
    // Only an open execution keeps its tokens' pages for as long as its task needs them.
    let tasks =
        instance.commit.new_tasks.iter_mut().filter(|task| may_add_pages && !task.launch.detached);
    for task in tasks {
        let large = task.inputs.iter().filter(|(_, it)| it.byte_len() > MAX_INLINE_INPUT_BYTES);
        let paged = large.filter_map(|(pin, it)| Some((pin.into(), instance.pages.page_of(it)?)));
        task.paged_inputs = paged.collect();
    }
    Ok(())
}
