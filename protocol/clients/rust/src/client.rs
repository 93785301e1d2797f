//! A client of a node's HTTP API.

use std::{fmt, sync::Arc, time::Duration};

use advm_protocol::{
    Deployed, HistoryPage, InstanceFilter, InstancePage, InstanceState, Migration, MigrationReport,
    NodeState, OfferedTask, Poll, SignalReceipt, TaskError, parse_document,
};
use reqwest::{Certificate, Method, RequestBuilder, Response, StatusCode, Url, header::LOCATION};
use serde::{
    Deserialize, Serialize,
    de::{DeserializeOwned, IgnoredAny},
};
use serde_json::{Value as Json, json};

use crate::{
    error::ClientError,
    outgoing,
    poll::{PollReply, PollRequest},
    route,
};

/// How long an answer may take, on top of any `wait`.
const TIMEOUT: Duration = Duration::from_secs(60);
/// A shorter body fits the socket's buffer, so it is sent before a server can close the connection.
const LARGE_BODY_BYTES: usize = 16 << 10;
const WARNING_HEADER: &str = "advm-warning";

/// A connection to one node. Clones share it.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    server: Arc<Url>,
    token: Option<Arc<str>>,
    on_warning: Option<WarningHook>,
}

type WarningHook = Arc<dyn Fn(&str) + Send + Sync>;

/// What a node says of a model that it has stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Deployment {
    /// Its activities.
    pub activities: Vec<Deployed>,
}

impl Client {
    /// `server` is like `http://127.0.0.1:7420`. TLS is checked against the system's authorities.
    pub fn new(server: &str) -> Result<Self, ClientError> {
        Self::connect(server, None)
    }

    /// Like [`Client::new`], but trusts only the authorities in this PEM text.
    pub fn with_authority(server: &str, pem: &[u8]) -> Result<Self, ClientError> {
        let authorities =
            Certificate::from_pem_bundle(pem).ok().filter(|authorities| !authorities.is_empty());
        Self::connect(
            server,
            Some(authorities.ok_or_else(|| {
                ClientError::Invalid("the authority's file holds no PEM certificate".into())
            })?),
        )
    }

