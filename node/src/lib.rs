//! The `advm` command, a client for its nodes, and what a program needs to be a node itself.
//!
//! Each module imports from those above it.
//!
//! | module | job |
//! |---|---|
//! | `apart` | threads for costly work |
//! | `services` | [`Services`], which does `http` actions |
//! | `telemetry` | [`Telemetry`], which exports spans |
//! | `console` | the web console's files |
//! | `api` | [`Api`]: routes, access, admission and errors |
//! | `server` | listens, with or without TLS, closes idle connections, and drains |
//! | `cli` | a module for each command |
//!
//! The engine itself is `advm-runtime`. [`Client`] and [`Worker`] come from `advm-client`, which
//! needs no engine.

mod apart;
mod api;
mod cli;
mod console;
mod server;
mod services;
mod telemetry;

pub use advm_client::{Client, ClientError, Deployment, Worker};
pub use api::{
    Api,
    access::{Access, AccessError},
};
#[doc(hidden)]
pub use cli::main;
pub use services::{ServiceError, Services};
pub use telemetry::{Telemetry, TelemetryError};
