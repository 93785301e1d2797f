//! The rules of execution (section V) as plain state machines, with no actors, clock or I/O.
//!
//! An instance has one [`Activity`], and an [`Element`] for each stable node and token engine.
//! Elements send each other [`Message`]s, and share a [`TurnContext`] with the activity. Whenever no
//! message is under way, the host calls [`Activity::advance`].
//!
//! The host may deliver messages in any order. The result is the same, because queues are ordered by
//! their tokens' ids and not by arrival, and because all that depends on several tokens waits until
//! no message is under way.
//!
//! Programs use this crate through `advm-runtime`. What that doesn't export may change in any
//! release.

#![allow(missing_docs, reason = "what is public here is so only for advm's own crates")]

mod action;
mod activity;
pub mod analysis;
mod buffers;
mod clean_segments;
mod dispatch;
mod effect;
mod element;
mod execution;
mod executions;
mod expansion;
mod fit;
mod large_value;
mod message;
mod migrate;
mod node;
mod node_saving;
mod outputs;
mod pull;
mod push;
mod regions;
mod resting;
mod restore;
mod rng;
mod rounds;
mod route;
mod segment;
mod send_window;
mod signals;
mod snapshot;
mod solo;
mod state;
mod token;
mod turn_context;
mod variables;
mod view;
mod work;

pub use activity::Activity;
pub use effect::{Deadline, Effect, Work};
pub use element::Element;
pub use execution::{Completion, ExecutionId, WaitingCompletion};
pub use large_value::{HoldsLargeValues, LargeValue, ValuePlace};
pub use message::Message;
pub use migrate::migration::{Migrated, migrate};
pub use node::Node;
pub use outputs::SegmentedOutputs;
pub use pull::engine::PullEngine;
pub use push::PushEngine;
pub use resting::resting_tokens;
pub use restore::{Restored, restore};
pub use rng::SeededRng;
pub use rounds::{Progress, STEP_LIMIT};
pub use send_window::SendWindow;
pub use signals::{Admission, SignalKey, SignalQueues};
pub use snapshot::{NODES_PER_PAGE, SavedActivity, SavedNode, Snapshot};
pub use solo::{Holding, Solo};
pub use turn_context::TurnContext;
pub use view::TokenView;

#[cfg(test)]
mod fit_tests;
#[cfg(test)]
mod host_tests;
#[cfg(test)]
mod segment_tests;
#[cfg(test)]
mod tests;
