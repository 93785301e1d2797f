//! An instance between two turns, as a store keeps it: its live tokens and open executions.
//!
//! Pull engines are not saved, because they only index what the output queues hold. Nodes, pins and
//! queues are saved by number, so the order in which a plan numbers them is part of the stored
//! format.

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
};

use advm_model::plan::NodeId;
use advm_protocol::{Value, Values};
use serde::{Deserialize, Serialize};

use crate::{
    execution::WaitingCompletion,
    executions::Executions,
    large_value::{HoldsLargeValues, ValuePlace},
    segment::{Content, SavedWaitReason, Segment},
    signals::SignalQueues,
    state::State,
    token::Token,
};

/// Nodes are saved in pages, so that a turn in a wide activity rewrites only what it touched.
pub const NODES_PER_PAGE: usize = 64;

/// An instance's whole state except its inputs, which never change.
#[derive(Serialize, Deserialize)]
pub struct Snapshot {
    pub activity: SavedActivity,
    pub outputs: SavedOutputs,
    pub signals: SignalQueues,
    pub nodes: Vec<SavedNode>,
}

#[derive(Serialize, Deserialize)]
pub struct SavedActivity {
    pub(crate) state: State,
    pub(crate) vars: Values,
    pub(crate) stores: BTreeMap<NodeId, Token>,
    /// Tokens that a fault kept from their output parameters.
    pub(crate) results: Vec<(usize, Token)>,
    pub(crate) final_reached: bool,
    pub(crate) join_faulted: bool,
}

pub type SavedOutputs = Vec<Vec<Value>>;

#[derive(Default, Serialize, Deserialize)]
pub struct SavedNode {
    pub(crate) id: NodeId,
    /// Inputs and outputs are listed by slot. Empty queues are left out.
    pub(crate) inputs: Vec<(usize, VecDeque<Token>)>,
    pub(crate) outputs: Vec<(usize, Token, SavedWaitReason)>,
    pub(crate) executions: Executions,
    pub(crate) armed: bool,
    pub(crate) unread: BTreeMap<usize, u64>,
    pub(crate) offered: u64,
    /// More tokens and executions. Only `Node::save_in_segments` puts any here.
    pub(crate) segments: Vec<Segment>,
}

impl Snapshot {
    /// Puts completions, oldest first, before those that the snapshot already holds.
    pub fn prepend_completions(&mut self, older: Vec<WaitingCompletion>) {
        let waiting = &mut self.activity.state.completions;
        let newer = std::mem::replace(waiting, older.into());
        waiting.extend(newer);
    }
}

impl HoldsLargeValues for SavedActivity {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.vars.visit(visitor);
        let results = self.results.iter_mut().map(|(_, token)| token);
        self.stores.values_mut().chain(results).for_each(|token| token.visit(visitor));
        self.state.completions.iter_mut().for_each(|waiting| waiting.visit(visitor));
    }
}

impl HoldsLargeValues for SavedNode {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        let inputs = self.inputs.iter_mut().flat_map(|(_, tokens)| tokens);
        let outputs = self.outputs.iter_mut().map(|(_, token, _)| token);
        inputs.chain(outputs).for_each(|token| token.visit(visitor));
        self.executions.visit(visitor);
        self.segments.visit(visitor);
    }
}

impl SavedNode {
    /// Moves the items of its segments back into its queues, which gives what `Node::save` would
    /// have.
    pub fn open_segments(&mut self) {
        let segments = mem::take(&mut self.segments);
        if segments.is_empty() {
            return;
        }
        segments.iter().flat_map(|it| it.iter()).for_each(|item| self.add(item.0.clone()));
        self.inputs.iter_mut().for_each(|(_, it)| it.make_contiguous().sort_by_key(|it| it.id));
        self.outputs.sort_by_key(|(slot, token, _)| (*slot, token.id));
    }

    pub(crate) fn add(&mut self, content: Content) {
        match content {
            Content::Input(slot, token) => match self.inputs.binary_search_by_key(&slot, |it| it.0)
            {
                Ok(at) => self.inputs[at].1.push_back(token),
                Err(at) => self.inputs.insert(at, (slot, [token].into())),
            },
            Content::Output(slot, token, reason) => self.outputs.push((slot, token, reason)),
            Content::Execution(it) => {
                self.executions.open.insert(it.id.serial, it);
            }
            Content::Collected(..) => {}
        }
    }
}
