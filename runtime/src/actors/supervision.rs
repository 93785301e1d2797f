//! What an instance hears from its children, and what it tells them.
//!
//! An instance that has ended reports so only after its children have reported their ends. So nothing
//! in a call tree runs any more when its root reports.

use std::{mem, time::Duration};

use advm_model::plan::Behavior;
use advm_protocol::{Cause, Fault, Outcome, Status, Value};
use advm_store::{
    records::{
        instance::{Caller, Report, UNREADABLE_RECORD},
        message::Payload,
    },
    time::after,
};
use advm_vm::{Completion, ExecutionId};

use crate::actors::{
    host::{Change, Outgoing},
    state::{AwakeInstance, CHILD_ID},
};

/// So that a parent of thousands doesn't make one commit long.
const TERMINATES_PER_COMMIT: usize = 32;
/// Long enough for an instance to take the messages that wait for it, and then to leave memory.
const PAUSE: Duration = Duration::from_secs(1);
/// An output that marks a child's report which its caller has sent itself again.
const IS_REPEAT: &str = "repeat";

pub(super) fn hear_from_child(
    instance: &mut AwakeInstance,
    mut call: ExecutionId,
    outcome: Option<Outcome>,
) {
    if call == Caller::UNKNOWN_EXECUTION {
        let Some(outcome) = &outcome else { return };
        let Some(id) = outcome.outputs.get(CHILD_ID).and_then(|id| id.as_json().as_str()) else {
            return;
        };
        let Some(known) = instance.children.execution_of(id) else {
            if outcome.outputs.get(IS_REPEAT).is_none() {
                return repeat_later(instance, outcome.clone());
            }
            return fail_for_lost_child(instance, id);
        };
        call = known;
    }
    let completion = match outcome {
        Some(Outcome { status: Status::Completed, outputs, .. }) => Completion::Done(outputs),
        Some(Outcome { status: Status::Terminated, .. }) => Completion::Terminated,
        hold => return note_hold(instance, call, hold),
    };
    instance.children.remove(call);
    instance.complete(call, completion);
}

/// Calls whose children's reports still wait have no children either. A pause lets those come first.
fn repeat_later(instance: &mut AwakeInstance, mut report: Outcome) {
    if instance.record.ended.is_none() {
        report.outputs.insert(IS_REPEAT, Value::NULL);
        let payload = Payload::Child(Caller::UNKNOWN_EXECUTION, Some(report.into()));
        send_after_pause(instance, payload);
    }
}

fn send_after_pause(instance: &mut AwakeInstance, payload: Payload) {
    let at = Some(after(instance.host.settings().clock.now(), PAUSE));
    instance.commit.messages.push(Outgoing { to: instance.record.id.clone(), payload, at });
}

/// That child has lost its record, and with it which call it was. A call that has no child would wait
/// for ever. Another call's result may still be on its way, so it can't safely be ended alone.
fn fail_for_lost_child(instance: &mut AwakeInstance, child: &str) {
    let Some(interpreter) = &mut instance.interpreter else { return };
    let is_childless = |call: &ExecutionId| {
        let behavior = interpreter.action(*call).map(|action| &action.behavior);
        matches!(behavior, Some(Behavior::Call(_)))
            && interpreter.awaits(*call)
            && !instance.children.has(*call)
    };
    let call = interpreter.elements.awaited().into_iter().find(is_childless);
    let Some(node) = call.and_then(|call| interpreter.node_of(call)) else { return };
    let message = format!("its child `{child}` was terminated after it had lost its record");
    let fault = Fault::new(UNREADABLE_RECORD, message, &instance.record.activity, Some(&node.name));
    interpreter.activity.break_down(fault);
}

fn note_hold(instance: &mut AwakeInstance, call: ExecutionId, hold: Option<Outcome>) {
    let is_awaited = instance.interpreter.as_ref().is_some_and(|it| it.awaits(call));
    let fault = hold.as_ref().and_then(|outcome| outcome.error.clone());
    instance.children.set_hold(call, hold.filter(|_| is_awaited));
    if let Some(fault) = fault {
        hear_of_fault(instance, call, fault);
    }
}

