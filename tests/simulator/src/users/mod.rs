//! Those who use the cluster, and their own record of what it has told them.

pub mod clients;
pub mod commands;
pub mod context;
pub mod handlers;
pub mod ledger;
pub mod operator;
pub mod workers;
