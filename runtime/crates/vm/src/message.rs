//! The messages that the elements of one instance send each other.

use advm_model::plan::{JoinEntry, NodeId, PullEngineId, QueueId, RegionId};

use crate::{
    execution::Completion,
    token::{Payload, Token, TokenId},
};

/// A message, and the element of the same instance that it is for.
pub enum Message {
    Node(NodeId, NodeMessage),
    Push(QueueId, Token),
    Pull(PullEngineId, PullMessage),
}

pub enum NodeMessage {
    /// To an input parameter or initial node.
    Start {
        tick: u64,
        payload: Payload,
    },
    /// To an action without pins, at the start or when its regions are entered.
    Arm,
    /// To such an action, when one of its regions is left.
    Disarm {
        tick: u64,
        region: RegionId,
    },
    /// To a node in a region that is interrupted.
    Clear {
        tick: u64,
        region: RegionId,
    },
    /// To a gate, with the token that has won.
    Pass(Token),
    Deliver {
        slot: usize,
        token: Token,
        copies: u64,
    },
    /// From a data store: so many values were put in. With none, it was emptied.
    Stored {
        slot: usize,
        values: u64,
    },
    /// From a push engine.
    Keep {
        slot: usize,
        token: Token,
        reason: WaitReason,
    },
    /// From a pull engine.
    Take {
        slot: usize,
        id: TokenId,
    },
    /// To a relay, buffer or data store.
    Release,
    /// To an enabled action, whose executions get the ticks from `tick` on. Tokens from the tick
    /// `round` on are this round's yield, and must wait.
    Fire {
        tick: u64,
        round: u64,
    },
    Finish {
        tick: u64,
        serial: u64,
        completion: Completion,
    },
    /// The faulted executions get the ticks from `tick` on.
    Retry {
        tick: u64,
    },
    /// From an action to itself: go on with the executions that it has postponed.
    Resume,
}

pub enum PullMessage {
    /// From an output queue that the engine subscribes to.
    Offer { entry: JoinEntry, token: Token },
    /// From an output queue in a region that is interrupted.
    Withdraw { entry: JoinEntry, id: TokenId },
    /// From the activity, once all offers are in.
    Match,
}

/// Why a token stays in its output queue.
#[derive(Clone, Copy, Debug)]
pub enum WaitReason {
    PassesNoPath,
    AwaitsJoin(JoinEntry),
    Faulted,
}
