//! The parts of a request, each refused with a `Problem` that names the field.

use std::time::Duration;

use advm_protocol::{decode_text, parse_duration};
use advm_runtime::Values;
use axum::{
    body::Bytes,
    extract::{FromRequest, FromRequestParts, Path, Query, Request},
    http::request::Parts,
};
use serde::{Deserialize, Deserializer, de};
use serde_json::value::RawValue;

use super::problem::Problem;

/// A whole body. Admission has bounded it.
pub(super) struct Raw(pub Bytes);
/// A JSON body, whatever its `Content-Type` says. An empty one is `{}`.
pub(super) struct Body<T>(pub T);
pub(super) struct Parameters<T>(pub T);
pub(super) struct Id(pub String);

/// Values that stay text until they are checked: `serde_json` would round a long integer.
#[derive(Default, Deserialize)]
#[serde(transparent)]
pub(super) struct Unchecked(Option<Box<RawValue>>);

/// `10s`, or a number of seconds.
#[derive(Clone, Copy, Default)]
pub(super) struct Length(pub Duration);

impl<S: Sync> FromRequest<S> for Raw {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self, Problem> {
        axum::body::to_bytes(request.into_body(), usize::MAX)
            .await
            .map(Self)
            .map_err(Problem::bad_request)
    }
}

impl<S: Sync, T: de::DeserializeOwned> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let Raw(bytes) = Raw::from_request(request, state).await?;
        let text = decode_text(&bytes)
            .map_err(|error| Problem::bad_request(format!("the body's {error}")))?;
        let text = Some(text.trim()).filter(|text| !text.is_empty()).unwrap_or("{}");
        if !text.starts_with('{') {
            return Err(Problem::bad_request("the body must be a JSON object"));
        }
        let mut json = serde_json::Deserializer::from_str(text);
        let body = serde_path_to_error::deserialize(&mut json).map_err(Problem::bad_request)?;
        json.end().map(|()| Self(body)).map_err(Problem::bad_request)
    }
}

impl<S: Sync, T: de::DeserializeOwned> FromRequestParts<S> for Parameters<T> {
    type Rejection = Problem;

    /// `?status=&cursor=` means the same as leaving them out.
    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let pairs = parts.uri.query().unwrap_or_default().split('&');
        let given: Vec<_> = pairs
            .filter(|pair| pair.split_once('=').is_none_or(|(_, value)| !value.is_empty()))
            .collect();
        let uri = format!("/?{}", given.join("&")).parse().map_err(Problem::bad_request)?;
        Query::try_from_uri(&uri)
            .map(|Query(parameters)| Self(parameters))
            .map_err(Problem::bad_request)
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Id {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        Path::from_request_parts(parts, state)
            .await
            .map(|Path(id)| Self(id))
            .map_err(Problem::bad_request)
    }
}

impl Unchecked {
    pub fn check(self, field: &str, code: &'static str) -> Result<Values, Problem> {
        let parsed = self.0.map_or_else(|| Ok(Values::default()), |raw| Values::parse(raw.get()));
        parsed.map_err(|error| Problem::of_value(code, field, &error))
    }
}

impl<'de> Deserialize<'de> for Length {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::String(text) => text,
            other => other.to_string(),
        };
        let seconds =
            text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        seconds.map_or_else(|| parse_duration(&text), Ok).map(Self).map_err(de::Error::custom)
    }
}
