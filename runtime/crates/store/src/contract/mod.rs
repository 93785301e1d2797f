//! What every store does, split by who calls it.
//!
//! | trait | caller |
//! |---|---|
//! | [`store::Store`] | the engine, which begins and ends epochs |
//! | [`partition::PartitionStore`] | one partition, during one epoch |
//! | [`queries::Queries`] | anybody who only looks |
//! | [`cluster::ClusterQueries`] | the routing between nodes |
//!
//! No call blocks its thread. A read sees all that was committed before it began.

pub mod cluster;
pub mod partition;
pub mod queries;
pub mod rows;
pub mod store;
