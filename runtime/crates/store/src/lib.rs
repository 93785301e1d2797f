//! Where instances live between turns. A store only keeps records and finds them again.
//!
//! | module | job |
//! |---|---|
//! | `time`, `error`, `shard` | times, errors, and the shard that an id belongs to |
//! | `format`, `compression` | each record type's format version, and LZ4 blocks |
//! | `records` | what is stored: instances, messages and tasks |
//! | `batch` | the writes of one commit |
//! | `journal` | a compact row for the writes that every step makes |
//! | `membership` | a cluster's nodes and their shards |
//! | `contract` | what every store does, split by who calls it |
//! | `cluster` | a node's lease, shards and frames, on any database that nodes share |
//! | `memory`, `sqlite`, `postgres` | the three stores |
//! | `open` | chooses one by its URL |
//!
//! Programs use this crate through `advm-runtime`. What that doesn't export may change in any release.

#![allow(missing_docs, reason = "what is public here is so only for advm's own crates")]

pub mod batch;
pub mod cluster;
mod compression;
pub mod contract;
pub mod error;
pub mod format;
pub mod journal;
pub mod membership;
pub mod memory;
pub mod open;
#[cfg(feature = "postgres")]
mod postgres;
pub mod records;
pub mod shard;
#[cfg(feature = "sqlite")]
mod sqlite;
pub mod time;
