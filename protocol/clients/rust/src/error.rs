use std::time::Duration;

/// Why a call to a node failed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The client's own settings or arguments are of no use.
    #[error("{0}")]
    Invalid(String),
    /// An id or name can't be part of a URL, so nothing was sent.
    #[error("{0}")]
    BadName(String),
    /// No answer came. The call may or may not have taken effect.
    #[error("{0}")]
    Unreachable(String),
    /// The node refused the call.
    #[error("{detail}")]
    #[non_exhaustive]
    Refused {
        /// The HTTP status.
        status: u16,
        /// A stable code, such as `task_closed`.
        code: String,
        /// The cause, for people.
        detail: String,
        /// How long the answer's `Retry-After` asks the caller to wait.
        retry_after: Option<Duration>,
    },
}

impl ClientError {
    /// Whether the same call may succeed later.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::Refused { status: 408 | 429 | 502..=504, .. })
    }
}
