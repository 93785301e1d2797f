//! Tokens, groups of tokens, and their order.

use std::sync::Arc;

use advm_protocol::{Producer, Value, ValueError, Values};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

pub(crate) const BYTES_PER_TOKEN: u64 = 256;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Token {
    pub id: TokenId,
    pub payload: Payload,
    /// The variables that guards read, as they were when it was offered. It keeps them to the end
    /// of its path.
    pub seen: Option<Arc<Values>>,
    /// Only known where events are recorded.
    pub producers: Option<Arc<[Producer]>>,
}

/// Orders tokens from oldest to newest, whatever way they came.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct TokenId {
    /// The activity's tick at which its action yielded it.
    pub age: u64,
    /// Its output queue. Pull engines are numbered on from the last queue.
    pub origin: usize,
    pub serial: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Payload {
    Control,
    Data(Value),
    Group(TokenGroup),
}

/// Two or more data tokens that crossed a join together. A named group is one `Data` object.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TokenGroup(pub(crate) Arc<[Value]>);

impl Token {
    pub fn weight(&self) -> u64 {
        let seen = self.seen.as_ref().map_or(0, |seen| seen.byte_len());
        self.payload.weight() + seen as u64 / BYTES_PER_TOKEN
    }

    pub fn producers(&self) -> &[Producer] {
        self.producers.as_deref().unwrap_or_default()
    }
}

impl Payload {
    /// What a join makes of these data values.
    pub fn joined(mut members: Vec<Value>) -> Self {
        match members.len() {
            0 | 1 => members.pop().map_or(Self::Control, Self::Data),
            _ => Self::Group(TokenGroup(members.into())),
        }
    }

    pub fn members(&self) -> &[Value] {
        match self {
            Self::Control => &[],
            Self::Data(value) => std::slice::from_ref(value),
            Self::Group(TokenGroup(members)) => members,
        }
    }

    /// What it counts towards an instance's limit. A store writes out every copy of a large value.
    pub fn weight(&self) -> u64 {
        1 + self.members().iter().map(counted_bytes).sum::<usize>() as u64 / BYTES_PER_TOKEN
    }

    /// What a guard or pin sees.
    pub fn value(&self) -> Result<Value, ValueError> {
        match self {
            Self::Control => Ok(Value::NULL),
            Self::Data(value) => Ok(value.clone()),
            Self::Group(TokenGroup(members)) => list(members),
        }
    }
}

/// Its size for an instance's limits. A short text of many small objects can take a hundred times its
/// length in memory, and then counts for more.
pub(crate) fn counted_bytes(value: &Value) -> usize {
    value.byte_len().max(value.structure_bytes() / 8)
}

pub(crate) fn list(items: &[Value]) -> Result<Value, ValueError> {
    check_size(items)?;
    items.iter().map(|item| item.to_json().into_owned()).collect::<Json>().try_into()
}

pub(crate) fn object(names: &[Arc<str>], values: &[Value]) -> Result<Value, ValueError> {
    check_size(values)?;
    names
        .iter()
        .zip(values)
        .map(|(name, value)| (&**name, value.to_json().into_owned()))
        .collect::<Json>()
        .try_into()
}

/// Spares the copy of many large values that could only be refused afterwards.
fn check_size(parts: &[Value]) -> Result<(), ValueError> {
    let bytes: usize = parts.iter().map(Value::byte_len).sum();
    if bytes > Value::MAX_BYTES { Err(ValueError::TooLarge) } else { Ok(()) }
}
