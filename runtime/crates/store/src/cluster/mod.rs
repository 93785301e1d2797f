//! A node's part in a store that several share: its lease, its shards, its fences, and its frames.
//!
//! All of it rests on the statements of [`session::Session`]. PostgreSQL implements those, and so does
//! the simulator of clusters, which therefore runs this very code.

pub mod database;
mod fence;
mod lease;
pub mod link;
mod notifications;
pub mod open;
mod recovery;
mod renewer;
pub mod session;
mod store;
mod transport;
pub mod writer;
