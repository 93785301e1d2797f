//! Carries a snapshot over to another version of its activity, whole or not at all.

mod executions;
mod feeders;
mod flow;
mod forecast;
pub(crate) mod migration;
mod places;
mod reach;
mod repeats;
mod stock;
mod stranding;
