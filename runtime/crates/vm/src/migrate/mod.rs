//! Carries a snapshot over to another version of its activity, whole or not at all.

mod executions;
mod feeders;
pub(crate) mod migration;
mod places;
