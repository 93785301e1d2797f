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
//! | `trace` | [`TraceContext`], [`Span`] and [`Tracer`] |
//! | `store` | the store contract, in memory, on SQLite and on PostgreSQL |
//! | `recording` | turns an instance's events into spans |
//! | `error` | [`Error`] |
//! | `desk` | the store's one writer: commits, tasks, timers and history |
//! | `actors` | an actix actor for each instance, stable node and token engine; requests across a cluster |
//! | `engine` | [`Engine`] and [`Instance`] |

mod actors;
mod desk;
mod engine;
mod error;
mod recording;
mod store;
mod trace;

pub use advm_load::{Activity, Field, Loader, Model, ModelError};
#[doc(hidden)]
pub use advm_load::{NodeOutline, Outline};
pub use advm_model::diagnostic::{Diagnostic, Severity};
pub use advm_model::native::ServiceCall;
pub use advm_model::plan::TaskInfo;
pub use advm_protocol::{
    Cause, Deployed, Element, Event, EventKind, Fault, HistoryEntry, HistoryPage, InstanceFilter,
    InstanceId, InstancePage, InstanceState, Migration, MigrationReport, NodeState, OfferedTask,
    Outcome, Poll, Producer, SignalReceipt, SignalStatus, Status, StuckAt, TaskError, Value,
    ValueError, Values,
};
#[cfg(feature = "draw")]
pub use advm_tools::draw::{DrawError, Drawing};
pub use advm_tools::simulate::{
    ActionFigures, Bottleneck, Overwhelmed, PoolFigures, Simulation, SimulationReport, Spread,
};
pub use advm_vm::TokenView;
pub use desk::{OpenTask, Task, TaskQueue};
pub use engine::{Contents, Engine, EngineBuilder, Instance, ModelPage, StoredActivity, messages};
pub use error::Error;
pub use trace::{Attribute, Span, SpanEvent, TraceContext, Tracer};
