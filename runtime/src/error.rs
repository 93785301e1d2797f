use advm_protocol::InstanceId;
use advm_store::error::StoreError;

use advm_model::diagnostic::quoted_list;

/// Why the engine could not do what it was asked. What goes wrong inside a run is an
/// [`Outcome`](crate::Outcome) instead.
#[derive(Clone, Debug, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Error {
    /// No deployed model has an activity of this name.
    #[error("no activity `{0}` is deployed")]
    UnknownActivity(String),
    /// The store has no instance with this id.
    #[error("there is no instance `{0}`")]
    UnknownInstance(InstanceId),
    /// The store has no task with this id.
    #[error("there is no task `{0}`")]
    UnknownTask(String),
    /// An input is missing, unknown or of the wrong type, or another argument is out of range.
    #[error("{0}")]
    BadInput(String),
    /// A task's result doesn't fit its pins. The task stays open.
    #[error("{0}")]
    BadOutput(String),
    /// An instance with this id exists, with another activity or other inputs.
    #[error("the instance `{0}` exists, with another activity or other inputs")]
    IdConflict(InstanceId),
    /// The task was cancelled, has failed, or is already done.
    #[error("{0}")]
    TaskClosed(String),
    /// That attempt at the task is over.
    #[error("{0}")]
    StaleAttempt(String),
    /// The activity, or one that it calls, has these tasks, and nothing could do them.
    #[error("no handler is registered for {}", quoted_list(.0))]
    MissingHandlers(Vec<String>),
    /// The engine has no room for more now.
    #[error("{0}")]
    Overloaded(String),
    /// The engine's store could not be opened, or its threads could not start.
    #[error("{0}")]
    Startup(String),
    /// The node that holds the instance can't be reached, or no node holds it. The request may have
    /// taken effect. Try again later.
    #[error("{0}")]
    Unavailable(String),
    /// The store failed, as on a full disk. Try again later. SQLite has kept nothing of the request,
    /// but PostgreSQL may have, if it was the connection that failed.
    #[error("the store failed: {0}")]
    Store(String),
    /// Something in the store can't be read.
    #[error("a stored record can't be read: {0}")]
    Damaged(String),
    /// The engine stopped before it could answer.
    #[error("the engine has stopped")]
    Stopped,
    /// The instance has completed or was terminated, and takes no signal or migration.
    #[error("the instance `{0}` has ended")]
    InstanceEnded(InstanceId),
    /// Too many signals wait in the instance already.
    #[error("{0}")]
    TooManySignals(String),
    /// No model of this version is deployed.
    #[error("no model has the version `{0}`")]
    UnknownVersion(String),
    /// These are the reasons why the instance can't be migrated. It is as it was.
    #[error("{}", .0.join("; "))]
    MigrationRefused(Vec<String>),
    /// The instance stands still, and this command can't help it: it has failed and gets a resume,
    /// for example. The text says what can.
    #[error("{0}")]
    WrongStatus(String),
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Unavailable(cause) => Self::Store(cause),
            StoreError::Unreadable(cause) => Self::Damaged(cause),
        }
    }
}
