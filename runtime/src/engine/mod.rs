//! The embedding API.

pub(crate) mod api;
mod assemble;
pub(crate) mod builder;
mod inner;
pub(crate) mod instance;
pub mod messages;
mod nodes;
mod start;
mod steering;
#[cfg(test)]
mod tests;
mod workers;
