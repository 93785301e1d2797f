//! Signals from callers and from other instances.

use std::sync::Arc;

use advm_protocol::{EventKind, InstanceId, Value};

use super::supervisor::Supervisor;
use crate::{
    store::{Post, Signal},
    vm::{Admission, ExecutionId, SignalKey},
};

impl Supervisor {
    pub(super) fn send_signal(
        &mut self,
        by: ExecutionId,
        to: InstanceId,
        name: Arc<str>,
        payload: Value,
    ) {
        let key = SignalKey::of(&[&name, self.record.id.as_str(), &by.serial.to_string()]);
        let signal = Signal { name, payload, key, from: Some(self.record.id.clone()) };
        self.commit.posts.push((to, Post::Signal(signal.into()), None));
    }

    /// Its sender has gone on, so only the history can tell that there was no room for it.
    pub(super) fn hear_signal(&mut self, signal: Signal) {
        let (name, from) = (signal.name.clone(), signal.from.clone());
        if self.admit(signal) == Some(Admission::NoRoom) {
            tracing::warn!(instance = %self.record.id, "the signal `{name}` is dropped: too many wait");
            self.commit.events.push(EventKind::signal_dropped(name, from));
        }
    }

    /// So that a caller who repeats the signal that ended the instance hears that it was delivered.
    pub(super) fn remember_delivered_signals(&mut self) {
        let keys = self.machine.as_ref().map(|machine| machine.activity.mailbox().delivered_keys());
        self.record_mut().delivered_signals = keys.unwrap_or_default();
    }

    /// `None` once the instance has ended.
    fn admit(&mut self, Signal { name, payload, key, from }: Signal) -> Option<Admission> {
        let machine = self.machine.as_mut()?;
        let board = &mut machine.crew.board.borrow_mut();
        Some(machine.activity.receive_signal(name, payload, key, from, board))
    }
}
