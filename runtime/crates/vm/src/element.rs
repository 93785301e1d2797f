//! What a host needs of a stable node or token engine to run it as an actor.

use crate::turn_context::TurnContext;
use advm_model::plan::Plan;

/// A stable node or a token engine of one instance.
pub trait Element: 'static {
    type Message: Send + 'static;

    /// The element with that index in the plan, before any token has come.
    fn new(plan: &Plan, index: usize) -> Self;

    fn handle(&mut self, plan: &Plan, message: Self::Message, turn: &mut TurnContext);
}