    /// Sends this bearer token with every call.
    #[must_use]
    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into().into()), ..self }
    }

    /// Calls `hook` with each `Advm-Warning` of an answer, such as that a `limit` was cut.
    #[must_use]
    pub fn on_warning(self, hook: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { on_warning: Some(Arc::new(hook)), ..self }
    }

    /// Deploys a model file in any format.
    pub async fn deploy(&self, source: impl Into<Vec<u8>>) -> Result<Deployment, ClientError> {
        self.send(self.request(Method::POST, &["models"], Duration::ZERO)?.body(source.into()))
            .await
    }

    /// Starts an instance. With an `id`, the call is safe to repeat.
    pub async fn start(
        &self,
        id: Option<&str>,
        activity: &str,
        inputs: impl Serialize,
    ) -> Result<InstanceState, ClientError> {
        self.start_and_wait(id, activity, inputs, Duration::ZERO).await
    }

    /// Like [`start`](Self::start) and then [`instance`](Self::instance), in one request.
    pub async fn start_and_wait(
        &self,
        id: Option<&str>,
        activity: &str,
        inputs: impl Serialize,
        wait: Duration,
    ) -> Result<InstanceState, ClientError> {
        #[derive(Serialize)]
        struct Body<'a> {
            id: Option<&'a str>,
            activity: &'a str,
            inputs: Json,
        }
        let body = Body { id, activity, inputs: to_json(inputs)? };
        let query = [("wait", Some(wait.as_secs_f64()).filter(|wait| *wait > 0.0))];
        self.send(self.request(Method::POST, &["instances"], wait)?.query(&query).json(&body)).await
    }

    /// How an instance stands, as soon as it isn't running or else after `wait`.
    pub async fn instance(&self, id: &str, wait: Duration) -> Result<InstanceState, ClientError> {
        self.send(
            self.request(Method::GET, &["instances", id], wait)?
                .query(&[("wait", wait.as_secs_f64())]),
        )
        .await
    }

    /// Lists instances, newest first.
    pub async fn instances(&self, filter: &InstanceFilter) -> Result<InstancePage, ClientError> {
        self.send(self.request(Method::GET, &["instances"], Duration::ZERO)?.query(filter)).await
    }

    /// The cluster's nodes, oldest first.
    pub async fn nodes(&self) -> Result<Vec<NodeState>, ClientError> {
        #[derive(Deserialize)]
        struct Nodes {
            nodes: Vec<NodeState>,
        }
        self.send(self.request(Method::GET, &["nodes"], Duration::ZERO)?)
            .await
            .map(|all: Nodes| all.nodes)
    }

    /// A page of an instance's events. `cursor` is the `next` of the page before.
    pub async fn history(
        &self,
        id: &str,
        cursor: Option<&str>,
    ) -> Result<HistoryPage, ClientError> {
        self.send(
            self.request(Method::GET, &["instances", id, "history"], Duration::ZERO)?
                .query(&[("cursor", cursor), ("limit", Some("1000"))]),
        )
        .await
    }

    /// Ends an instance and its descendants. If it completed first, its state says so.
    pub async fn terminate(&self, id: &str) -> Result<InstanceState, ClientError> {
        self.post(&["instances", id, "terminate"], &json!({})).await
    }

    /// Pauses an instance and its descendants.
    pub async fn pause(&self, id: &str) -> Result<InstanceState, ClientError> {
        self.post(&["instances", id, "pause"], &json!({})).await
    }

    /// Resumes an instance and its descendants.
    pub async fn resume(&self, id: &str) -> Result<InstanceState, ClientError> {
        self.post(&["instances", id, "resume"], &json!({})).await
    }

    /// Lets an instance and its descendants go on from their faults.
    pub async fn retry(&self, id: &str) -> Result<InstanceState, ClientError> {
        self.post(&["instances", id, "retry"], &json!({})).await
    }

    /// Sends an instance a signal. With a `key`, the call is safe to repeat.
    pub async fn signal(
        &self,
        id: &str,
        name: &str,
        payload: impl Serialize,
        key: Option<&str>,
    ) -> Result<SignalReceipt, ClientError> {
        let request =
            self.request(Method::POST, &["instances", id, "signals", name], Duration::ZERO)?;
        self.send(request.query(&[("key", key)]).json(&to_json(payload)?)).await
    }

    /// Moves an instance to another version of its model. The call is safe to repeat.
    pub async fn migrate(
        &self,
        id: &str,
        migration: &Migration,
    ) -> Result<MigrationReport, ClientError> {
        self.post(&["instances", id, "migrate"], migration).await
    }

    /// Leases tasks, waiting up to `wait` for one. [`Worker`](crate::Worker) does this and the rest for you.
    pub async fn poll(&self, poll: &Poll, wait: Duration) -> Result<Vec<OfferedTask>, ClientError> {
        let request = PollRequest {
            tasks: &poll.tasks,
            max: poll.max,
            lease: poll.lease.as_secs_f64(),
            wait: Some(wait.as_secs_f64()),
            complete: Vec::new(),
        };
        Ok(self.exchange(&request, wait).await?.tasks)
    }

    /// Gives a task its result. The call is safe to repeat.
    pub async fn complete(
        &self,
        task: &OfferedTask,
        outputs: impl Serialize,
    ) -> Result<(), ClientError> {
        let outputs = to_json(outputs)?;
        self.store_result(&task.id, task.attempt, &outputs).await
    }

    /// Reports that this attempt has failed.
    pub async fn fail(&self, task: &OfferedTask, error: &TaskError) -> Result<(), ClientError> {
        self.store_failure(&task.id, task.attempt, error).await
    }

    /// Renews this attempt's lease.
    pub async fn heartbeat(&self, task: &OfferedTask) -> Result<(), ClientError> {
        self.renew(&task.id, task.attempt).await
    }

    /// Encodes the request at once, so the future borrows nothing.
    pub(crate) fn exchange(
        &self,
        request: &PollRequest<'_>,
        wait: Duration,
    ) -> impl Future<Output = Result<PollReply, ClientError>> + use<> {
        let request =
            self.request(Method::POST, &["tasks", "poll"], wait).map(|it| it.json(request));
        let client = self.clone();
        async move { client.send(request?).await }
    }

    pub(crate) async fn store_result(
        &self,
        id: &str,
        attempt: u32,
        outputs: &impl Serialize,
    ) -> Result<(), ClientError> {
        #[derive(Serialize)]
        struct Body<T> {
            attempt: u32,
            outputs: T,
        }
        self.report(id, "complete", &Body { attempt, outputs }).await
    }

    pub(crate) async fn store_failure(
        &self,
        id: &str,
        attempt: u32,
        error: &TaskError,
    ) -> Result<(), ClientError> {
        let mut body = json!({
            "attempt": attempt,
            "code": error.code(),
            "message": error.to_string(),
            "retry": !error.is_permanent(),
        });
        let least_pause = error.clone().into_failure().least_pause;
        if least_pause.is_zero() {
            return self.report(id, "fail", &body).await;
        }
        let without_pause = body.clone();
        body["retry_after"] = least_pause.as_secs_f64().into();
        match self.report(id, "fail", &body).await {
            // A node of the first release refuses the field, and the failure must not be lost over it.
            Err(refusal @ ClientError::Refused { status: 400, .. }) => {
                tracing::warn!("reporting a failure without its `retry_after`: {refusal}");
                self.report(id, "fail", &without_pause).await
            }
            reported => reported,
        }
    }

    pub(crate) async fn renew(&self, id: &str, attempt: u32) -> Result<(), ClientError> {
        self.report(id, "heartbeat", &json!({ "attempt": attempt })).await
    }

    fn connect(server: &str, authorities: Option<Vec<Certificate>>) -> Result<Self, ClientError> {
        let is_usable = |url: &Url| {
            matches!(url.scheme(), "http" | "https")
                && url.username().is_empty()
                && url.password().is_none()
        };
        let server = Url::parse(server).ok().filter(is_usable);
        let server = server.ok_or_else(|| {
            ClientError::Invalid(
                "the server is a URL like `http://127.0.0.1:7420`, with no user or password".into(),
            )
        })?;
        let mut http = outgoing::http_client(server.scheme() == "http", authorities);
        if matches!(server.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")) {
            http = http.no_proxy();
        }
        Ok(Self {
            http: http.build().map_err(|error| ClientError::Invalid(causes(error)))?,
            server: server.into(),
            token: None,
            on_warning: None,
        })
    }

    async fn report(&self, id: &str, verb: &str, body: &impl Serialize) -> Result<(), ClientError> {
        self.post(&["tasks", id, verb], body).await.map(|_: IgnoredAny| ())
    }

    async fn post<T: DeserializeOwned>(
        &self,
        path: &[&str],
        body: &impl Serialize,
    ) -> Result<T, ClientError> {
        self.send(self.request(Method::POST, path, Duration::ZERO)?.json(body)).await
    }

    async fn send<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, ClientError> {
        let request = request.build().map_err(unanswered)?;
        let body = request.body().and_then(|body| body.as_bytes());
        let is_large = body.is_some_and(|body| body.len() > LARGE_BODY_BYTES);
        let response = match self.http.execute(request).await {
            Ok(response) => response,
            Err(error) if is_large && !error.is_connect() && !error.is_timeout() => {
                let refusal = Box::pin(self.refusal_of_token()).await;
                return Err(refusal.unwrap_or_else(|| unanswered(error)));
            }
            Err(error) => return Err(unanswered(error)),
        };
        if let Some(hook) = &self.on_warning {
            for warning in response.headers().get_all(WARNING_HEADER) {
                hook(&String::from_utf8_lossy(warning.as_bytes()));
            }
        }
        if !response.status().is_success() {
            return Err(refusal(response).await);
        }
        let body = response.bytes().await.map_err(unanswered)?;
        // `serde_json` refuses the deepest values that advm allows. Only those need the slower parser.
        let read = serde_json::from_slice(&body);
        (read.or_else(|_| parse_document(&String::from_utf8_lossy(&body))))
            .map_err(|error| ClientError::Invalid(format!("the answer is not advm's: {error}")))
    }

    /// A proxy or an older node may refuse a token and close the connection while a body is still
    /// being sent, which loses the answer. A request without a body gets it.
    async fn refusal_of_token(&self) -> Option<ClientError> {
        let request = self.request(Method::GET, &["session"], Duration::ZERO).ok()?;
        let response = request.send().await.ok()?;
        match response.status() {
            StatusCode::UNAUTHORIZED => Some(refusal(response).await),
            _ => None,
        }
    }

    fn request(
        &self,
        method: Method,
        path: &[&str],
        wait: Duration,
    ) -> Result<RequestBuilder, ClientError> {
        let url = route::url(&self.server, path)?;
        let request = self.http.request(method, url).timeout(wait.saturating_add(TIMEOUT));
        let request = outgoing::with_trace_headers(request, outgoing::current_context());
        Ok(match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        })
    }
}

