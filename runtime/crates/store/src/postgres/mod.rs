//! The database that a cluster shares.
//!
//! A commit is one statement behind its partition's fence, so a node that freezes leaves no
//! transaction open. Only a shard's owner changes its rows, so commits don't contend.

mod calls;
mod connection;
mod connector;
mod database;
mod error;
mod listener;
mod login;
mod open;
mod partition;
mod pool;
mod queries;
mod rows;
mod schema;
mod session;
mod settings;
mod socket;
mod statement;
mod stream;
mod target;
mod tls;

pub(crate) use open::open;
