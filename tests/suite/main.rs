//! advm as its users meet it: through the binary and the embedding API. One binary, to link once.

mod as_written;
#[cfg(unix)]
mod bench;
#[cfg(unix)]
mod cluster;
mod command_line;
mod conformance;
#[cfg(unix)]
mod console;
mod constructs;
mod corpus;
mod diagnostics;
mod drawing;
mod hangs;
#[cfg(unix)]
mod help;
mod import;
#[cfg(unix)]
mod isolation;
mod layers;
#[cfg(unix)]
mod mesh;
mod mutation;
#[cfg(unix)]
mod node;
mod restart;
mod scale;
mod schema;
mod semantics;
mod simulated_clusters;
mod simulation;
#[cfg(unix)]
mod store_contract;
mod supervision;
mod support;
mod tasks;
#[cfg(unix)]
mod telemetry;
#[cfg(unix)]
mod terminal;
mod theorem;
#[cfg(unix)]
mod upgrade;
#[cfg(unix)]
mod worker;
