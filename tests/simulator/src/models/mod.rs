//! The models that a run deploys. They are generated as trees of blocks, each of which takes a number
//! and gives one. So the right result of an instance can be computed without the engine.

pub mod block;
pub mod catalog;
mod generate;
mod render;
