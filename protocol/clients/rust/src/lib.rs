//! A [`Client`] for an advm node's HTTP API, and a [`Worker`] that does the node's tasks.
//!
//! It holds no engine and no store. With the feature `opentelemetry`, requests continue the trace of
//! the current `tracing` span.
//!
//! ```no_run
//! use advm_client::{Client, ClientError, Values, Worker};
//!
//! async fn work() -> Result<(), ClientError> {
//!     let client = Client::new("http://127.0.0.1:7420")?;
//!     let worker = Worker::new(client).handler("echo", async |inputs: Values, _task| Ok(inputs));
//!     worker.run(std::future::pending()).await
//! }
//! ```

mod attempt;
mod client;
mod error;
#[doc(hidden)]
pub mod outgoing;
mod poll;
mod retry;
mod route;
mod scheduler;
mod worker;

pub use advm_protocol::{
    Cause, Deployed, Element, EventKind, Fault, HistoryEntry, HistoryPage, InstanceFilter,
    InstanceId, InstancePage, InstanceState, Migration, MigrationReport, NodeState, OfferedTask,
    Poll, Producer, SignalReceipt, SignalStatus, SignalWarning, Status, StuckAt, TaskError,
    TraceContext, Value, ValueError, Values,
};
pub use client::{Client, Deployment};
pub use error::ClientError;
pub use worker::Worker;
