//! The database that a cluster shares.
//!
//! A commit is one statement behind its partition's fence, so a node that freezes leaves no
//! transaction open. Only a shard's owner changes its rows, so commits don't contend.

mod calls;
mod connection;
mod database;
mod error;
mod open;
mod partition;
mod pool;
mod queries;
mod rows;
mod schema;
mod session;
mod statement;
mod target;
mod tls;

pub(crate) use open::open;
