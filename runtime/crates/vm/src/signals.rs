//! The signals that wait for an `accept`, and the keys of those that came lately.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use advm_protocol::{EventKind, Fault, InstanceId, Value, Values};
use serde::{Deserialize, Serialize};

use super::{Activity, ExecutionId, HoldsLargeValues, TurnContext, ValuePlace};
use advm_model::{native::SIGNAL_PIN, plan::Plan};

const MAX_WAITING: usize = 1000;
const MAX_WAITING_BYTES: usize = 16 << 20;
const MAX_KEYS: usize = 1000;

/// What tells a signal that is sent again from a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignalKey([u8; 16]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Admission {
    New,
    Repeated,
    NoRoom,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SignalQueues {
    /// By name, oldest first. No queue is empty.
    waiting: BTreeMap<Arc<str>, VecDeque<Signal>>,
    count: usize,
    bytes: usize,
    /// Oldest first.
    keys: VecDeque<SignalKey>,
    #[serde(skip)]
    changed: bool,
}

#[derive(Clone, Serialize, Deserialize)]
struct Signal {
    /// Its place among all that came from outside.
    arrival: u64,
    payload: Value,
    key: Option<SignalKey>,
}

impl SignalKey {
    pub fn of(parts: &[&str]) -> Self {
        let mut hasher = blake3::Hasher::new();
        for part in parts {
            hasher.update(&(part.len() as u64).to_le_bytes()).update(part.as_bytes());
        }
        let mut key = [0; 16];
        hasher.finalize_xof().fill(&mut key);
        Self(key)
    }
}

impl SignalQueues {
    pub fn is_waiting(&self, key: SignalKey) -> bool {
        self.waiting.values().flatten().any(|signal| signal.key == Some(key))
    }

    /// The remembered keys of the signals that an `accept` has taken.
    pub fn delivered_keys(&self) -> Vec<SignalKey> {
        self.keys.iter().copied().filter(|key| !self.is_waiting(*key)).collect()
    }

    pub fn limit() -> String {
        format!("{MAX_WAITING} signals or {} MiB may wait in one instance", MAX_WAITING_BYTES >> 20)
    }

    /// `None` if it is as last saved.
    pub fn save_changes(&mut self) -> Option<Self> {
        std::mem::take(&mut self.changed).then(|| self.clone())
    }

    /// The oldest signal that somebody listens for: its arrival, its name, and the oldest listener.
    pub(super) fn next(&self, board: &TurnContext) -> Option<(u64, Arc<str>, ExecutionId)> {
        let heard = self.waiting.iter().filter_map(|(name, signals)| {
            let (_, listener) = board.listeners.get(name)?.first_key_value()?;
            Some((signals.front()?.arrival, name.clone(), *listener))
        });
        heard.min()
    }

    pub(super) fn take(&mut self, name: &str) -> Option<Value> {
        let signals = self.waiting.get_mut(name)?;
        let payload = signals.pop_front()?.payload;
        if signals.is_empty() {
            self.waiting.remove(name);
        }
        (self.count, self.bytes) = (self.count - 1, self.bytes - payload.byte_len());
        self.changed = true;
        Some(payload)
    }

    fn add(&mut self, name: Arc<str>, signal: Signal) {
        (self.count, self.bytes) = (self.count + 1, self.bytes + signal.payload.byte_len());
        self.keys.extend(signal.key);
        self.keys.drain(..self.keys.len().saturating_sub(MAX_KEYS));
        self.waiting.entry(name).or_default().push_back(signal);
        self.changed = true;
    }

    fn holds_more_than_fits(&self, more: Option<&Value>) -> bool {
        self.count + usize::from(more.is_some()) > MAX_WAITING
            || self.bytes + more.map_or(0, Value::byte_len) > MAX_WAITING_BYTES
    }
}

impl HoldsLargeValues for SignalQueues {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.waiting.values_mut().flatten().for_each(|signal| signal.payload.visit(visitor));
    }
}

impl Activity {
    pub fn mailbox(&self) -> &SignalQueues {
        &self.mailbox
    }

    /// Takes in a signal from outside. It is delivered in a turn of its own.
    pub fn receive_signal(
        &mut self,
        name: Arc<str>,
        payload: Value,
        key: SignalKey,
        from: Option<InstanceId>,
        board: &mut TurnContext,
    ) -> Admission {
        if self.mailbox.keys.contains(&key) || self.mailbox.is_waiting(key) {
            return Admission::Repeated;
        }
        // Signals that nobody wants must not shut out one that an `accept` waits for.
        let listeners = board.listeners.get(&name).map_or(0, BTreeMap::len);
        let is_awaited = listeners > self.mailbox.waiting.get(&name).map_or(0, VecDeque::len);
        if !is_awaited && self.mailbox.holds_more_than_fits(Some(&payload)) {
            return Admission::NoRoom;
        }
        self.admit(name, payload, Some(key), from, board);
        self.hears_signal = self.mailbox.next(board).is_some();
        Admission::New
    }

    pub(super) fn admit_own_signals(
        &mut self,
        plan: &Plan,
        board: &mut TurnContext,
    ) -> Result<(), Fault> {
        let sent = std::mem::take(&mut board.own_signals);
        let any_sent = !sent.is_empty();
        for (name, payload) in sent.into_values() {
            self.admit(name, payload, None, None, board);
        }
        if any_sent && self.mailbox.holds_more_than_fits(None) {
            let message =
                format!("the instance sends itself too many signals: {}", SignalQueues::limit());
            return Err(Fault::new("signal_limit", message, &plan.name, None));
        }
        Ok(())
    }

    fn admit(
        &mut self,
        name: Arc<str>,
        payload: Value,
        key: Option<SignalKey>,
        from: Option<InstanceId>,
        board: &mut TurnContext,
    ) {
        board.record(self.next_tick(), || {
            let values = Values::from_iter([(SIGNAL_PIN, payload.clone())]);
            EventKind::signal_received(name.clone(), from, values)
        });
        let arrival = self.next_tick();
        self.mailbox.add(name, Signal { arrival, payload, key });
    }
}
