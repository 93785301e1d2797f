//! What an instance hears from outside.

use std::sync::Arc;

use advm_protocol::Values;
use tokio::sync::oneshot;

use crate::{
    Error,
    desk::Version,
    store::{Envelope, InstanceRecord, Post},
    vm::ExecutionId,
};

pub(super) enum Mail {
    /// From the store, where it stays until the instance has committed what it led to.
    Envelope(Envelope),
    /// From a caller, who is answered after that commit.
    Request(Request, Reply),
    /// The message of a panic that this instance is to blame for.
    Breakdown(String),
}

pub(crate) enum Request {
    /// `may_exist` is false for an id that was just generated, which spares a look into the store.
    Start {
        record: Box<InstanceRecord>,
        version: Arc<Version>,
        may_exist: bool,
    },
    Complete(ExecutionId, Values),
    Command(Post),
    /// Does nothing, but is answered only after all earlier mail.
    Flush,
}

/// Whether the request took effect. It doesn't for an instance that exists already, or a result
/// that the instance doesn't wait for.
pub(super) type Reply = oneshot::Sender<Result<bool, Error>>;

impl Mail {
    pub fn is_terminate(&self) -> bool {
        matches!(
            self,
            Self::Envelope(Envelope { post: Post::Terminate(_), .. })
                | Self::Request(Request::Command(Post::Terminate(_)), _)
        )
    }
}
