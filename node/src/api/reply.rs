//! Replies that may be large, and the warning that says what a request didn't get.

use std::convert::Infallible;

use axum::{
    Json,
    extract::Request,
    http::HeaderValue,
    middleware::Next,
    response::{IntoResponse, IntoResponseParts, Response, ResponseParts},
};
use serde::Serialize;

use super::{
    admission::QUICK_JSON_BYTES, extract::Length, problem::Problem, surplus::WARNING_HEADER,
};
use crate::apart::LARGE_JSON;

/// The most entries on a page, and the most tasks for one poll.
const MAX_ENTRIES: usize = 1000;

/// Says that a part of the request was not taken as written. Each is one header of the reply.
pub(super) struct Warning(Option<&'static str>);

impl Warning {
    pub fn when(condition: bool, text: &'static str) -> Self {
        Self(condition.then_some(text))
    }

    pub fn of_limit(limit: Option<usize>) -> Self {
        Self::when(limit > Some(MAX_ENTRIES), "`limit` was cut to 1000")
    }

    pub fn of_max(max: Option<usize>) -> Self {
        Self::when(max > Some(MAX_ENTRIES), "`max` was cut to 1000")
    }

    pub fn of_wait(wait: Option<Length>) -> Self {
        let is_too_long = wait.is_some_and(|Length(wait)| wait > Length::LONGEST_WAIT);
        Self::when(is_too_long, "`wait` was cut to 5m")
    }
}

impl IntoResponseParts for Warning {
    type Error = Infallible;

    fn into_response_parts(self, mut parts: ResponseParts) -> Result<ResponseParts, Infallible> {
        if let Some(text) = self.0 {
            parts.headers_mut().append(WARNING_HEADER, HeaderValue::from_static(text));
        }
        Ok(parts)
    }
}

/// For a signal, whose key may come in the query or in a header.
pub(super) async fn warn_of_second_key(request: Request, next: Next) -> impl IntoResponse {
    let mut pairs = request.uri().query().unwrap_or_default().split('&');
    let in_query = pairs.any(|pair| pair.strip_prefix("key=").is_some_and(|key| !key.is_empty()));
    let keys = usize::from(in_query) + request.headers().get_all("idempotency-key").iter().count();
    let text = "only one key counts: `key`, or else the first `Idempotency-Key`";
    (Warning::when(keys > 1, text), next.run(request).await)
}

/// Writes a reply whose values have about `bytes` as JSON.
pub(super) async fn json(
    reply: impl Serialize + Send + 'static,
    bytes: usize,
) -> Result<Response, Problem> {
    if bytes <= QUICK_JSON_BYTES {
        return Ok(Json(reply).into_response());
    }
    LARGE_JSON.run(async move { Json(reply).into_response() }).await.map_err(Problem::internal)
}
