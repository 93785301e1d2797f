//! The rules of execution (section V) as plain state machines, with no actors, clock or I/O.
//!
//! An instance has one [`Activity`], and a [`Element`] for each stable node and token engine. Parts
//! send each other [`Message`]s, and leave notes for the activity on the [`TurnContext`]. Whenever no letter
//! is under way, the host calls [`Activity::advance`].
//!
//! The host may deliver letters in any order. The result is the same, because queues are ordered by
//! their tokens' ids and not by arrival, and because all that depends on several tokens waits until
//! the letters have come to rest.
//!
//! Programs use this crate through `advm-runtime`. What that doesn't export may change in any release.

#![allow(missing_docs, reason = "what is public here is so only for advm's own crates")]

mod action;
mod activity;
pub mod analysis;
mod board;
mod buffers;
mod bulk;
mod context;
mod migrate;
mod node;
mod outputs;
mod pull;
mod push;
mod regions;
mod resting;
mod rng;
mod rounds;
mod route;
mod seals;
mod send_window;
mod signals;
mod snapshot;
mod solo;
mod token;
mod view;
mod work;

pub use action::{Completion, Deadline, ExecutionId};
pub use activity::{Activity, WaitingCompletion};
pub use board::{Effect, Message, TurnContext, Work};
pub use bulk::{HoldsLargeValues, LargeValue, ValuePlace};
pub use migrate::{Migrated, migrate};
pub use node::Node;
pub use outputs::SegmentedOutputs;
pub use pull::PullEngine;
pub use push::PushEngine;
pub use resting::resting_tokens;
pub use rng::SeededRng;
pub use rounds::{Progress, STEP_LIMIT};
pub use send_window::SendWindow;
pub use signals::{Admission, SignalKey, SignalQueues};
pub use snapshot::{NODES_PER_PAGE, Restored, SavedActivity, SavedNode, Snapshot, restore};
pub use solo::{Holding, Solo};
pub use view::TokenView;

use advm_model::plan::Plan;

/// A stable node or a token engine of one instance.
pub trait Element: 'static {
    type Message: Send + 'static;

    /// The part with that index in the plan, before any token has come.
    fn new(plan: &Plan, index: usize) -> Self;

    fn handle(&mut self, plan: &Plan, message: Self::Message, board: &mut TurnContext);
}

// A host may move an instance to another thread whenever no message is under way.
const _: () = {
    const fn assert_send<T: Send>() {}
    assert_send::<Activity>();
    assert_send::<TurnContext>();
    assert_send::<Node>();
    assert_send::<PushEngine>();
    assert_send::<PullEngine>();
};

#[cfg(test)]
mod host_tests;
#[cfg(test)]
mod tests;
