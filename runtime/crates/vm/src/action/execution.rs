//! What a node keeps of the executions that have begun and not ended.

use std::collections::BTreeMap;

use advm_protocol::{Fault, Value, Values, codec::as_json};
use serde::{Deserialize, Serialize};

use super::expansion::Expansion;
use crate::{HoldsLargeValues, ValuePlace, token::Payload};
use advm_model::plan::{Action, NodeId};

/// One execution of one action. Tasks, timers and children know it by this, so it never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ExecutionId {
    /// In the version of the model under which it first began.
    pub node: NodeId,
    /// The tick at which it first began, which no other execution of the instance shares.
    pub serial: u64,
}

/// How the work of an [`Effect`](crate::Effect) ended.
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

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Executions {
    /// Those that wait for a verdict or a retry, by serial.
    pub open: BTreeMap<u64, Execution>,
    /// While there is one, the open executions are its elements'.
    pub expansion: Option<Box<Expansion>>,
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
    /// After a fault in `set`, so that a retry doesn't do the work again.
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

impl Executions {
    pub fn is_empty(&self) -> bool {
        self.open.is_empty() && self.expansion.is_none()
    }

    /// A migration may have lowered the concurrency below what is running.
    pub fn free_slots(&self, action: &Action) -> usize {
        match &self.expansion {
            // Only a list that has faulted as a whole is open without its expansion.
            None if action.each.is_some() => usize::from(self.open.is_empty()),
            _ if action.launch.asynchronous => action.concurrency,
            _ => action.concurrency.saturating_sub(self.open.len()),
        }
    }
}

impl HoldsLargeValues for Executions {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.open.values_mut().for_each(|execution| execution.visit(visitor));
        self.expansion.iter_mut().for_each(|expansion| expansion.visit(visitor));
    }
}

impl HoldsLargeValues for Execution {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.tokens.visit(visitor);
        self.results.iter_mut().for_each(|results| results.visit(visitor));
    }
}
