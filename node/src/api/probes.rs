use advm_runtime::Error;
use axum::{
    extract::State,
    http::{
        HeaderMap,
        header::{ACCEPT, CONTENT_TYPE, VARY},
    },
    response::IntoResponse,
};

use super::{problem::Problem, state::Shared};
use crate::telemetry::exposition::Format;

/// Whether the process answers
#[utoipa::path(get, path = "/healthz", tag = "probes", responses((status = 200, description = "It does", body = String, content_type = "text/plain")))]
pub(super) async fn live() -> &'static str {
    "ok\n"
}

/// Whether the node takes work
///
/// It doesn't while it drains or a commit hangs, or for a few seconds after a commit has failed.
#[utoipa::path(get, path = "/readyz", tag = "probes", responses((status = 200, description = "It does", body = String, content_type = "text/plain")))]
pub(super) async fn ready(State(node): Shared) -> Result<&'static str, Problem> {
    if node.draining.is_cancelled() {
        return Err(Error::Stopped.into());
    }
    node.engine.health().await?;
    Ok("ok\n")
}

/// This node's metrics, for Prometheus
///
/// They are in its text format 0.0.4, or in OpenMetrics if `Accept` prefers that.
#[utoipa::path(
    get, path = "/metrics", tag = "probes",
    responses((status = 200, description = "The metrics", content((String = "text/plain"), (String = "application/openmetrics-text"))))
)]
pub(super) async fn metrics(State(node): Shared, headers: HeaderMap) -> impl IntoResponse {
    let accept = headers.get_all(ACCEPT).into_iter().filter_map(|line| line.to_str().ok());
    let format = Format::negotiate(accept);
    let headers = [(CONTENT_TYPE, format.content_type()), (VARY, ACCEPT.to_string())];
    (headers, format.render(node.engine.metrics()))
}