/// A call with an `error` edge takes its child's fault, and ends that child. Without one, the child
/// waits for a retry, and so do the elements of its list that have not started.
pub(super) fn hear_of_fault(instance: &mut AwakeInstance, call: ExecutionId, fault: Fault) {
    let Some(interpreter) = &instance.interpreter else { return };
    if interpreter.catches(call, &fault) {
        cancel_child(instance, call);
        instance.complete(call, Completion::Failed(fault.into()));
    } else if interpreter.action(call).is_some_and(|action| action.each.is_some()) {
        instance.complete(call, Completion::Held);
    }
}

pub(super) fn cancel_child(instance: &mut AwakeInstance, call: ExecutionId) {
    if let Some(child) = instance.children.disown(call) {
        instance.send(child, Payload::Terminate(Cause::Cancelled));
    }
}

pub(super) fn tell_children(instance: &mut AwakeInstance, payload: &Payload) {
    for child in Vec::from_iter(instance.children.ids().cloned()) {
        instance.send(child, payload.clone());
    }
}

/// To be called once, when the record says that the instance has ended.
pub(super) fn note_end(instance: &mut AwakeInstance, was_paused: bool) {
    instance.commit.change = Some(Change::Ended);
    for child in instance.children.let_detached_go() {
        // Nobody could resume it through its caller any more.
        if was_paused {
            instance.send(child, Payload::Resume);
        }
    }
}

/// Sends the next terminates of an instance that has ended. If more are left, a message to itself
/// brings it back here, also after a crash.
pub(super) fn continue_cascade(instance: &mut AwakeInstance) {
    // That message waits in its lane behind the last terminates, so they can't pile up.
    if instance.cascade_is_continuing {
        return;
    }
    let cause = match instance.record.status() {
        Status::Completed => Cause::ParentCompleted,
        _ => Cause::ParentTerminated,
    };
    // A node of the first release may get this instance, and would send no further slice.
    let most = if instance.may_add_pages() { TERMINATES_PER_COMMIT } else { usize::MAX };
    for child in instance.children.next_to_terminate(most) {
        instance.send(child, Payload::Terminate(cause));
        instance.commit.continues_cascade = instance.record.depth > 0;
    }
    if instance.children.has_more_to_terminate() {
        instance.cascade_is_continuing = true;
        instance.send(instance.record.id.clone(), Payload::Terminate(cause));
    }
}

/// For an instance that has ended. If it may have missed a child's end, only the children's records can
/// tell. So it leaves memory, and a message to itself has it loaded again.
pub(super) fn reload_children_if_in_doubt(instance: &mut AwakeInstance) {
    if !instance.children.is_in_doubt || instance.children.is_empty() {
        return;
    }
    instance.commit.needs_reload = true;
    if mem::replace(&mut instance.pages.is_continuing, true) {
        return;
    }
    // The commit that ends an instance removes its timers.
    if matches!(instance.commit.change, Some(Change::Ended)) {
        instance.send(instance.record.id.clone(), Payload::Continue);
    } else {
        send_after_pause(instance, Payload::Continue);
    }
}

/// What its caller should now know of it.
pub(super) fn standing(instance: &AwakeInstance) -> Report {
    let children = &instance.children;
    if instance.record.ended.is_some() {
        return if children.is_empty() { Report::Own } else { Report::Nothing };
    }
    let interpreter = match (&instance.interpreter, instance.record.status()) {
        (_, Status::Stuck | Status::Failed) => return Report::Own,
        (Some(interpreter), Status::Running) => interpreter,
        _ => return Report::Nothing,
    };
    // A fault that will be caught climbs at once, whatever else runs here.
    let passes_fault_on = instance.is_under_handler() && children.faults().next().is_some();
    let held = children.held_count() as u64;
    let waits_only_for_held = held > 0
        && held == interpreter.elements.context.borrow().running()
        && !interpreter.activity.has_work();
    if !passes_fault_on && !waits_only_for_held {
        return Report::Nothing;
    }
    let outputs = interpreter.activity.outputs(interpreter.plan());
    Report::Blocked(children.blocked_outcome(outputs, || interpreter.elements.resting_tokens()))
}
