//! The data that advm's parts exchange. Nothing here does I/O.
//!
//! Each module imports from those above it.
//!
//! | module | holds |
//! |---|---|
//! | `value`, `values` | JSON within the engine's limits, alone and by name |
//! | `text` | the decoding of files as people save them |
//! | `time` | how times and durations are written |
//! | `id` | instance ids |
//! | `outcome` | how an instance stands |
//! | `event` | what an instance did |
//! | `api` | what the engine and the HTTP API answer |
//! | `steering` | signals and migrations, as callers see them |
//! | `poll`, `task_error` | what a worker asks for, and how it reports a failure |
//! | `trace_context` | a place in a trace |
//! | `codec` | the versioned bytes of a store |
//!
//! Programs that embed the engine use these types through `advm-runtime`, and clients through
//! `advm-client`. What is hidden from this documentation serves advm's own crates, and may change in
//! any release.

mod api;
#[doc(hidden)]
pub mod codec;
mod event;
mod id;
mod outcome;
mod poll;
mod steering;
mod task_error;
mod text;
mod time;
mod trace_context;
mod value;
mod values;

pub use api::{
    Deployed, HistoryEntry, HistoryPage, InstanceFilter, InstancePage, InstanceState, NodeState,
    OfferedTask,
};
pub use event::{Element, Event, EventKind, Producer};
pub use id::InstanceId;
pub use outcome::{Cause, Fault, Outcome, Status, StuckAt};
pub use poll::Poll;
pub use steering::{Migration, MigrationReport, SignalReceipt, SignalStatus, SignalWarning};
#[doc(hidden)]
pub use task_error::AttemptFailure;
pub use task_error::TaskError;
#[doc(hidden)]
pub use text::{DecodeError, belies_its_declaration, decode_text, decode_text_or};
#[doc(hidden)]
pub use time::{parse_duration, rfc3339};
pub use trace_context::TraceContext;
pub use value::{Value, error::ValueError};
#[doc(hidden)]
pub use value::{
    error::MAX_STRUCTURE_BYTES,
    json_text::parse_document,
    memory::{memory_in_large_values, structure_bytes},
};
pub use values::Values;
