//! The `advm` command, a client for its nodes, and what a program needs to be a node itself.
//!
//! | module | job |
//! |---|---|
//! | `api` | [`Api`]: routes, access, admission and errors |
//! | `console` | the web console's files |
//! | `server` | listens, with or without TLS, and drains |
//! | `client` | [`Client`] and [`Worker`] |
//! | `services` | [`Services`], which does `http` actions |
//! | `telemetry` | [`Telemetry`], which exports spans |
//! | `outgoing` | what their requests share |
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
pub use cli::main;
pub use client::{Client, ClientError, Deployment, Worker};
pub use services::{ServiceError, Services};
pub use telemetry::{Telemetry, TelemetryError};
