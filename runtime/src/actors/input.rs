//! What an awake instance does with one item of its mailbox. The turn follows.

use advm_model::plan::Action;
use advm_protocol::{Cause, Outcome, Status, Values};
use advm_store::{
    batch::Postponement,
    records::{
        instance::Report,
        message::{Due, OutboxMessage, Payload},
    },
};
use advm_vm::{Completion, ExecutionId};

use crate::{
    actors::{
        host::Change,
        migration::migrate,
        signals::{hear_signal, take_signal},
        state::AwakeInstance,
        supervision::{hear_from_child, note_end, tell_children},
    },
    error::Error,
    request::{Answer, Request},
};

pub(super) fn handle_message(instance: &mut AwakeInstance, message: OutboxMessage) {
    instance.commit.handled_messages.push(message.due);
    let must_wait = instance.damage.is_some() && !message.is_terminate();
    match message.payload {
        _ if must_wait => postpone_until_readable(instance, &message),
        // The partition has the instance loaded anew, which sets it aside.
        Err(_) if instance.record.ended.is_none() => postpone_until_readable(instance, &message),
        Ok(payload @ (Payload::Signal(_) | Payload::ConfirmedSignal(..))) => {
            hear_signal(instance, message.number, &payload);
        }
        Ok(payload) => {
            instance.commit.consumed_messages.push(message.number);
            handle_payload(instance, payload);
        }
        Err(_) => {
            instance.commit.consumed_messages.push(message.number);
            instance.children.is_in_doubt = true;
        }
    }
}

/// A request that is refused changes nothing.
pub(super) fn handle_request(
    instance: &mut AwakeInstance,
    request: Request,
) -> Result<Answer, Error> {
    let needs_state =
        !request.is_terminate() && !matches!(request, Request::Start { .. } | Request::Flush);
    if let Some(cause) = instance.damage.as_ref().filter(|_| needs_state) {
        return Err(Error::Damaged(cause.clone()));
    }
    match request {
        Request::Complete(execution, outputs, poll) => {
            let counts = complete_task(instance, execution, outputs)?;
            instance.commit.follow_up_polls.extend(poll.filter(|_| counts));
            Ok(Answer::Effect(counts))
        }
        Request::Command(Payload::Retry) => {
            if instance.interpreter.as_ref().is_some_and(|it| it.activity.is_broken()) {
                // A node of an earlier release may have asked, which doesn't know `WrongStatus`.
                let id = &instance.record.id;
                let cause =
                    format!("the instance `{id}` has failed for good, and can only be terminated");
                return Err(Error::BadInput(cause));
            }
            Ok(Answer::Effect(retry(instance)))
        }
        Request::Command(Payload::Resume) => Ok(Answer::Effect(set_paused(instance, false))),
        Request::Command(payload) => {
            handle_payload(instance, payload);
            Ok(Answer::Effect(true))
        }
        Request::Signal(signal) => take_signal(instance, signal),
        Request::Migrate { migration, version: Some(version) } => {
            migrate(instance, &migration, version).map(Answer::Migration)
        }
        Request::Snapshot => {
            let snapshot = instance.interpreter.as_ref().map(|it| it.snapshot());
            Ok(Answer::Snapshot(snapshot.map(|it| (instance.record.version.clone(), it).into())))
        }
        Request::Start { .. } | Request::Flush | Request::Migrate { .. } => {
            Ok(Answer::Effect(false))
        }
    }
}

fn postpone_until_readable(instance: &mut AwakeInstance, message: &OutboxMessage) {
    if message.due != Due::WhenReadable {
        instance.commit.postponed_messages.push(Postponement {
            number: message.number,
            to: message.to.clone(),
            due: Due::WhenReadable,
            topic: None,
        });
    }
}

fn handle_payload(instance: &mut AwakeInstance, payload: Payload) {
    match payload {
        Payload::Continue => instance.pages.is_continuing = false,
        Payload::Completion(execution, completion) => instance.complete(execution, completion),
        Payload::Child(call, outcome) => hear_from_child(instance, call, outcome.map(|it| *it)),
        Payload::Terminate(cause) => terminate(instance, cause),
        Payload::Retry => _ = retry(instance),
        Payload::Pause => _ = set_paused(instance, true),
        Payload::Resume => _ = set_paused(instance, false),
        // They only come as messages.
        Payload::Signal(_) | Payload::ConfirmedSignal(..) => {}
    }
}

fn terminate(instance: &mut AwakeInstance, cause: Cause) {
    instance.cascade_is_continuing = false;
    if instance.record.ended.is_some() {
        return;
    }
    instance.cause = Some(cause);
    if let Some(interpreter) = &mut instance.interpreter {
        return interpreter.activity.terminate();
    }
    // It is set aside, so there is no activity to stop.
    instance.damage = None;
    instance.report(Report::Nothing);
    let record = instance.record_mut();
    record.own = Outcome::new(Status::Terminated, Values::default());
    record.is_stand_in = false;
    instance.note_new_outcome();
    instance.commit.releases_messages = true;
    note_end(instance, false);
}

/// Returns whether it had failed itself.
fn retry(instance: &mut AwakeInstance) -> bool {
    // Its detached tasks may have been set aside since it ended.
    if instance.record.ended.is_some() {
        instance.commit.change.get_or_insert(Change::Restored);
    }
    let Some(interpreter) = &mut instance.interpreter else { return false };
    let had_failed = interpreter.retry();
    instance.pages.forget_completions();
    // Whoever is still held after the retry says so again.
    instance.children.clear_holds();
    tell_children(instance, &Payload::Retry);
    instance.note_status();
    instance.report(Report::Nothing);
    had_failed
}

/// Returns whether that changed the instance itself.
fn set_paused(instance: &mut AwakeInstance, is_paused: bool) -> bool {
    let Some(interpreter) = &mut instance.interpreter else { return false };
    let has_changed = interpreter.activity.set_paused(is_paused);
    if has_changed {
        instance.commit.paused = Some(is_paused);
    }
    tell_children(instance, if is_paused { &Payload::Pause } else { &Payload::Resume });
    instance.note_status();
    has_changed
}

/// Returns whether the result counts.
fn complete_task(
    instance: &mut AwakeInstance,
    execution: ExecutionId,
    outputs: Values,
) -> Result<bool, Error> {
    let Some(interpreter) = instance.interpreter.as_mut().filter(|it| it.awaits(execution)) else {
        return Ok(false);
    };
    let task = interpreter.action(execution).and_then(Action::task);
    let Some(task) = task.filter(|task| task.is_awaited()) else { return Ok(false) };
    // In a dry run, nulls stand in for results.
    if instance.record.dry_run.is_none() || !outputs.is_empty() {
        task.check_outputs(&outputs).map_err(Error::BadOutput)?;
    }
    interpreter.activity.receive(execution, Completion::Done(outputs));
    instance.commit.done_tasks.push(execution);
    Ok(true)
}
