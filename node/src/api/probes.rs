use advm_runtime::Error;
use axum::{
    extract::State,
    http::{
        HeaderMap,
        header::{ACCEPT, CONTENT_TYPE},
    },
    response::IntoResponse,
};

use super::{problem::Problem, state::Shared};

/// Whether the process answers
#[utoipa::path(get, path = "/healthz", tag = "probes", responses((status = 200, description = "It does")))]
pub(super) async fn live() -> &'static str {
    "ok\n"
}

/// Whether the node takes work
///
/// It doesn't while it drains or a commit hangs, or for a few seconds after a commit has failed.
#[utoipa::path(get, path = "/readyz", tag = "probes", responses((status = 200, description = "It does")))]
pub(super) async fn ready(State(node): Shared) -> Result<&'static str, Problem> {
    if node.draining.is_cancelled() {
        return Err(Error::Stopped.into());
    }
    node.engine.health().await?;
    Ok("ok\n")
}

/// This node's metrics, for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "probes", responses((status = 200, description = "OpenMetrics text")))]
pub(super) async fn metrics(State(node): Shared, headers: HeaderMap) -> impl IntoResponse {
    // Readers of the older format, and browsers, can read the same text.
    let accepted = headers.get(ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let media_type = match accepted.contains("openmetrics") {
        true => "application/openmetrics-text; version=1.0.0; charset=utf-8",
        false => "text/plain; version=0.0.4; charset=utf-8",
    };
    ([(CONTENT_TYPE, media_type)], node.engine.metrics())
}
