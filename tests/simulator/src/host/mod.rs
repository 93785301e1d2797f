//! The machines on which nodes run, and the network over which clients reach them.

mod gate;
pub mod machine;
pub mod network;
pub mod process;
