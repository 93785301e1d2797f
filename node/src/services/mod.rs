//! Does `http` actions. A model names a service, and only the operator says where that is.

mod errors;
mod query;
mod reply;

use std::{collections::BTreeMap, fmt, sync::Arc, time::Duration};

use advm_client::outgoing;
use advm_runtime::{EngineBuilder, ServiceCall, Task, TaskError, Values};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use reqwest::{Method, RequestBuilder, Url, header};
use tokio::sync::Semaphore;

use self::{
    errors::{failure, refused, unanswered},
    query::{MAX_QUERY_BYTES, query},
};

/// For an action without a `timeout`.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_REQUESTS_PER_SERVICE: usize = 256;
const USER_AGENT: &str = concat!("advm/", env!("CARGO_PKG_VERSION"));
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
        // Before the request is made, so that the calls that wait hold no bodies.
        let _place = self.places.acquire().await?;
        let request = self.request(call, &inputs)?;
        let mut request = outgoing::with_trace_headers(request, task.trace_context().cloned())
            .header("idempotency-key", utf8_percent_encode(&task.id(), NOT_IN_A_KEY).to_string())
            .header(header::ACCEPT, "application/json")
            // Without it, a service may choose any compression.
            .header(header::ACCEPT_ENCODING, "identity")
            .header(header::USER_AGENT, USER_AGENT);
        if !task.info().has_timeout() {
            request = request.timeout(DEFAULT_TIMEOUT);
        }
        let response = request.send().await.map_err(unanswered)?;
        if !response.status().is_success() {
            return Err(failure(&call.service, &response, task.attempt() > 1));
        }
        reply::outputs(response, task.info().outputs().map(|(pin, _)| pin.into()).collect()).await
    }

    /// Puts the inputs into the body or, for a method that has none, into the query.
    fn request(&self, call: &ServiceCall, inputs: &Values) -> Result<RequestBuilder, TaskError> {
        let method = Method::from_bytes(call.method.as_bytes())?;
        let mut url = self.url(call)?;
        if matches!(method, Method::GET | Method::HEAD) {
            let added = query(inputs).ok_or_else(|| {
                let most = MAX_QUERY_BYTES >> 10;
                let cause = format!(
                    "a {method} has its inputs in the URL, which takes {most} KiB; use POST"
                );
                refused("bad_input", cause)
            })?;
            if !added.is_empty() {
                let fixed = url.query().filter(|fixed| !fixed.is_empty());
                let whole = fixed.map(|fixed| format!("{fixed}&{added}")).unwrap_or(added);
                url.set_query(Some(&whole));
            }
            return Ok(self.http.request(method, url));
        }
        if inputs.is_empty() && method == Method::DELETE {
            return Ok(self.http.request(method, url));
        }
        let request = self.http.request(method, url);
        Ok(request.header(header::CONTENT_TYPE, "application/json").body(inputs.to_string()))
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
