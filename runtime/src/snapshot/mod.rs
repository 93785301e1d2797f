//! Lays a snapshot out in pages, so that a commit writes only what its turns have changed.
//! `advm_store::records::page` says which page holds what.

mod completions;
mod large_values;
pub(crate) mod layout;
pub(crate) mod signal_flow;
