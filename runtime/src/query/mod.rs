//! Reads that need no instance's actor. None runs on a partition's thread, or holds up a commit.

pub(crate) mod contents;
pub(crate) mod instances;
pub(crate) mod models;
pub(crate) mod paging;
pub(crate) mod stored_models;
pub(crate) mod tasks;
pub(crate) mod watch;
