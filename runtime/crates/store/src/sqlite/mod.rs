//! The store in one SQLite file, with a write-ahead log and a sync for every transaction.
//!
//! Partitions encode their batches themselves. One thread writes them, and all that wait for it share
//! a transaction. Reads have threads and connections of their own.

mod files;
mod lock;
mod partition;
mod queries;
mod readers;
mod recovery;
mod rows;
mod schema;
mod store;
mod writer;
mod writes;

pub(crate) use store::SqliteStore;
