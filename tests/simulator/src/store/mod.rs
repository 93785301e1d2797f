//! The stand-in for a database. Its tables and statements follow PostgreSQL's schema, and it keeps
//! records as the same bytes. The suite holds it to the same contract as the real stores.
//!
//! | module | job |
//! |---|---|
//! | `tables`, `writes`, `reads` | the rows of instances, and what commits and reads do with them |
//! | `members` | leases, fences, shards and frames |
//! | `server` | all of that data, and failover |
//! | `wire`, `connection` | one node's way to the server, and what goes wrong on it |
//! | `queries`, `partition`, `session` | the store's traits |
//! | `shared`, `private` | a store for a cluster, as on PostgreSQL, or for one node, as on SQLite |

mod connection;
mod members;
mod partition;
pub mod private;
mod queries;
mod reads;
pub mod server;
mod session;
pub mod shared;
pub mod tables;
pub mod wire;
mod writes;
