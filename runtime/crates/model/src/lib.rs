//! Reads a model in the native format, checks it, and compiles each activity into the plan that
//! its instances share (section IV of the paper).
//!
//! | module | job |
//! |---|---|
//! | `diagnostic` | what is wrong with a model, and where |
//! | `format` | tells a file's format by its content |
//! | `native` | the native format: its definition, reader and writer |
//! | `expr` | CEL expressions |
//! | `schema` | JSON Schemas, for the types that a model names |
//! | `pattern` | regular expressions, for both |
//! | `budget` | the time and memory that those three may take |
//! | `plan` | checks an activity, and builds its paths, engines and join criteria |
//!
//! Programs use this crate through `advm-runtime`. What that doesn't export may change in any release.

#![allow(missing_docs, reason = "what is public here is so only for advm's own crates")]

mod budget;
pub mod diagnostic;
pub mod expr;
pub mod format;
pub mod native;
mod pattern;
pub mod plan;
mod schema;
