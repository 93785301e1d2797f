//! A model as its author wrote it: names and expressions, not yet checked against each other.

mod definition;
mod moment;
mod ordered;
mod period;
mod read;
mod service;
mod spelling;
mod write;
#[cfg(test)]
mod write_tests;
mod yaml;

pub use definition::*;
pub use moment::parse_moment;
pub use ordered::OrderedJson;
pub use period::Period;
pub use read::{read, read_stored};
pub use service::ServiceCall;
pub use spelling::{is_identifier, one_line};
pub use write::write;
pub use yaml::{Content, Yaml, parse as parse_yaml};
