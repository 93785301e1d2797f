use advm_runtime::Error;
use axum::extract::State;

use super::{Problem, Shared};

/// Whether the process answers
#[utoipa::path(get, path = "/healthz", tag = "probes", responses((status = 200, description = "It does")))]
pub(super) async fn live() -> &'static str {
    "ok\n"
}

/// Whether the node takes work
///
/// It doesn't while it drains, or for a few seconds after a commit has failed.
#[utoipa::path(get, path = "/readyz", tag = "probes", responses((status = 200, description = "It does")))]
pub(super) async fn ready(State(node): Shared) -> Result<&'static str, Problem> {
    if node.draining.is_cancelled() {
        return Err(Error::Stopped.into());
    }
    node.engine.health().await?;
    Ok("ok\n")
}
