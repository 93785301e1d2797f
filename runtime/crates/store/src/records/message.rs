//! Messages between instances, and timers.
//!
//! A message is a row of the outbox (the table `envelopes`), written in its sender's commit and
//! removed in its receiver's. A timer is a message that an instance sends itself, due later.

use std::sync::Arc;

use advm_protocol::{
    Cause, InstanceId, Outcome, TraceContext, Value,
    codec::{CodecError, as_json, decode_up_to, encode_as},
};
use advm_vm::{Completion, ExecutionId, SignalKey};
use serde::{Deserialize, Serialize};

use crate::{format::RecordKind, time::Time};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Payload {
    /// Take a first turn, or one more.
    Continue,
    Completion(ExecutionId, Completion),
    /// A child has ended or can't go on. Without an outcome, it goes on again.
    Child(ExecutionId, #[serde(with = "as_json")] Option<Box<Outcome>>),
    Terminate(#[serde(with = "as_json")] Cause),
    Retry,
    Pause,
    Resume,
    Signal(Box<Signal>),
    /// That execution of the sender waits until the receiver has taken the signal in.
    ConfirmedSignal(Box<Signal>, ExecutionId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Signal {
    pub name: Arc<str>,
    pub payload: Value,
    pub key: SignalKey,
    pub from: Option<InstanceId>,
    /// The span that sent it.
    pub sender: Option<TraceContext>,
}

/// When a stored message is to be delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Due {
    /// The node that wrote it passes it on in memory. It becomes due when that node's epoch ends.
    HandedOver,
    /// Before all others: a terminate.
    First,
    Now,
    At(Time),
    /// When its receiver, which is set aside, is next loaded.
    WhenReadable,
    /// When its receiver has room for another signal of its name.
    WhenThereIsRoom,
}

#[derive(Clone, Debug)]
pub struct OutboxMessage {
    /// Never used for another message.
    pub number: i64,
    pub to: InstanceId,
    pub due: Due,
    /// Its receiver's timers that were due by then go first. The first release didn't note it.
    pub sent: Option<Time>,
    /// The error says why it can't be read.
    pub payload: Result<Payload, CodecError>,
}

impl Payload {
    pub fn encode(&self) -> Result<Vec<u8>, CodecError> {
        let version = if matches!(self, Self::ConfirmedSignal(..)) { 2 } else { 1 };
        encode_as(version, self)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, CodecError> {
        decode_up_to(RecordKind::Message.newest(), bytes)
    }

    /// The execution that it ends, as a timer does.
    pub fn execution(&self) -> Option<ExecutionId> {
        match self {
            Self::Completion(execution, _) => Some(*execution),
            _ => None,
        }
    }

    pub fn is_terminate(&self) -> bool {
        matches!(self, Self::Terminate(_))
    }

    /// Roughly the size of its values.
    pub fn byte_len(&self) -> usize {
        match self {
            Self::Signal(signal) | Self::ConfirmedSignal(signal, _) => signal.payload.byte_len(),
            Self::Child(_, Some(outcome)) => outcome.outputs.byte_len(),
            _ => 0,
        }
    }
}

impl OutboxMessage {
    pub fn is_terminate(&self) -> bool {
        self.payload.as_ref().is_ok_and(Payload::is_terminate)
    }
}

impl Due {
    pub const WHEN_READABLE: Time = Time::MAX - 2;
    pub const WHEN_THERE_IS_ROOM: Time = Time::MAX - 1;

    /// As the column `due` holds it. The SQL of both stores has these numbers too.
    pub fn column(self) -> Option<Time> {
        match self {
            Self::HandedOver => None,
            Self::First => Some(-1),
            Self::Now => Some(0),
            Self::At(time) => Some(time.max(1)),
            Self::WhenReadable => Some(Self::WHEN_READABLE),
            Self::WhenThereIsRoom => Some(Self::WHEN_THERE_IS_ROOM),
        }
    }

    pub fn from_column(due: Time) -> Self {
        match due {
            ..0 => Self::First,
            0 => Self::Now,
            Self::WHEN_READABLE => Self::WhenReadable,
            Self::WHEN_THERE_IS_ROOM => Self::WhenThereIsRoom,
            time => Self::At(time),
        }
    }
}

/// A number for a signal's name, by which the signals that wait for room are found.
pub fn signal_topic(name: &str) -> i64 {
    let hash = blake3::hash(name.as_bytes());
    i64::from_le_bytes(std::array::from_fn(|index| hash.as_bytes()[index]))
}
