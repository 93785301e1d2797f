//! The HTTP API. Its OpenAPI description is generated from the routes.

mod access;
mod admission;
mod extract;
mod instances;
mod models;
mod nodes;
mod probes;
mod problem;
mod steering;
mod tasks;

use std::{sync::Arc, time::Duration};

use advm_runtime::Engine;
use axum::{Json, Router, http::StatusCode, middleware::from_fn_with_state, routing::get};
use tokio_util::sync::CancellationToken;
use utoipa::{
    OpenApi,
    openapi::security::{HttpAuthScheme, HttpBuilder, SecurityScheme},
};
use utoipa_axum::{router::OpenApiRouter, routes};

use self::problem::Problem;
pub(crate) use self::{
    access::{Access, Role},
    admission::Admission,
    nodes::Nodes,
};

/// A longer `wait` is cut to this.
const LONGEST_WAIT: Duration = Duration::from_secs(300);

pub(crate) struct Node {
    pub engine: Engine,
    pub access: Access,
    pub admission: Admission,
    pub draining: CancellationToken,
}

type Shared = axum::extract::State<Arc<Node>>;
type Reply<T> = Result<Json<T>, Problem>;

#[derive(OpenApi)]
#[openapi(
    info(title = "advm", description = "Runs UML activity diagrams as durable processes."),
    security((), ("bearer" = [])),
    components(schemas(Problem, advm_runtime::Status))
)]
struct Description;

pub(crate) fn router(node: Node) -> Router {
    let (routes, mut description) = OpenApiRouter::with_openapi(Description::openapi())
        .routes(routes!(models::deploy))
        .routes(routes!(instances::start, instances::list))
        .routes(routes!(instances::show))
        .routes(routes!(instances::history))
        .routes(routes!(instances::terminate))
        .routes(routes!(instances::pause))
        .routes(routes!(instances::resume))
        .routes(routes!(instances::retry))
        .routes(routes!(steering::signal))
        .routes(routes!(steering::migrate))
        .routes(routes!(tasks::poll))
        .routes(routes!(tasks::complete))
        .routes(routes!(tasks::fail))
        .routes(routes!(tasks::heartbeat))
        .routes(routes!(nodes::list))
        .routes(routes!(probes::live))
        .routes(routes!(probes::ready))
        .split_for_parts();
    description.info.license = None;
    let bearer = SecurityScheme::Http(HttpBuilder::new().scheme(HttpAuthScheme::Bearer).build());
    description.components.get_or_insert_default().add_security_scheme("bearer", bearer);
    problem::describe_on_every_route(&mut description);

    let node = Arc::new(node);
    routes
        .route("/openapi.json", get(Json(description)))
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
        .layer(from_fn_with_state(node.clone(), admission::admit))
        .layer(from_fn_with_state(node.clone(), access::guard))
        .with_state(node)
}

impl Node {
    /// Resolves after `wait`, or as soon as the node begins to drain.
    async fn patience(&self, wait: Duration) {
        _ = tokio::time::timeout(wait.min(LONGEST_WAIT), self.draining.cancelled()).await;
    }
}
