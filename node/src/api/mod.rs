//! The HTTP API. Its OpenAPI description is generated from the routes.

pub(crate) mod access;
mod admission;
pub(crate) mod body;
mod description;
mod extract;
mod inspect;
mod instances;
mod memory;
mod models;
pub(crate) mod nodes;
mod plain_inputs;
mod probes;
pub(crate) mod problem;
mod reply;
mod state;
mod steering;
mod surplus;
mod tasks;
mod wording;

use std::sync::Arc;

use advm_runtime::{Engine, TraceContext};
use axum::{
    Router,
    body::Bytes,
    extract::Request,
    http::{StatusCode, header::CONTENT_TYPE},
    middleware::{Next, from_extractor, from_fn, from_fn_with_state},
    response::Response,
    routing::get,
};
use tokio_util::sync::CancellationToken;
use utoipa::{
    OpenApi,
    openapi::security::{HttpAuthScheme, HttpBuilder, SecurityScheme},
};
use utoipa_axum::{
    router::{OpenApiRouter, UtoipaMethodRouterExt},
    routes,
};

use self::{
    access::Access, admission::Admission, problem::Problem, state::Node, surplus::NoParameters,
};

pub(crate) const DEFAULT_MAX_REQUESTS: u32 = 10_000;

/// An engine's HTTP API, to serve or to mount in your own axum app.
#[derive(Clone, Debug)]
#[must_use]
pub struct Api {
    engine: Engine,
    access: Access,
    max_requests: u32,
    trace_url: Option<String>,
    draining: CancellationToken,
}

impl Api {
    /// For workers to get tasks from it, build the engine with `outside_workers`.
    pub fn new(engine: Engine, access: Access) -> Self {
        Self {
            engine,
            access,
            max_requests: DEFAULT_MAX_REQUESTS,
            trace_url: None,
            draining: CancellationToken::new(),
        }
    }

    /// How many requests it takes at once, waiting ones included: 10,000 unless set.
    pub fn max_requests(self, max_requests: u32) -> Self {
        Self { max_requests, ..self }
    }

    /// Where the console links to for a trace. `{trace_id}` in it stands for the id.
    pub fn trace_url(self, template: impl Into<String>) -> Self {
        Self { trace_url: Some(template.into()), ..self }
    }

    /// The routes. They can be nested under any prefix.
    pub fn router(&self) -> Router {
        let Self { engine, access, max_requests, trace_url, draining } = self.clone();
        let admission = Arc::new(Admission::new(max_requests as usize));
        let plain_inputs = Default::default();
        router(Node { engine, admission, trace_url, draining, plain_inputs }, access)
    }

    /// Answers all who wait, hands out no more tasks, and fails `/readyz`. Call it as your server
    /// begins to shut down.
    pub fn drain(&self) {
        self.draining.cancel();
    }
}

#[derive(OpenApi)]
#[openapi(
    info(title = "advm", description = "Runs UML activity diagrams as durable processes."),
    security((), ("bearer" = [])),
    components(schemas(Problem, advm_runtime::Status))
)]
struct Description;

fn router(node: Node, access: Access) -> Router {
    let (routes, mut description) = OpenApiRouter::with_openapi(Description::openapi())
        .routes(routes!(models::deploy, inspect::models))
        .routes(routes!(inspect::model))
        .routes(routes!(inspect::diagram))
        .routes(routes!(inspect::tokens))
        .routes(routes!(inspect::tasks))
        .routes(routes!(inspect::session))
        .routes(routes!(instances::start, instances::list))
        .routes(routes!(instances::show))
        .routes(routes!(instances::history))
        .routes(routes!(instances::terminate))
        .routes(routes!(instances::pause))
        .routes(routes!(instances::resume))
        .routes(routes!(instances::retry))
        .routes(routes!(steering::signal).layer(from_fn(reply::warn_of_second_key)))
        .routes(routes!(steering::migrate).layer(from_extractor::<NoParameters>()))
        .routes(routes!(tasks::poll))
        .routes(routes!(tasks::complete))
        .routes(routes!(tasks::fail))
        .routes(routes!(tasks::heartbeat))
        .routes(routes!(nodes::list))
        .routes(routes!(probes::live))
        .routes(routes!(probes::ready))
        .routes(routes!(probes::metrics))
        .split_for_parts();
    description.info.license = None;
    let bearer = SecurityScheme::Http(HttpBuilder::new().scheme(HttpAuthScheme::Bearer).build());
    description.components.get_or_insert_default().add_security_scheme("bearer", bearer);
    let description = Bytes::from(description::complete(&description).to_string());

    routes
        .merge(crate::console::routes())
        .route("/openapi.json", get(([(CONTENT_TYPE, "application/json")], description)))
        .fallback(Problem::new(
            StatusCode::NOT_FOUND,
            "unknown_route",
            "there is no such route; see /openapi.json",
        ))
        .method_not_allowed_fallback(Problem::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "wrong_method",
            "this route takes another method; see /openapi.json",
        ))
        .layer(from_fn(continue_trace))
        .layer(from_fn_with_state(node.admission.clone(), admission::admit))
        .layer(from_fn_with_state(Arc::new(access), access::guard))
        .with_state(Arc::new(node))
}

async fn continue_trace(request: Request, next: Next) -> Response {
    let headers = request.headers();
    let context =
        TraceContext::from_headers(headers.get_all("traceparent"), headers.get_all("tracestate"));
    TraceContext::scope(context, next.run(request)).await
}
