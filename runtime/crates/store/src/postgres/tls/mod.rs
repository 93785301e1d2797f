//! TLS, with the settings of libpq, and with the certificates that libpq accepts.

mod certificate;
mod chain;
pub(super) mod client;
mod files;
mod names;
pub(super) mod policy;
mod revocation;
mod verifier;
