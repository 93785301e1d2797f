//! Immutable runs of queued items, which a host stores once and apart from their page.

use std::sync::Arc;

use advm_protocol::Value;
use serde::{Deserialize, Serialize};

use crate::{
    execution::Execution,
    message::WaitReason,
    token::{BYTES_PER_TOKEN, Token},
};

/// Smaller values cost less to write again than to keep track of.
pub(crate) const LARGE_BYTES: usize = 4 << 10;
/// Fewer items cost less to write again than to keep track of.
pub(crate) const LEAST_PER_SEGMENT: usize = 64;

pub type Segment = Arc<[Item]>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Item(pub(crate) Content);

/// A queued token, open execution or collected output. The number is its queue's slot.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Content {
    Input(usize, Token),
    Output(usize, Token, SavedWaitReason),
    Execution(Execution),
    /// Of an output parameter.
    Collected(usize, Value),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum SavedWaitReason {
    PassesNoPath,
    AwaitsJoin,
    /// It is offered again when the instance next goes on.
    Faulted,
}

impl Content {
    pub fn is_large(&self) -> bool {
        let weight = match self {
            Self::Input(_, token) | Self::Output(_, token, _) => token.weight(),
            Self::Execution(execution) => execution.weight(),
            Self::Collected(..) => 0,
        };
        weight > LARGE_BYTES as u64 / BYTES_PER_TOKEN
    }
}

impl From<&WaitReason> for SavedWaitReason {
    fn from(reason: &WaitReason) -> Self {
        match reason {
            WaitReason::PassesNoPath => Self::PassesNoPath,
            WaitReason::AwaitsJoin(_) => Self::AwaitsJoin,
            WaitReason::Faulted => Self::Faulted,
        }
    }
}
