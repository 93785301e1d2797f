//! Errors as `application/problem+json`, each with a stable code.

use std::fmt::Display;

use advm_runtime::{Diagnostic, Error, ModelError, ValueError};
use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use utoipa::ToSchema;

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

/// Why a request was refused.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct Problem {
    /// The HTTP status.
    pub status: u16,
    /// The status in words.
    title: &'static str,
    /// A stable code, such as `unknown_instance`.
    pub code: &'static str,
    /// The cause, for people.
    pub detail: String,
    /// For `invalid_model`: its errors, as `advm check --json` gives them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Option<Vec<Object>>)]
    diagnostics: Vec<Diagnostic>,
}

impl Problem {
    pub fn new(status: StatusCode, code: &'static str, detail: impl Display) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self {
            status: status.as_u16(),
            title,
            code,
            detail: format!("{:.2000}", detail.to_string()),
            diagnostics: Vec::new(),
        }
    }

    pub fn bad_request(detail: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "bad_request", detail)
    }

    pub fn overloaded(detail: impl Display) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, "overloaded", detail)
    }

    pub fn too_large(detail: impl Display) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", detail)
    }

    pub fn internal(detail: impl Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", detail)
    }

    /// `code` is for a value that is within the limit on size.
    pub fn of_value(code: &'static str, field: &str, error: &ValueError) -> Self {
        match error {
            ValueError::TooLarge | ValueError::TooManyParts => {
                Self::too_large(format!("`{field}`: {error}"))
            }
            _ => Self::new(StatusCode::UNPROCESSABLE_ENTITY, code, format!("`{field}`: {error}")),
        }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let (status, code) = match &error {
            Error::UnknownActivity(_) => (StatusCode::NOT_FOUND, "unknown_activity"),
            Error::UnknownInstance(_) => (StatusCode::NOT_FOUND, "unknown_instance"),
            Error::UnknownTask(_) => (StatusCode::NOT_FOUND, "unknown_task"),
            Error::BadInput(_) => (StatusCode::UNPROCESSABLE_ENTITY, "bad_input"),
            Error::BadOutput(_) => (StatusCode::UNPROCESSABLE_ENTITY, "bad_output"),
            Error::IdConflict(_) => (StatusCode::CONFLICT, "id_conflict"),
            Error::TaskClosed(_) => (StatusCode::CONFLICT, "task_closed"),
            Error::StaleAttempt(_) => (StatusCode::CONFLICT, "stale_attempt"),
            Error::UnknownVersion(_) => (StatusCode::NOT_FOUND, "unknown_version"),
            Error::InstanceEnded(_) => (StatusCode::CONFLICT, "instance_ended"),
            Error::MigrationRefused(_) => (StatusCode::CONFLICT, "migration_refused"),
            Error::WrongStatus(_) => (StatusCode::CONFLICT, "wrong_status"),
            Error::TooManySignals(_) => (StatusCode::TOO_MANY_REQUESTS, "too_many_signals"),
            Error::Overloaded(_) => return Self::overloaded(error),
            Error::Store(_) => (StatusCode::SERVICE_UNAVAILABLE, "store_failed"),
            Error::Unavailable(_) => (StatusCode::SERVICE_UNAVAILABLE, "unavailable"),
            Error::Stopped => (StatusCode::SERVICE_UNAVAILABLE, "draining"),
            _ => (StatusCode::INTERNAL_SERVER_ERROR, "internal"),
        };
        Self::new(status, code, error)
    }
}

impl From<ModelError> for Problem {
    fn from(error: ModelError) -> Self {
        let problem = Self::new(StatusCode::UNPROCESSABLE_ENTITY, "invalid_model", &error);
        Self { diagnostics: error.diagnostics().to_vec(), ..problem }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response =
            (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], Json(self)).into_response();
        let advice = match status {
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                Some((header::RETRY_AFTER, "1"))
            }
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::UNSUPPORTED_MEDIA_TYPE => Some((header::ACCEPT_ENCODING, "identity")),
            StatusCode::REQUEST_TIMEOUT => Some((header::CONNECTION, "close")),
            _ => None,
        };
        response
            .headers_mut()
            .extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }
}
