//! Runs whole clusters of advm on one thread, in virtual time, under faults that a seed fixes.
//!
//! The actors, partitions, routing and membership are the product's own code. The store, the clocks,
//! randomness and the network are stand-ins. `docs/simulator.md` describes a run.
//!
//! | module | job |
//! |---|---|
//! | `world` | the seed's random numbers, clocks, and the timeline |
//! | `store` | the stand-in for the database |
//! | `host` | machines, processes and threads, and the clients' network |
//! | `models` | generated models, and their right results |
//! | `users` | clients, workers, handlers and an operator |
//! | `faults` | what goes wrong with nodes and the database |
//! | `checks` | the promises, against what the users saw |
//! | `scenario`, `run`, `report` | one run from its set-up to its result |

#![allow(missing_docs, reason = "it serves only this project's tests")]

mod checks;
mod faults;
mod host;
mod models;
pub mod report;
pub mod run;
mod scenario;
pub mod store;
mod users;
pub mod world;
