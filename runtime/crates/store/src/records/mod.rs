//! What a store keeps. The order of these types' fields and variants is stored format: see
//! [`format`](crate::format) before you change one.

pub mod instance;
pub mod message;
pub mod page;
pub mod task;
pub mod trace;
