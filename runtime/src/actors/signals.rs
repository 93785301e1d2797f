//! Signals from callers and from other instances.

use std::sync::Arc;

use advm_protocol::{EventKind, InstanceId, SignalReceipt, SignalStatus, Value};

use super::{Answer, supervisor::Supervisor};
use crate::{
    Error,
    store::{Post, Signal},
};
use advm_vm::{Admission, ExecutionId, SignalKey, SignalQueues};

impl Supervisor {
    pub(super) fn send_signal(
        &mut self,
        by: ExecutionId,
        to: InstanceId,
        name: Arc<str>,
        payload: Value,
    ) {
        let key = SignalKey::of(&[&name, self.record.id.as_str(), &by.serial.to_string()]);
        let sender = self.recorder.as_ref().map(|recorder| recorder.context_of(by.serial));
        let sender = sender.or_else(|| Some(self.record.trace.as_ref()?.anchor.clone()));
        let signal = Signal { name, payload, key, from: Some(self.record.id.clone()), sender };
        self.commit.posts.push((to, Post::Signal(signal.into()), None));
    }

    /// From a caller, who hears of any refusal.
    pub(super) fn take_signal(&mut self, signal: Signal) -> Result<Answer, Error> {
        let key = signal.key;
        if let Some(machine) = &self.machine {
            let checked = machine.crew.plan().check_signal(&signal.name, &signal.payload);
            checked.map_err(Error::BadInput)?;
        }
        let mut receipt = SignalReceipt::default();
        receipt.repeated = match self.admit(signal) {
            Some(Admission::New) => false,
            Some(Admission::Repeated) | None => true,
            Some(Admission::NoRoom) => {
                return Err(Error::TooManySignals(format!("only {}", SignalQueues::limit())));
            }
        };
        Ok(Answer::Signal(key, Some(receipt)))
    }

    /// Just before the commit, when it is known whether the signal has won its race.
    pub(super) fn update_receipt(&self, answer: &mut Answer) {
        let Answer::Signal(key, receipt) = answer else { return };
        let is_delivered = match &self.machine {
            Some(machine) => !machine.activity.signals().is_waiting(*key),
            None => self.record.delivered_signals.contains(key),
        };
        match receipt {
            Some(receipt) if is_delivered => receipt.status = SignalStatus::Delivered,
            _ if self.machine.is_none() => *receipt = None,
            _ => {}
        }
    }

    /// Its sender has gone on, so only the history can tell that there was no room for it.
    pub(super) fn hear_signal(&mut self, signal: Signal) {
        let (name, from) = (signal.name.clone(), signal.from.clone());
        if self.admit(signal) == Some(Admission::NoRoom) {
            tracing::warn!(instance = %self.record.id, "the signal `{name}` is dropped: too many wait");
            self.events.push(EventKind::signal_dropped(name, from));
        }
    }

    /// So that a caller who repeats the signal that ended the instance hears that it was delivered.
    pub(super) fn remember_delivered_signals(&mut self) {
        let keys = self.machine.as_ref().map(|machine| machine.activity.signals().delivered_keys());
        self.record_mut().delivered_signals = keys.unwrap_or_default();
    }

    /// `None` once the instance has ended.
    fn admit(&mut self, Signal { name, payload, key, from, sender }: Signal) -> Option<Admission> {
        let machine = self.machine.as_mut()?;
        let board = &mut machine.crew.board.borrow_mut();
        let admission = machine.activity.receive_signal(name.clone(), payload, key, from, board);
        if let Some(recorder) = self.recorder.as_mut().filter(|_| admission == Admission::New) {
            recorder.expect_signal_from(name, sender);
        }
        Some(admission)
    }
}
