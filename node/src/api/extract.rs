//! The parts of a request, each refused with a `Problem` that names the field.

use std::time::Duration;

use advm_protocol::{decode_text, parse_duration};
use advm_runtime::{Migration, Value, Values};
use axum::{
    body::Bytes,
    extract::{FromRequest, FromRequestParts, Path, Query, Request},
    http::request::Parts,
};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Deserializer, de};
use serde_json::value::RawValue;

use super::problem::Problem;

/// A whole body. Admission has bounded it.
pub(super) struct Raw(pub Bytes);
/// A JSON body, whatever its `Content-Type` says. An empty one is `{}`.
pub(super) struct Body<T>(pub T);
pub(super) struct Parameters<T>(pub T);
pub(super) struct Id(pub String);

/// What a [`Body`] can hold.
pub(super) trait Fields: de::DeserializeOwned {
    /// Refuses what `serde` would let pass.
    fn check(_text: &str) -> Result<(), Problem> {
        Ok(())
    }
}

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

impl<S: Sync, T: Fields> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let Raw(bytes) = Raw::from_request(request, state).await?;
        let text = decode_text(&bytes)
            .map_err(|error| Problem::bad_request(format!("the body's {error}")))?;
        Self::parse(&text)
    }
}

impl<T: Fields> Body<T> {
    pub fn parse(text: &str) -> Result<Self, Problem> {
        let text = Some(text.trim()).filter(|text| !text.is_empty()).unwrap_or("{}");
        if !text.starts_with('{') {
            return Err(Problem::bad_request("the body must be a JSON object"));
        }
        let mut json = serde_json::Deserializer::from_str(text);
        let body = serde_path_to_error::deserialize(&mut json).map_err(Problem::bad_request)?;
        json.end().map_err(Problem::bad_request)?;
        T::check(text).map(|()| Self(body))
    }
}

/// Its `mapping` must not name a key twice, nor be larger than a value may be.
impl Fields for Migration {
    fn check(text: &str) -> Result<(), Problem> {
        Value::parse(text)
            .map(drop)
            .map_err(|error| Problem::of_value("bad_input", "mapping", &error))
    }
}

/// `?status=&cursor=` means the same as leaving them out.
pub(super) fn given_parameters(parts: &Parts) -> impl Iterator<Item = &str> {
    let pairs = parts.uri.query().unwrap_or_default().split('&');
    pairs.filter(|pair| {
        pair.split_once('=').map_or(!pair.is_empty(), |(_, value)| !value.is_empty())
    })
}

impl<S: Sync, T: de::DeserializeOwned> FromRequestParts<S> for Parameters<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let given: Vec<_> = given_parameters(parts).collect();
        // `Query` would replace such bytes, and so make different keys the same.
        if let Some(pair) = given.iter().find(|it| percent_decode_str(it).decode_utf8().is_err()) {
            return Err(Problem::bad_request(format!("`{pair:.200}` in the query is not UTF-8")));
        }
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

impl Length {
    /// A longer `wait` is cut to this.
    pub const LONGEST_WAIT: Duration = Duration::from_secs(300);
}

impl<'de> Deserialize<'de> for Length {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::String(text) => text,
            other => other.to_string(),
        };
        let seconds = text.parse().ok().and_then(from_seconds);
        seconds.map_or_else(|| parse_duration(&text), Ok).map(Self).map_err(de::Error::custom)
    }
}

/// A length above zero stays so, and one beyond billions of years is as good as that.
fn from_seconds(seconds: f64) -> Option<Duration> {
    let least = Duration::from_nanos((seconds > 0.0).into());
    let length = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
    (seconds.is_finite() && seconds >= 0.0).then(|| length.max(least))
}

/// Reads a count. As in JSON Schema, `3.0` is one too.
pub(super) fn count<'de, D: Deserializer<'de>, T: TryFrom<u64>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    let Some(number) = Option::<serde_json::Number>::deserialize(deserializer)? else {
        return Ok(None);
    };
    let is_whole = |float: &f64| float.fract() == 0.0 && (0.0..u64::MAX as f64).contains(float);
    let whole = number.as_u64().or_else(|| number.as_f64().filter(is_whole).map(|it| it as u64));
    match whole.map(T::try_from) {
        Some(Ok(count)) => Ok(Some(count)),
        _ => Err(de::Error::custom(format_args!("{number} is not a whole number in its range"))),
    }
}
