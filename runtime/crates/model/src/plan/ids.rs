//! Indexes into the lists of a plan.

pub type NodeId = usize;
pub type ControlId = usize;
pub type EdgeId = usize;
/// An output queue. It also identifies that queue's push engine.
pub type QueueId = usize;
pub type PullEngineId = usize;
/// A term of one pull engine's join criterion.
pub type TermId = usize;
pub type RegionId = usize;
