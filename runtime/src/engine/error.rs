use std::io;

use advm_protocol::InstanceId;

use crate::diagnostic::quoted_list;

/// Why the engine could not do what it was asked. What goes wrong inside a run is an
/// [`Outcome`](crate::Outcome) instead.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No deployed model has an activity of this name.
    #[error("no activity `{0}` is deployed")]
    UnknownActivity(String),
    /// No live instance has this id.
    #[error("there is no live instance `{0}`")]
    UnknownInstance(InstanceId),
    /// An input is missing, unknown, or of the wrong type.
    #[error("{0}")]
    BadInput(String),
    /// The activity, or one that it calls, has these tasks, and nothing could do them.
    #[error("no handler is registered for {}", quoted_list(.0))]
    MissingHandlers(Vec<String>),
    /// The engine has no room for another instance now.
    #[error("{0}")]
    Overloaded(String),
    /// The engine's threads could not start.
    #[error("the engine's threads could not start")]
    Threads(#[source] io::Error),
    /// The engine stopped before it could answer.
    #[error("the engine has stopped")]
    Stopped,
}
