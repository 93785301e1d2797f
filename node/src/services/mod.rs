//! Does `http` actions. A model names a service, and only the operator says where that is.

use std::{
    collections::{BTreeMap, HashMap},
    fmt,
    sync::Arc,
    time::{Duration, SystemTime},
};

use advm_client::outgoing;
use advm_protocol::decode_text;
use advm_runtime::{EngineBuilder, ServiceCall, Task, TaskError, Values};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use reqwest::{Method, Response, StatusCode, Url, header};
use serde_json::value::RawValue;
use tokio::sync::Semaphore;

/// For an action without a `timeout`.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REPLY_BYTES: usize = 16 << 20;
const MAX_REQUESTS_PER_SERVICE: usize = 256;
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(24 * 3600);
const NOT_IN_A_KEY: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'"');

/// The addresses of the services that `http` actions may call.
#[derive(Clone, Default)]
#[must_use]
pub struct Services(BTreeMap<String, Arc<Service>>);

/// Why a service's address is of no use.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the service `{name}` {cause}")]
pub struct ServiceError {
    name: String,
    cause: String,
}

struct Service {
    base: Url,
    http: reqwest::Client,
    places: Semaphore,
}

impl Services {
    /// Maps `name` to `url`, which an action's path is appended to.
    pub fn with(mut self, name: &str, url: &str) -> Result<Self, ServiceError> {
        let refusal = |cause: String| ServiceError { name: name.into(), cause };
        let is_usable = |url: &Url| {
            matches!(url.scheme(), "http" | "https")
                && url.query().is_none()
                && url.fragment().is_none()
        };
        let base = Url::parse(url).ok().filter(is_usable);
        let base = base.ok_or_else(|| {
            refusal("needs a URL like `http://billing:8080/api`, with no query".into())
        })?;
        let http = outgoing::http_client(base.scheme() == "http", None).no_proxy().build();
        let http = http.map_err(|error| refusal(format!("can't have a client: {error}")))?;
        let service = Service { base, http, places: Semaphore::new(MAX_REQUESTS_PER_SERVICE) };
        let earlier = self.0.insert(name.into(), Arc::new(service));
        match earlier {
            Some(_) => Err(refusal("is given twice".into())),
            None => Ok(self),
        }
    }

    /// Makes the engine do the `http` actions that name these services.
    pub fn attach(&self, builder: EngineBuilder) -> EngineBuilder {
        self.0.clone().into_iter().fold(builder, |builder, (name, service)| {
            builder.handler_with_task(format!("http:{name}"), move |inputs, task| {
                let service = service.clone();
                async move { service.call(inputs, &task).await }
            })
        })
    }
}

/// Only the names, because an address may hold a password.
impl fmt::Debug for Services {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Services").field(&self.0.keys()).finish()
    }
}

impl Service {
    async fn call(&self, inputs: Values, task: &Task) -> Result<Values, TaskError> {
        let call = task
            .info()
            .service_call()
            .ok_or_else(|| refused("bad_service", "it is no `http` action"))?;
        let method = Method::from_bytes(call.method.as_bytes())?;
        let has_body = !inputs.is_empty() || !matches!(method, Method::GET | Method::DELETE);
        let mut request = outgoing::with_trace_headers(
            self.http.request(method, self.url(call)?),
            task.trace_context().cloned(),
        )
        .header("idempotency-key", utf8_percent_encode(&task.id(), NOT_IN_A_KEY).to_string())
        .header(header::ACCEPT, "application/json");
        if has_body {
            request =
                request.header(header::CONTENT_TYPE, "application/json").body(inputs.to_string());
        }
        if !task.info().has_timeout() {
            request = request.timeout(DEFAULT_TIMEOUT);
        }
        let _place = self.places.acquire().await?;
        let response = request.send().await.map_err(unanswered)?;
        if !response.status().is_success() {
            return Err(failure(call, &response));
        }
        let pins: Vec<_> = task.info().outputs().map(|(pin, _)| pin).collect();
        match body(response).await {
            Err(error) if error.is_permanent() => Err(error),
            // The status has said that the work is done, so a reply that breaks off is no cause to repeat it.
            _ if pins.is_empty() => Ok(Values::default()),
            body => outputs(&body?, &pins),
        }
    }

    /// Refuses a path that leads out of the service, in case the model's own check has missed one.
    fn url(&self, call: &ServiceCall) -> Result<Url, TaskError> {
        let base = self.base.as_str().trim_end_matches('/');
        let url = Url::parse(&format!("{base}{}", call.path)).ok();
        let is_below =
            |url: &Url| url.as_str().strip_prefix(base).is_some_and(|rest| rest.starts_with('/'));
        url.filter(is_below)
            .ok_or_else(|| refused("bad_service", "its path leads out of its service"))
    }
}

fn failure(call: &ServiceCall, response: &Response) -> TaskError {
    let status = response.status();
    let error = TaskError::new(format!("the service `{}` answered {status}", call.service));
    let error = error.with_code(format!("http_{}", status.as_u16()));
    if !status.is_server_error() && status != StatusCode::TOO_MANY_REQUESTS {
        return error.permanent();
    }
    let pause = response.headers().get(header::RETRY_AFTER).and_then(|value| {
        let text = value.to_str().ok()?.trim();
        let until_date =
            || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
        text.parse().ok().map(Duration::from_secs).or_else(until_date)
    });
    error.retry_after(pause.unwrap_or_default().min(LONGEST_RETRY_AFTER))
}

async fn body(mut response: Response) -> Result<Vec<u8>, TaskError> {
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(unanswered)? {
        if bytes.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err(refused(
                "bad_output",
                format!("the reply is larger than {} MiB", MAX_REPLY_BYTES >> 20),
            ));
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

/// Fields that no pin takes are not looked at, so none of them can spoil the reply.
fn outputs(body: &[u8], pins: &[&str]) -> Result<Values, TaskError> {
    let unusable = |cause: &dyn fmt::Display| {
        refused("bad_output", format!("the reply can't be used: {cause}"))
    };
    let text = decode_text(body).map_err(|error| unusable(&error))?;
    if text.trim().is_empty() {
        return Ok(Values::default());
    }
    let mut fields: HashMap<String, &RawValue> =
        serde_json::from_str(&text).map_err(|_| unusable(&"it is no JSON object"))?;
    fields.retain(|name, _| pins.contains(&name.as_str()));
    Values::parse(&serde_json::to_string(&fields)?).map_err(|error| unusable(&error))
}

/// Leaves the URL out of the error, because it may hold a password.
fn unanswered(error: reqwest::Error) -> TaskError {
    let code = if error.is_timeout() { "timeout" } else { "service_unreachable" };
    TaskError::from(error.without_url()).with_code(code)
}

fn refused(code: &str, cause: impl fmt::Display) -> TaskError {
    TaskError::new(cause).with_code(code).permanent()
}
