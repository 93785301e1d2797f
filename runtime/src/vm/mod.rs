//! The rules of execution (section V) as plain state machines, with no actors, clock or I/O.
//!
//! An instance has one [`Activity`], and a [`Part`] for each stable node and token engine. Parts
//! send each other [`Letter`]s, and leave notes for the activity on the [`Board`]. Whenever no letter
//! is under way, the host calls [`Activity::advance`].
//!
//! The host may deliver letters in any order. The result is the same, because queues are ordered by
//! their tokens' ids and not by arrival, and because all that depends on several tokens waits until
//! the letters have come to rest.

mod action;
mod activity;
mod board;
mod buffers;
mod bulk;
mod context;
mod dice;
mod migrate;
mod node;
mod outputs;
mod pull;
mod push;
mod regions;
mod resting;
mod rounds;
mod route;
mod seals;
mod signals;
mod snapshot;
mod solo;
mod token;
mod view;

pub(crate) use action::{Deadline, ExecutionId, Verdict};
pub(crate) use activity::Activity;
pub(crate) use board::{Board, Effect, Letter, Work};
pub(crate) use bulk::{Bulk, HoldsBulk, Parcel};
pub(crate) use dice::Dice;
pub(crate) use migrate::{Migrated, migrate};
pub(crate) use node::Node;
pub(crate) use outputs::BundledOutputs;
pub(crate) use pull::PullEngine;
pub(crate) use push::PushEngine;
pub(crate) use resting::resting_tokens;
pub(crate) use rounds::{Progress, STEP_LIMIT};
pub(crate) use signals::{Admission, Mailbox, SignalKey};
pub(crate) use snapshot::{NODES_PER_PAGE, Restored, SavedActivity, SavedNode, Snapshot, restore};
pub(crate) use solo::{Holding, Solo};
pub use view::TokenView;

use crate::plan::Plan;

/// A stable node or a token engine of one instance.
pub(crate) trait Part: 'static {
    type Message: Send + 'static;

    /// The part with that index in the plan, before any token has come.
    fn new(plan: &Plan, index: usize) -> Self;

    fn handle(&mut self, plan: &Plan, message: Self::Message, board: &mut Board);
}

#[cfg(test)]
mod tests;
