//! A query or body on a call that takes none. The call goes ahead, because programs add such things
//! for their own logs and caches, and the answer says what had no effect.

use std::sync::{Arc, Mutex, PoisonError};

use advm_protocol::decode_text;
use axum::{
    extract::{FromRequest, FromRequestParts, Request},
    http::{HeaderValue, request::Parts},
    response::Response,
};

use super::{
    extract::{Raw, given_parameters},
    problem::Problem,
};

pub(super) const WARNING_HEADER: &str = "advm-warning";
/// Going ahead would do for real what the caller only wanted to try.
const DRY_RUN: &str = "dry_run";

/// For a route that takes none.
pub(super) struct NoParameters;
/// For a route that takes none. An empty one, `{}` and `null` count as none.
pub(super) struct NoBody;

/// What the extractors of one request have found. It is among the request's extensions.
#[derive(Clone, Default)]
pub(super) struct Surplus(Arc<Mutex<Vec<String>>>);

impl Surplus {
    pub fn report(&self, response: &mut Response) {
        for warning in self.0.lock().unwrap_or_else(PoisonError::into_inner).iter() {
            if let Ok(warning) = HeaderValue::from_str(warning) {
                response.headers_mut().append(WARNING_HEADER, warning);
            }
        }
    }

    fn note(&self, warning: String) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(warning);
    }
}

impl<S: Sync> FromRequest<S> for NoBody {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let surplus = request.extensions().get::<Surplus>().cloned().unwrap_or_default();
        let Raw(bytes) = Raw::from_request(request, state).await?;
        let text = decode_text(&bytes).unwrap_or_else(|_| String::from_utf8_lossy(&bytes));
        let fields = text.trim().strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        if fields.map_or(matches!(text.trim(), "" | "null" | "\"\""), |it| it.trim().is_empty()) {
            return Ok(Self);
        }
        if text.contains(&format!("\"{DRY_RUN}\"")) {
            return Err(Problem::bad_request(format!("this call has no `{DRY_RUN}`")));
        }
        surplus.note("this call takes no body, so that had no effect".into());
        Ok(Self)
    }
}

impl<S: Sync> FromRequestParts<S> for NoParameters {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let names = || given_parameters(parts).filter_map(|pair| pair.split('=').next());
        if names().any(|name| name == DRY_RUN) {
            return Err(Problem::bad_request(format!(
                "this call takes no `{DRY_RUN}` in its query"
            )));
        }
        if let Some((name, surplus)) = names().next().zip(parts.extensions.get::<Surplus>()) {
            surplus.note(format!("this call takes no query, so `{name:.200}` had no effect"));
        }
        Ok(Self)
    }
}
