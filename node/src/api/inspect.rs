//! The reads behind the console.

use advm_runtime::{Contents, Drawing, Error, Model, ModelPage, Outline, TaskQueue};
use axum::{
    Extension, Json,
    extract::{Path, State, rejection::PathRejection},
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Any, json};
use utoipa::IntoParams;

use super::{
    access::Granted,
    extract::{Id, Parameters},
    problem::Problem,
    reply::Warning,
    state::{Reply, Shared},
    surplus::NoParameters,
};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Versions {
    /// Also those that later ones have replaced.
    #[serde(default)]
    all: bool,
    /// The `next` of the page before.
    cursor: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Depth {
    /// Also give its `source` in the native format, and the `diagnostics` that `advm check` has for that.
    #[serde(default)]
    check: bool,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Colours {
    /// Colour push and pull paths.
    #[serde(default)]
    paths: bool,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Queues {
    /// Only the queue of this name.
    task: Option<String>,
    /// With `task`: that queue's `next` on the page before.
    cursor: Option<String>,
    /// The most of each queue: 100 unless given, and at most 1,000 in all.
    limit: Option<usize>,
}

/// Not a JSON tree, which would sort the fields of each form.
#[derive(Serialize)]
struct Description {
    version: String,
    activities: Vec<Outline>,
    #[serde(skip_serializing_if = "Option::is_none")]
    diagnostics: Option<Any>,
    #[serde(skip_serializing_if = "Option::is_none")]
    source: Option<String>,
}

#[derive(Serialize)]
struct QueueList {
    queues: Vec<TaskQueue>,
}

/// List the deployed activities
#[utoipa::path(
    get, path = "/v1/models", tag = "models", params(Versions), operation_id = "list_models",
    responses((status = 200, description = "`{activities: [{name, label, version, current}], next}`", body = Object))
)]
pub(super) async fn models(
    State(node): Shared,
    Parameters(wanted): Parameters<Versions>,
) -> Reply<ModelPage> {
    Ok(Json(node.engine.models(wanted.all, wanted.cursor.as_deref()).await?))
}

/// Describe a model version
#[utoipa::path(
    get, path = "/v1/models/{version}", tag = "models", params(("version" = String, Path), Depth),
    responses((status = 200, description = "`{version, activities: [{name, label, inputs, signals, nodes}]}`", body = Object))
)]
pub(super) async fn model(
    State(node): Shared,
    Id(version): Id,
    Parameters(depth): Parameters<Depth>,
) -> Result<Response, Problem> {
    let model = node.engine.model(&version).await?;
    let describe = move || {
        let activities: Vec<_> = model.activities().map(|activity| activity.outline()).collect();
        let mut description = Description { version, activities, diagnostics: None, source: None };
        if depth.check {
            let source = model.to_yaml();
            description.diagnostics =
                Some(match Model::loader().find_hangs(true).parse("model", &source) {
                    Ok(checked) => json!(checked.warnings()),
                    Err(error) => json!(error.diagnostics()),
                });
            description.source = Some(source);
        }
        Json(description).into_response()
    };
    node.inspect(describe).await
}

/// Draw an activity
#[utoipa::path(
    get, path = "/v1/models/{version}/diagrams/{activity}", tag = "models",
    params(("version" = String, Path), ("activity" = String, Path), Colours),
    responses((status = 200, description = "The picture", content_type = "image/svg+xml", body = String))
)]
pub(super) async fn diagram(
    State(node): Shared,
    path: Result<Path<(String, String)>, PathRejection>,
    Parameters(colours): Parameters<Colours>,
) -> Result<impl IntoResponse, Problem> {
    let Path((version, name)) = path.map_err(Problem::bad_request)?;
    let activity = node
        .engine
        .model(&version)
        .await?
        .activity(&name)
        .map_err(|_| Error::UnknownActivity(name))?;
    let svg = node.inspect(move || Drawing::default().paths(colours.paths).svg(&activity)).await?;
    let svg =
        svg.map_err(|error| Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "undrawable", error))?;
    let headers = [
        (header::CONTENT_TYPE, "image/svg+xml"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'"),
    ];
    Ok((headers, svg))
}

/// Show an instance's tokens, variables and open tasks
#[utoipa::path(
    get, path = "/v1/instances/{id}/tokens", tag = "instances", params(("id" = String, Path)),
    responses((status = 200, description = "`{tokens: [{node, queue, state, value}], truncated, vars, tasks}`", body = Object))
)]
pub(super) async fn tokens(State(node): Shared, id: Id, _: NoParameters) -> Reply<Contents> {
    Ok(Json(node.instance(id).await?.contents().await?))
}

/// List the tasks that are ready, without leasing them
#[utoipa::path(
    get, path = "/v1/tasks", tag = "tasks", params(Queues), operation_id = "list_tasks",
    responses((status = 200, description = "`{queues: [{task, tasks, next}]}`", body = Object))
)]
pub(super) async fn tasks(
    State(node): Shared,
    Parameters(wanted): Parameters<Queues>,
) -> Result<impl IntoResponse, Problem> {
    let queues = match (&wanted.task, wanted.cursor.as_deref()) {
        (Some(task), cursor) => vec![node.engine.task_queue(task, cursor, wanted.limit).await?],
        (None, None) => node.engine.task_queues(wanted.limit).await?,
        (None, Some(_)) => return Err(Problem::bad_request("a `cursor` needs its `task`")),
    };
    Ok((Warning::of_limit(wanted.limit), Json(QueueList { queues })))
}

/// Say what the caller may do
#[utoipa::path(
    get, path = "/v1/session", tag = "nodes",
    responses((status = 200, description = "`{roles, trace_url}`", body = Object))
)]
pub(super) async fn session(
    State(node): Shared,
    Extension(Granted(roles)): Extension<Granted>,
    _: NoParameters,
) -> Json<Any> {
    Json(json!({ "roles": roles, "trace_url": node.trace_url }))
}