/// Leaves the token out.
impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("server", &self.server.as_str()).finish_non_exhaustive()
    }
}

/// The status alone says that the call was refused, so a body that breaks off doesn't hide that.
async fn refusal(response: Response) -> ClientError {
    let status = response.status();
    let retry_after = outgoing::retry_after(response.headers());
    let location = response.headers().get(LOCATION).and_then(|value| value.to_str().ok());
    let summary = match location.filter(|_| status.is_redirection()) {
        Some(location) => {
            format!("{status}: the server points to {location}, which is not followed")
        }
        None => status.to_string(),
    };
    let body = response.bytes().await.unwrap_or_default();
    let problem: Json = serde_json::from_slice(&body).unwrap_or_default();
    let field = |name: &str| problem[name].as_str().map(str::to_owned);
    let code = field("code").unwrap_or_else(|| "http".into());
    let detail = field("detail").unwrap_or(summary);
    ClientError::Refused { status: status.as_u16(), code, detail, retry_after }
}

fn unanswered(error: reqwest::Error) -> ClientError {
    match error.is_builder() {
        true => ClientError::Invalid(causes(error)),
        false => ClientError::Unreachable(causes(error)),
    }
}

fn to_json(fields: impl Serialize) -> Result<Json, ClientError> {
    serde_json::to_value(fields).map_err(|error| ClientError::Invalid(error.to_string()))
}

fn causes(error: reqwest::Error) -> String {
    TaskError::from(error).to_string()
}
