//! What every handler is given.

use std::{sync::Arc, time::Duration};

use advm_runtime::{Engine, Instance};
use axum::{Json, extract::State};
use tokio_util::sync::CancellationToken;

use super::{
    admission::{Admission, compute},
    extract::{Id, Length},
    plain_inputs::PlainInputs,
    problem::Problem,
};

pub(super) type Shared = State<Arc<Node>>;
pub(super) type Reply<T> = Result<Json<T>, Problem>;

pub(super) struct Node {
    pub engine: Engine,
    pub admission: Arc<Admission>,
    pub trace_url: Option<String>,
    pub draining: CancellationToken,
    pub plain_inputs: PlainInputs,
}

impl Node {
    pub async fn instance(&self, Id(id): Id) -> Result<Instance, Problem> {
        Ok(self.engine.instance(&id.as_str().into()).await?)
    }

    /// Resolves after `wait`, or as soon as the node begins to drain.
    pub async fn timeout(&self, wait: Duration) {
        _ = tokio::time::timeout(wait.min(Length::LONGEST_WAIT), self.draining.cancelled()).await;
    }

    /// Runs a check or a drawing, which may take a core for seconds. One runs at a time.
    pub async fn inspect<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Problem> {
        Ok(compute(&self.admission.inspectors, work).await?.0)
    }
}
