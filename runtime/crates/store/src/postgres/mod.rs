//! The store that a cluster shares.
//!
//! A commit is one statement behind its partition's fence, so a node that freezes leaves no
//! transaction open. Only a shard's owner changes its rows, so commits don't contend.

mod calls;
mod connection;
mod error;
mod fence;
mod lease;
mod link;
mod notifications;
mod open;
mod partition;
mod pool;
mod queries;
mod recovery;
mod renewer;
mod rows;
mod schema;
mod statement;
mod store;
mod target;
mod tls;
mod transport;

pub(crate) use open::open;
