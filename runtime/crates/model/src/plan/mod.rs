//! The paper's construction (section IV): an activity compiled into stable nodes, queues, paths and
//! token engines. It is built once and shared by all instances, and it only holds valid activities.
//!
//! Paths are not listed, because 400 decisions in a row have 2^400 of them. They stay folded in the
//! acyclic graph of control nodes, where a path's pass rule is the guards along it.

mod activity;
mod construct;
mod criterion;
mod edges;
mod explain;
mod ids;
mod queues;
mod stable;
mod task;
mod types;

pub use activity::{Parameter, Plan, Program, Region};
pub use construct::{Compiled, TYPE_MISMATCH, compile, compile_text};
pub use criterion::{And, JoinCriterion, JoinEntry, Key};
pub use edges::{ControlKind, ControlNode, Edge, Guard, Source, Target};
pub use explain::explain;
pub use ids::{ControlId, EdgeId, NodeId, PullEngineId, QueueId, RegionId, TermId};
pub use queues::{InputQueue, OutputQueue, Pin};
pub use stable::{Action, Behavior, Call, Role, StableNode, Timer};
pub use task::{ANSWER_PIN, CHOICE_INPUT, TaskInfo};
pub use types::Type;
