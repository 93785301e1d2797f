//! A model as its author wrote it: names and expressions, not yet checked against each other.

mod definition;
mod period;
mod read;
mod service;
mod spelling;
mod write;
mod yaml;

pub(crate) use definition::*;
pub(crate) use period::Period;
pub(crate) use read::read;
pub use service::ServiceCall;
pub(crate) use spelling::{is_identifier, one_line};
pub(crate) use write::write;
pub(crate) use yaml::{Content, Yaml, parse as parse_yaml};
