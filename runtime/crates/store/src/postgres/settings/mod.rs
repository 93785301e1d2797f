//! The settings of a connection, written and found as libpq documents it.

pub(super) mod hosts;
mod keywords;
mod pairs;
pub(super) mod password;
mod service;
pub(super) mod sources;
mod unsupported;
mod uri;
pub(super) mod values;
