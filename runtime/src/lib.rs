//! Runs UML activity diagrams on actors, inside your program.
//!
//! ```
//! use advm_runtime::{Engine, Model};
//! use serde::{Deserialize, Serialize};
//!
//! const MODEL: &str = "
//! activities:
//!   Greet:
//!     inputs: { name: string }
//!     outputs: [greeting]
//!     nodes: { write: { task: greet } }
//!     edges: [name -> write.name, write.greeting -> greeting]
//! ";
//!
//! #[derive(Serialize, Deserialize)]
//! struct Guest { name: String }
//! #[derive(Serialize, Deserialize)]
//! struct Welcome { greeting: String }
//!
//! #[tokio::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let engine = Engine::builder()
//!         .handler("greet", |guest: Guest| async move {
//!             Ok(Welcome { greeting: format!("Hello, {}", guest.name) })
//!         })
//!         .build()
//!         .await?;
//!     engine.deploy(&Model::parse("greet.yaml", MODEL)?).await?;
//!     let instance = engine.start("Greet", Guest { name: "world".into() }).await?;
//!     let welcome: Welcome = instance.wait().await?.outputs.to()?;
//!     assert_eq!(welcome.greeting, "Hello, world");
//!     Ok(())
//! }
//! ```
//!
//! What is hidden from this documentation serves `advm-node`, and may change in any release.
//!
//! # The crate's modules
//!
//! All are private, and each imports from those above it. A model goes the way
//! `import → model → plan → vm → actors → engine`.
//!
//! | module | job |
//! |---|---|
//! | `diagnostic` | what is wrong with a model, and where |
//! | `model` | the native format: its definition, reader and writer |
//! | `expr` | CEL expressions |
//! | `plan` | checks an activity, and builds its paths, engines and join criteria |
//! | `vm` | the rules of nodes and engines, as state machines without I/O |
//! | `analysis` | finds hangs, on `vm` without actors |
//! | `format` | tells a file's format by its content |
//! | `import` | reads a UML tool's file, and repairs it into a model |
//! | `load` | [`Model`]: from a file to its plans |
//! | `draw` | makes pictures |
//! | `simulate` | gives statistics, on `vm` without actors |
//! | `trace` | [`TraceContext`], [`Span`] and [`Tracer`] |
//! | `store` | the store contract, in memory, on SQLite and on PostgreSQL |
//! | `recording` | turns an instance's events into spans |
//! | `error` | [`Error`] |
//! | `desk` | the store's one writer: commits, tasks, timers and history |
//! | `actors` | an actix actor for each instance, stable node and token engine; requests across a cluster |
//! | `engine` | [`Engine`] and [`Instance`] |

mod actors;
mod analysis;
mod desk;
mod diagnostic;
#[cfg(feature = "draw")]
mod draw;
mod engine;
mod error;
mod expr;
mod format;
#[cfg(feature = "import")]
mod import;
mod load;
mod model;
mod plan;
mod recording;
mod simulate;
mod store;
mod trace;
mod vm;

pub use advm_protocol::{
    Cause, Deployed, Element, Event, EventKind, Fault, HistoryEntry, HistoryPage, InstanceFilter,
    InstanceId, InstancePage, InstanceState, Migration, MigrationReport, NodeState, OfferedTask,
    Outcome, Producer, SignalReceipt, SignalStatus, Status, StuckAt, Value, ValueError, Values,
};
pub use desk::{OpenTask, Task, TaskError, TaskQueue};
pub use diagnostic::{Diagnostic, Severity};
#[cfg(feature = "draw")]
pub use draw::{DrawError, Drawing};
pub use engine::{
    Contents, Engine, EngineBuilder, Instance, ModelPage, Poll, StoredActivity, messages,
};
pub use error::Error;
pub use load::{Activity, Field, Loader, Model, ModelError};
#[doc(hidden)]
pub use load::{NodeOutline, Outline};
pub use model::ServiceCall;
pub use plan::TaskInfo;
pub use simulate::{
    ActionFigures, Bottleneck, Overwhelmed, PoolFigures, Simulation, SimulationReport, Spread,
};
pub use trace::{Attribute, Span, SpanEvent, TraceContext, Tracer};
pub use vm::TokenView;
