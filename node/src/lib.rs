//! The `advm` command, a client for its nodes, and what a program needs to be a node itself.
//!
//! Each module imports from those above it.
//!
//! | module | job |
//! |---|---|
//! | `outgoing` | what all outgoing requests share |
//! | `services` | [`Services`], which does `http` actions |
//! | `telemetry` | [`Telemetry`], which exports spans |
//! | `console` | the web console's files |
//! | `api` | [`Api`]: routes, access, admission and errors |
//! | `server` | listens, with or without TLS, and drains |
//! | `client` | [`Client`] and [`Worker`] |
//! | `cli` | a module for each command |
//!
//! The engine itself is `advm-runtime`.

mod api;
mod cli;
mod client;
mod console;
mod outgoing;
mod server;
mod services;
mod telemetry;

pub use api::{Access, AccessError, Api};
#[doc(hidden)]
pub use cli::main;
pub use client::{Client, ClientError, Deployment, Worker};
pub use services::{ServiceError, Services};
pub use telemetry::{Telemetry, TelemetryError};
