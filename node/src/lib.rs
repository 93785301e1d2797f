//! The `advm` command. To run activities inside your own program, use `advm-runtime`.

mod cli;

pub use cli::main;
