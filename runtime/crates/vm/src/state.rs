//! The status of an activity, in the form in which it is stored.

use std::collections::{BTreeSet, VecDeque};

use advm_model::plan::NodeId;
use advm_protocol::{Fault, Status, codec::as_json};
use serde::{Deserialize, Serialize};

use crate::execution::WaitingCompletion;

/// The part of an activity that a snapshot keeps as it is.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct State {
    #[serde(with = "as_json")]
    pub status: Status,
    #[serde(with = "as_json")]
    pub fault: Option<Fault>,
    pub paused: bool,
    /// After a panic, the elements' state is not to be trusted, and a retry does nothing.
    pub broken: bool,
    pub started: bool,
    /// Completions that wait for their turn, oldest first. They pile up while the instance is
    /// paused or has failed.
    pub completions: VecDeque<WaitingCompletion>,
    /// Whether there is work left that needs no outside event.
    pub unfinished: bool,
    /// The actions without pins that have been started since their regions were last entered.
    pub started_in_regions: BTreeSet<NodeId>,
    pub tick: u64,
}

impl State {
    pub fn clone_without_completions(&self) -> Self {
        Self {
            fault: self.fault.clone(),
            completions: VecDeque::new(),
            started_in_regions: self.started_in_regions.clone(),
            ..*self
        }
    }
}
