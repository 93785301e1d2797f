//! Signals from callers and from other instances.
//!
//! A caller whose signal has no room is refused. Another instance has gone on by then, so its signal
//! stays in the store until there is room. Now and then a `send` waits for its signal to be taken in,
//! which keeps a sender from running far ahead.

use std::sync::Arc;

use advm_protocol::{InstanceId, SignalStatus, Value, Values};
use advm_store::{
    batch::Postponement,
    contract::rows::MESSAGES_PER_READ,
    records::message::{Due, OutboxMessage, Payload, Signal, signal_topic},
};
use advm_vm::{Admission, Completion, ExecutionId, SignalKey, SignalQueues};

use crate::{
    actors::{
        host::Outgoing,
        state::{AwakeInstance, OverflowRead},
    },
    error::Error,
    request::{Answer, SignalStanding},
};

pub(super) fn send_signal(
    instance: &mut AwakeInstance,
    by: ExecutionId,
    to: InstanceId,
    (name, payload): (Arc<str>, Value),
    is_confirmed: bool,
) {
    let id = instance.record.id.clone();
    let key = SignalKey::of(&[&name, id.as_str(), &by.serial.to_string()]);
    let span = instance.recorder.as_ref().map(|recorder| recorder.context_of(by.serial));
    let sender = span.or_else(|| Some(instance.record.trace.as_ref()?.anchor.clone()));
    let signal = Box::new(Signal { name, payload, key, from: Some(id), sender });
    if is_confirmed && instance.host.can_reach(&to) {
        return instance.send(to, Payload::ConfirmedSignal(signal, by));
    }
    instance.send(to, Payload::Signal(signal));
    if is_confirmed {
        instance.complete(by, Completion::Done(Values::default()));
    }
}

/// From a caller, who hears of any refusal.
pub(super) fn take_signal(instance: &mut AwakeInstance, signal: Signal) -> Result<Answer, Error> {
    if let Some(interpreter) = &instance.interpreter {
        interpreter.plan().check_signal(&signal.name, &signal.payload).map_err(Error::BadInput)?;
    }
    let repeated = match admit(instance, &signal, false) {
        Some(Admission::New) => false,
        Some(Admission::Repeated) | None => true,
        Some(Admission::NoRoom) => {
            return Err(Error::TooManySignals(format!("only {}", SignalQueues::limit())));
        }
    };
    Ok(Answer::Signal(signal.key, Some(SignalStanding { status: SignalStatus::Waiting, repeated })))
}

/// From another instance.
pub(super) fn hear_signal(instance: &mut AwakeInstance, number: i64, payload: &Payload) {
    let Some(signal) = signal_in(payload) else { return };
    // It must not overtake those of its name that wait in the store.
    let must_queue = instance.pages.signal_flow.overflow.contains(&signal.name);
    if !must_queue && try_to_admit(instance, number, payload) {
        return;
    }
    instance.pages.signal_flow.overflow.insert(signal.name.clone());
    if let Some(read) = instance.overflow_read.as_mut().filter(|read| read.name == signal.name) {
        read.is_outdated = true;
    }
    instance.commit.postponed_messages.push(Postponement {
        number,
        to: instance.record.id.clone(),
        due: Due::WhenThereIsRoom,
        topic: Some(signal_topic(&signal.name)),
    });
}

/// Takes in as many as there is room for. The others stay where they are.
pub(super) fn hear_overflow(instance: &mut AwakeInstance, name: &str, messages: &[OutboxMessage]) {
    let Some(read) = instance.overflow_read.take_if(|read| *read.name == *name) else { return };
    for message in messages {
        match &message.payload {
            Ok(payload) if try_to_admit(instance, message.number, payload) => {}
            Ok(_) => return,
            // Its next delivery sets the instance aside.
            Err(_) => instance.commit.postponed_messages.push(Postponement {
                number: message.number,
                to: message.to.clone(),
                due: Due::Now,
                topic: None,
            }),
        }
    }
    if messages.len() < MESSAGES_PER_READ && !read.is_outdated {
        instance.pages.signal_flow.overflow.remove(name);
    }
}

/// Asks for signals that wait in the store, if there is room for some. Returns whether it waits for any.
pub(super) fn ask_for_overflow(instance: &mut AwakeInstance) -> bool {
    let Some(interpreter) = &instance.interpreter else { return false };
    if instance.overflow_read.is_none() {
        let context = interpreter.elements.context.borrow();
        let mut names = instance.pages.signal_flow.overflow.iter();
        let name = names.find(|name| interpreter.activity.has_room_for_signal(name, &context));
        instance.commit.wanted_signals = name.cloned();
        instance.overflow_read =
            name.cloned().map(|name| OverflowRead { name, is_outdated: false });
    }
    instance.overflow_read.is_some()
}

/// Just before the commit, when it is known whether a caller's signal has won its race.
pub(super) fn update_receipts(instance: &mut AwakeInstance) {
    for (_, answer) in &mut instance.commit.answers {
        let Answer::Signal(key, receipt) = answer else { continue };
        let is_delivered = match &instance.interpreter {
            Some(interpreter) => !interpreter.activity.signals().is_waiting(*key),
            None => instance.record.delivered_signals.contains(key),
        };
        match receipt {
            Some(receipt) if is_delivered => receipt.status = SignalStatus::Delivered,
            _ if instance.interpreter.is_none() => *receipt = None,
            _ => {}
        }
    }
}

/// Lets the sender go on, if it waits for this signal. That is also due when nobody takes the signal.
pub(super) fn confirmation(payload: &Payload) -> Option<Outgoing> {
    let Payload::ConfirmedSignal(signal, execution) = payload else { return None };
    let payload = Payload::Completion(*execution, Completion::Done(Values::default()));
    Some(Outgoing { to: signal.from.clone()?, payload, at: None })
}

fn signal_in(payload: &Payload) -> Option<&Signal> {
    match payload {
        Payload::Signal(signal) | Payload::ConfirmedSignal(signal, _) => Some(signal),
        _ => None,
    }
}

/// Returns whether the message is dealt with.
fn try_to_admit(instance: &mut AwakeInstance, number: i64, payload: &Payload) -> bool {
    // Older nodes would never find a signal that waits in the store.
    let ignores_limit = !instance.may_add_pages();
    let admission = signal_in(payload).and_then(|signal| admit(instance, signal, ignores_limit));
    if admission == Some(Admission::NoRoom) {
        return false;
    }
    instance.commit.consumed_messages.push(number);
    instance.commit.messages.extend(confirmation(payload));
    true
}

/// `None` once the instance has ended.
fn admit(instance: &mut AwakeInstance, signal: &Signal, ignores_limit: bool) -> Option<Admission> {
    let interpreter = instance.interpreter.as_mut()?;
    let context = &mut interpreter.elements.context.borrow_mut();
    let Signal { name, payload, key, from, sender } = signal.clone();
    let activity = &mut interpreter.activity;
    let admission = if ignores_limit {
        activity.receive_signal_past_limit(name.clone(), payload, key, from, context)
    } else {
        activity.receive_signal(name.clone(), payload, key, from, context)
    };
    if let Some(recorder) = instance.recorder.as_mut().filter(|_| admission == Admission::New) {
        recorder.expect_signal_from(name, sender);
    }
    Some(admission)
}
