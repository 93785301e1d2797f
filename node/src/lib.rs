//! The `advm` command, and a Rust client for the nodes that it serves.
//!
//! | module | job |
//! |---|---|
//! | `api` | the HTTP API: routes, access, admission and errors |
//! | `server` | listens, with or without TLS, and drains |
//! | `client` | [`Client`] and [`Worker`] |
//! | `cli` | a module for each command |
//!
//! To run activities inside your own program, use `advm-runtime`.

mod api;
mod cli;
mod client;
mod server;

pub use cli::main;
pub use client::{Client, ClientError, Deployment, Worker};

/// rustls wants a process to choose its cryptography once. A host's earlier choice stands.
fn choose_cryptography() {
    _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
}
