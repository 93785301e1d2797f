//! What an action does with its tokens (section V.E): the life of its executions.

pub(crate) mod finish;
mod outcome;
mod perform;
pub(crate) mod start;
mod step;
