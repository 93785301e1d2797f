//! Loads a model from a file of any format, and gives it out as the public [`Model`].
//!
//! | module | job |
//! |---|---|
//! | `error` | [`ModelError`] |
//! | `size` | refuses a model that would take gigabytes |
//! | `loaded` | a loaded file: its definition, plans and warnings |
//! | `lookalikes` | warns of invisible characters in names |
//! | `imported` | compiles another tool's file, and leaves out the activities that can't run |
//! | `source` | decodes a file's bytes, and picks the reader for its format |
//! | `outline` | describes an activity for a user interface |
//! | `activity` | [`Activity`] |
//! | `model` | [`Model`] and [`Loader`] |
//!
//! Programs use this crate through `advm-runtime`. What that doesn't export may change in any release.

mod activity;
mod error;

#[cfg(feature = "import")]
mod imported;
mod loaded;
mod lookalikes;
mod model;
mod outline;
mod size;
mod source;

pub use activity::Activity;
pub use error::ModelError;
pub use model::{Loader, Model};
pub use outline::{Field, NodeOutline, Outline};
