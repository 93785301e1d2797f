//! Answers for a node while its store isn't open yet, and while it is about to drain.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use advm_runtime::Error;
use axum::{
    Router,
    extract::{Request, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use tower_service::Service;

use crate::api::{body, problem::Problem};

#[derive(Default)]
pub(super) struct Lifecycle {
    /// Set once the store is open.
    pub api: OnceLock<Router>,
    pub is_draining: AtomicBool,
}

impl Lifecycle {
    pub fn router(self: &Arc<Self>) -> Router {
        Router::new().fallback(answer).with_state(self.clone())
    }
}

async fn answer(State(lifecycle): State<Arc<Lifecycle>>, mut request: Request) -> Response {
    match (lifecycle.api.get(), request.uri().path()) {
        (_, "/readyz") if lifecycle.is_draining.load(Relaxed) => {
            Problem::from(Error::Stopped).into_response()
        }
        (Some(api), _) => api.clone().call(request).await.into_response(),
        (None, "/healthz") => "ok\n".into_response(),
        (None, _) => {
            body::discard(&mut request);
            Problem::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "starting",
                "the node is waiting for its store",
            )
            .into_response()
        }
    }
}
