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

use crate::api::Problem;

#[derive(Default)]
pub(super) struct Front {
    pub api: OnceLock<Router>,
    pub is_leaving: AtomicBool,
}

impl Front {
    pub fn router(self: &Arc<Self>) -> Router {
        Router::new().fallback(answer).with_state(self.clone())
    }
}

async fn answer(State(front): State<Arc<Front>>, request: Request) -> Response {
    match (front.api.get(), request.uri().path()) {
        (_, "/readyz") if front.is_leaving.load(Relaxed) => {
            Problem::from(Error::Stopped).into_response()
        }
        (Some(api), _) => api.clone().call(request).await.into_response(),
        (None, "/healthz") => "ok\n".into_response(),
        (None, _) => Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "starting",
            "the node is waiting for its store",
        )
        .into_response(),
    }
}
