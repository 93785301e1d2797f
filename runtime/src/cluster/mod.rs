//! Makes any node good for any request, although each instance has one owner.
//!
//! | module | job |
//! |---|---|
//! | `rpc` | calls from node to node, through the database |
//! | `demand`, `locator` | which nodes have tasks, and which need help with them |
//! | `affinity` | where new instances go |
//! | `serving` | answers other nodes' calls |
//! | `records` | tells those who wait here of other nodes' commits |
//! | `member` | this node as a member: it routes requests to their owners |
//! | `fuzzing` | opens the frames to `tests/fuzz`, and exists only in its builds |

mod affinity;
mod demand;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
pub(crate) mod locator;
pub(crate) mod member;
mod records;
mod rpc;
mod serving;
