//! A partition: some shards, with their own thread, commits, task queues and timers. A node has one
//! for each core, and an instance's shard fixes its partition, so a turn and its commit stay on one
//! thread.
//!
//! Everything that a partition does to an instance happens to that instance's rows in its cache, and
//! goes into the open transaction. While one transaction is being stored, the next one fills. Nothing
//! is answered, delivered or handed out before its transaction is stored.
//!
//! | module | job |
//! |---|---|
//! | `job`, `handle` | what a partition is asked, and the way to ask it |
//! | `matcher`, `cascades`, `shared` | what the partitions of a node share |
//! | `cache`, `task_queue`, `lanes`, `transaction`, `state` | what a partition keeps in memory |
//! | `outbox`, `tasks`, `commit` | changes that go into the open transaction |
//! | `delivery`, `intake` | messages and requests on their way to an instance |
//! | `dispatch`, `handlers` | tasks on their way to workers and handlers |
//! | `checkpoint`, `effects` | what closes a transaction, and what follows once it is stored |
//! | `reads`, `loading` | reads from the store, none of which holds up a commit |
//! | `eviction`, `maintenance` | what a partition does unasked |
//! | `host` | the partition as its instances' actors see it |
//! | `committer`, `thread` | the loop of one epoch, and the life of the thread |

mod cache;
pub(crate) mod cascades;
mod checkpoint;
mod commit;
mod committer;
mod delivery;
mod dispatch;
mod effects;
mod eviction;
pub(crate) mod handle;
mod handlers;
mod host;
mod intake;
pub(crate) mod job;
mod lanes;
mod loading;
mod maintenance;
pub(crate) mod matcher;
mod outbox;
mod pacing;
mod reads;
pub(crate) mod shared;
mod state;
mod task_queue;
mod tasks;
pub(crate) mod thread;
mod transaction;
