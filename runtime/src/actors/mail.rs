//! What an instance hears from outside.

use std::sync::Arc;

use advm_protocol::{Migration, Values};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::{Services, errand::Answer, handlers::Report};
use crate::{
    Error,
    desk::Version,
    store::{Envelope, InstanceRecord, Post, Signal, Tenure},
};
use advm_vm::ExecutionId;

pub(super) enum Mail {
    /// From the store, where it stays until the instance has committed what it led to.
    Envelope(Envelope, Tenure),
    /// From a caller, who is answered after that commit.
    Request(Request, Reply),
    /// The message of a panic that this instance is to blame for.
    Breakdown(String),
}

/// Part of an `Errand`, and bound by its rules.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Request {
    Start {
        record: Box<InstanceRecord>,
        /// Its holder fills it in.
        #[serde(skip)]
        version: Option<Arc<Version>>,
        /// Whether its id was just generated, which spares a look into the store.
        #[serde(skip)]
        is_fresh: bool,
    },
    Complete(ExecutionId, Values),
    Command(Post),
    /// Does nothing, but is answered only after all earlier mail.
    Flush,
    Signal(Signal),
    Migrate {
        /// It always names its version.
        migration: Migration,
        /// Its holder fills it in.
        #[serde(skip)]
        version: Option<Arc<Version>>,
    },
    /// For a store that is given no snapshots.
    Snapshot,
}

pub(super) enum Reply {
    Caller(oneshot::Sender<Result<Answer, Error>>),
    /// Nobody waits, so that a handler costs its runtime one wake-up and not two.
    Handler(Box<Report>),
}

impl Reply {
    pub fn send(self, services: &Arc<Services>, answer: Result<Answer, Error>) {
        match self {
            Self::Caller(caller) => _ = caller.send(answer),
            Self::Handler(_) if answer.is_ok_and(|answer| answer.took_effect()) => {}
            Self::Handler(report) => report.hand_in_again(services),
        }
    }
}

impl Mail {
    pub fn is_terminate(&self) -> bool {
        matches!(
            self,
            Self::Envelope(Envelope { post: Post::Terminate(_), .. }, _)
                | Self::Request(Request::Command(Post::Terminate(_)), _)
        )
    }
}
