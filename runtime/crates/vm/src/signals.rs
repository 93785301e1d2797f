//! The signals that wait for an `accept`, and the keys of those that came lately.

use std::{
    collections::{BTreeMap, HashSet, VecDeque},
    sync::{Arc, OnceLock},
};

use advm_protocol::Value;
use serde::{Deserialize, Serialize};

use crate::{
    execution::ExecutionId,
    large_value::{HoldsLargeValues, ValuePlace},
    turn_context::TurnContext,
};

const MAX_WAITING: usize = 1000;
const MAX_WAITING_BYTES: usize = 16 << 20;
const MAX_KEYS: usize = 1000;

/// What tells a signal that is sent again from a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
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
    /// Built at its first use, because a host puts large payloads back only after decoding.
    #[serde(skip)]
    index: OnceLock<Box<Index>>,
}

/// Answers that would otherwise take a pass over all signals or keys.
#[derive(Clone, Default)]
struct Index {
    waiting_keys: HashSet<SignalKey>,
    /// The same as `SignalQueues::keys`.
    recent_keys: HashSet<SignalKey>,
    /// Of the waiting signals that the instance sent to itself. Only those have no key.
    own_count: usize,
    own_bytes: usize,
}

impl Index {
    fn add(&mut self, signal: &Signal) {
        if let Some(key) = signal.key {
            self.waiting_keys.insert(key);
        } else {
            self.own_count += 1;
            self.own_bytes += signal.payload.byte_len();
        }
    }

    fn remove(&mut self, signal: &Signal) {
        if let Some(key) = &signal.key {
            self.waiting_keys.remove(key);
        } else {
            self.own_count -= 1;
            self.own_bytes -= signal.payload.byte_len();
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Signal {
    /// Its place among all that came from outside.
    pub arrival: u64,
    pub payload: Value,
    pub key: Option<SignalKey>,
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
        self.index().waiting_keys.contains(&key)
    }

    /// The remembered keys of the signals that an `accept` has taken.
    pub fn delivered_keys(&self) -> Vec<SignalKey> {
        self.keys.iter().copied().filter(|key| !self.is_waiting(*key)).collect()
    }

    /// The names under which signals wait.
    pub(crate) fn names(&self) -> impl Iterator<Item = &Arc<str>> {
        self.waiting.keys()
    }

    pub fn limit() -> String {
        format!("{MAX_WAITING} signals or {} MiB may wait in one instance", MAX_WAITING_BYTES >> 20)
    }

    /// `None` if it is as last saved.
    pub fn save_changes(&mut self) -> Option<Self> {
        std::mem::take(&mut self.changed).then(|| Self {
            waiting: self.waiting.clone(),
            keys: self.keys.clone(),
            index: OnceLock::new(),
            ..*self
        })
    }

    /// The stored sums may be damaged, and taking a signal subtracts from them.
    pub(crate) fn count_anew(&mut self) {
        let signals = || self.waiting.values().flatten();
        self.count = signals().count();
        self.bytes = signals().map(|signal| signal.payload.byte_len()).sum();
    }

    /// The oldest signal that somebody listens for: its arrival, its name, and the oldest listener.
    pub(crate) fn next(&self, turn: &TurnContext) -> Option<(u64, Arc<str>, ExecutionId)> {
        let heard = self.waiting.iter().filter_map(|(name, signals)| {
            let (_, listener) = turn.listeners.get(name)?.first_key_value()?;
            Some((signals.front()?.arrival, name.clone(), *listener))
        });
        heard.min()
    }

    pub(crate) fn take(&mut self, name: &str) -> Option<Value> {
        let signals = self.waiting.get_mut(name)?;
        let signal = signals.pop_front()?;
        if signals.is_empty() {
            self.waiting.remove(name);
        }
        self.count -= 1;
        self.bytes -= signal.payload.byte_len();
        if let Some(index) = self.index.get_mut() {
            index.remove(&signal);
        }
        self.changed = true;
        Some(signal.payload)
    }

    pub(crate) fn add(&mut self, name: Arc<str>, signal: Signal) {
        self.count += 1;
        self.bytes += signal.payload.byte_len();
        self.keys.extend(signal.key);
        let forgotten = if self.keys.len() > MAX_KEYS { self.keys.pop_front() } else { None };
        if let Some(index) = self.index.get_mut() {
            index.add(&signal);
            index.recent_keys.extend(signal.key);
            if let Some(key) = forgotten {
                index.recent_keys.remove(&key);
            }
        }
        self.waiting.entry(name).or_default().push_back(signal);
        self.changed = true;
    }

    /// Whether a signal with this key waits, or came lately.
    pub(crate) fn knows(&self, key: SignalKey) -> bool {
        self.index().recent_keys.contains(&key) || self.is_waiting(key)
    }

    /// Whether an `accept` listens for `name`, and no waiting signal is there for it.
    pub(crate) fn is_awaited(&self, name: &str, turn: &TurnContext) -> bool {
        let listeners = turn.listeners.get(name).map_or(0, BTreeMap::len);
        listeners > self.waiting.get(name).map_or(0, VecDeque::len)
    }

    pub(crate) fn fits(&self, payload: &Value) -> bool {
        self.count < MAX_WAITING && self.bytes + payload.byte_len() <= MAX_WAITING_BYTES
    }

    pub(crate) fn is_at_most_half_full(&self) -> bool {
        self.count <= MAX_WAITING / 2 && self.bytes <= MAX_WAITING_BYTES / 2
    }

    /// Signals from outside don't count here, so that no other instance can make this one fail.
    pub(crate) fn has_too_many_own_signals(&self) -> bool {
        let index = self.index();
        index.own_count > MAX_WAITING || index.own_bytes > MAX_WAITING_BYTES
    }

    fn index(&self) -> &Index {
        self.index.get_or_init(|| {
            let mut index = Index::default();
            index.recent_keys.extend(&self.keys);
            self.waiting.values().flatten().for_each(|signal| index.add(signal));
            index.into()
        })
    }
}

impl HoldsLargeValues for SignalQueues {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        // The visitor may change the sizes of payloads.
        self.index = OnceLock::new();
        self.waiting.values_mut().flatten().for_each(|signal| signal.payload.visit(visitor));
    }
}
