//! What a node keeps of the executions that have begun and not ended.

use std::collections::{BTreeMap, VecDeque};

use advm_model::plan::Action;
use serde::{Deserialize, Serialize};

use crate::{
    execution::Execution,
    expansion::Expansion,
    large_value::{HoldsLargeValues, ValuePlace},
};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Executions {
    /// The executions that wait for a completion or a retry, by serial.
    pub open: BTreeMap<u64, Execution>,
    /// The `each` under way. While it is set, every open execution works on one element of its
    /// list.
    pub expansion: Option<Box<Expansion>>,
}

/// The executions that one `Fire` or `Retry` has still to begin, in the order of the fields.
#[derive(Default)]
pub(crate) struct Starts {
    /// The tick of the next one.
    pub tick: u64,
    /// The serials of faulted executions.
    pub retries: VecDeque<u64>,
    /// Executions that take new tokens.
    pub fresh: usize,
    /// Whether to go on with the elements of an `each`.
    pub expands: bool,
    /// How many more elements may start. It is fixed when the first of them is due.
    pub elements: Option<usize>,
}

impl Executions {
    pub fn is_empty(&self) -> bool {
        self.open.is_empty() && self.expansion.is_none()
    }

    /// How many more executions may start. A migration may have lowered the concurrency below the
    /// number that is running.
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
        if let Some(expansion) = &mut self.expansion {
            expansion.visit(visitor);
        }
    }
}
