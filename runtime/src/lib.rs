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
//! All are private, and each imports from those above it. Models, the paper's rules, stores and importers
//! are crates of their own, under `crates/`.
//!
//! | module | job |
//! |---|---|
//! | `error` | [`Error`] |
//! | `panic` | a panic's message |
//! | `environment` | the clock, randomness and threads, which a simulation can replace |
//! | `clock` | the time of day, real or virtual |
//! | `health` | whether the node can take work |
//! | `metrics` | what Prometheus reads |
//! | `trace` | [`Span`] and [`Tracer`]; turns an instance's events into spans |
//! | `version` | a deployed model, compiled |
//! | `task` | [`Task`], and how a handler is run |
//! | `task_errors` | what a late report on a task is told |
//! | `request` | what callers ask of an instance |
//! | `settings` | what an engine was built with |
//! | `snapshot` | an instance's state as stored pages |
//! | `history` | an instance's events as stored text |
//! | `query` | reads that change nothing |
//! | `actors` | an actix actor for each instance, stable node and token engine |
//! | `partition` | a share of the shards, with its own thread, commits, task queues and timers |
//! | `local` | one node's partitions, and their supervisor |
//! | `cluster` | calls between nodes |
//! | `router` | takes a request to its instance, on whichever node |
//! | `remote_tasks` | lets handlers do other nodes' tasks |
//! | `engine` | [`Engine`] and [`Instance`] |
//! | `fuzzing` | opens private decoders to `tests/fuzz`, and exists only in its builds |

mod actors;
mod clock;
mod cluster;
mod engine;
mod environment;
mod error;
#[cfg(fuzzing)]
pub mod fuzzing;
mod health;
mod history;
mod local;
mod metrics;
mod panic;
mod partition;
mod query;
mod remote_tasks;
mod request;
mod router;
mod settings;
mod snapshot;
mod task;
mod task_errors;
mod trace;
mod version;

pub use advm_load::{Activity, Field, Loader, Model, ModelError};
#[doc(hidden)]
pub use advm_load::{NodeOutline, Outline};
pub use advm_model::diagnostic::{Diagnostic, Severity};
pub use advm_model::native::ServiceCall;
pub use advm_model::plan::TaskInfo;
pub use advm_protocol::{
    Cause, Deployed, Element, Event, EventKind, Fault, HistoryEntry, HistoryPage, InstanceFilter,
    InstanceId, InstancePage, InstanceState, Migration, MigrationReport, NodeState, OfferedTask,
    Outcome, Poll, Producer, SignalReceipt, SignalStatus, SignalWarning, Status, StuckAt,
    TaskError, TraceContext, Value, ValueError, Values,
};
#[cfg(feature = "draw")]
pub use advm_tools::draw::{DrawError, Drawing};
pub use advm_tools::simulate::{
    ActionFigures, Bottleneck, Overwhelmed, PoolFigures, Simulation, SimulationReport, Spread,
};
pub use advm_vm::TokenView;
pub use engine::{api::Engine, builder::EngineBuilder, instance::Instance, messages};
#[doc(hidden)]
pub use environment::{Arbiter, Environment};
pub use error::Error;
pub use query::{
    contents::Contents,
    stored_models::{ModelPage, StoredActivity},
    tasks::{OpenTask, TaskQueue},
};
pub use task::Task;
pub use trace::span::{Attribute, Span, SpanEvent, Tracer};
