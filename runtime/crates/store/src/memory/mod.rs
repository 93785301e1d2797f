//! The store that lasts as long as its process. It keeps records as they are, without encoding them.

mod partition;
mod queries;
mod store;
mod tables;

pub use store::MemoryStore;
