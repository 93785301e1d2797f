//! One execution of an action, and the ways in which it can end.

use advm_model::plan::NodeId;
use advm_protocol::{Fault, Value, Values, codec::as_json};
use serde::{Deserialize, Serialize};

use crate::token::Payload;

/// One execution of one action. Tasks, timers and children know it by this, so it changes only
/// when a migration gives the execution other work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ExecutionId {
    /// The node's number in the version of the model under which the execution first began, plus
    /// one for each migration that has given it other work.
    pub node: NodeId,
    /// The tick at which it first began, which no other execution of the instance shares.
    pub serial: u64,
}

/// How the work of an `Effect` ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Completion {
    Done(Values),
    Failed(#[serde(with = "as_json")] Box<Fault>),
    /// A called activity was terminated by hand.
    Terminated,
    /// It failed, and a retry has come since.
    Again(#[serde(with = "as_json")] Box<Fault>),
    Signal(Value),
    /// Not an end: a called activity has failed, and waits for a retry.
    Held,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Execution {
    pub id: ExecutionId,
    /// One for each input pin. An element has none, and reads those of its expansion.
    pub tokens: Vec<Payload>,
    pub element: Option<usize>,
    pub faulted: bool,
    /// Whether an asynchronous action has let its caller go on.
    pub passed_on: bool,
    /// The results of its work, kept after a fault in `set` so that a retry doesn't do the work
    /// again.
    pub results: Option<Values>,
}

impl Execution {
    pub fn new(id: ExecutionId, tokens: Vec<Payload>, element: Option<usize>) -> Self {
        Self { id, tokens, element, faulted: false, passed_on: false, results: None }
    }

    pub fn weight(&self) -> u64 {
        self.tokens.iter().map(Payload::weight).sum::<u64>() + u64::from(self.element.is_some())
    }
}

/// A completion that waits for its turn, after the tick of its arrival. Ticks increase along the
/// queue.
pub type WaitingCompletion = (u64, ExecutionId, Completion);
