//! One node, without regard to others: its partitions, and the supervisor that begins their epochs.

pub(crate) mod node;
pub(crate) mod polls;
pub(crate) mod results;
pub(crate) mod supervisor;
