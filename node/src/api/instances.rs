use std::{sync::Arc, time::Duration};

use advm_runtime::{
    Error, HistoryPage, Instance, InstanceFilter, InstancePage, InstanceState, Values,
};
use axum::{
    Extension, Json,
    extract::State,
    http::HeaderMap,
    response::{IntoResponse, Response},
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::{
    admission::{BodyShare, QUICK_JSON_BYTES},
    extract::{Body, Fields, Id, Length, Parameters, Unchecked},
    memory::{self, Purpose},
    problem::Problem,
    reply::{self, Warning},
    state::{Node, Shared},
    surplus::{NoBody, NoParameters},
};
use crate::apart::TYPE_CHECKS;

/// How long a terminate waits for the last descendant. The cascade goes on regardless.
const CASCADE_TIMEOUT: Duration = Duration::from_secs(30);
/// The engine remembers the names that it has looked up, also unknown ones.
const MAX_ACTIVITY_BYTES: usize = 64 << 10;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Start {
    /// Its name or label.
    activity: String,
    #[serde(default)]
    #[schema(value_type = Option<Object>)]
    inputs: Unchecked,
    /// The same id again is the same instance. With other inputs it is a conflict.
    id: Option<String>,
}

impl Fields for Start {}

#[derive(Clone, Copy, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Waiting {
    /// Answer as soon as the instance isn't running, or after this long, such as `10s`.
    #[param(value_type = Option<String>)]
    wait: Option<Length>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Paging {
    /// The `next` of the page before, or the `seq` of the last event seen.
    cursor: Option<String>,
    /// The most on one page: 100 unless given, and at most 1,000.
    limit: Option<usize>,
}

/// Start an instance
#[utoipa::path(
    post, path = "/v1/instances", tag = "instances", params(Waiting), request_body = Start,
    responses((status = 200, description = "It is stored", body = InstanceState))
)]
pub(super) async fn start(
    State(node): Shared,
    Extension(share): Extension<BodyShare>,
    Parameters(waiting): Parameters<Waiting>,
    headers: HeaderMap,
    Body(Start { activity, inputs, id }): Body<Start>,
) -> Result<impl IntoResponse, Problem> {
    if activity.len() > MAX_ACTIVITY_BYTES {
        return Err(Error::UnknownActivity(format!("{activity:.200}…")).into());
    }
    let idle_key = Warning::when(
        id.is_none() && headers.contains_key("idempotency-key"),
        "`Idempotency-Key` has no effect on a start; give an `id`",
    );
    drop(headers);
    let admitted = node.admission.admit_start()?;
    let inputs = inputs.check("inputs", "bad_input")?;
    let instance = start_instance(&node, id, &activity, inputs).await?;
    drop(admitted);
    share.give_back();
    let state = state_after(&node, &instance, waiting).await?;
    node.plain_inputs.learn(&node.engine, &activity, &state.activity, &state.version).await;
    Ok((Warning::of_wait(waiting.wait), idle_key, describe(state).await?))
}

/// List instances, newest first
#[utoipa::path(
    get, path = "/v1/instances", tag = "instances", params(InstanceFilter),
    responses((status = 200, description = "A page", body = InstancePage))
)]
pub(super) async fn list(
    State(node): Shared,
    Parameters(filter): Parameters<InstanceFilter>,
) -> Result<impl IntoResponse, Problem> {
    Ok((Warning::of_limit(filter.limit), Json(node.engine.instances(filter).await?)))
}

/// Show an instance
#[utoipa::path(
    get, path = "/v1/instances/{id}", tag = "instances", params(("id" = String, Path), Waiting),
    responses((status = 200, description = "The instance", body = InstanceState))
)]
pub(super) async fn show(
    State(node): Shared,
    id: Id,
    Parameters(waiting): Parameters<Waiting>,
) -> Result<impl IntoResponse, Problem> {
    let instance = node.instance(id).await?;
    let state = state_after(&node, &instance, waiting).await?;
    if value_bytes(&state) > QUICK_JSON_BYTES {
        memory::check_room(Purpose::Other)?;
    }
    Ok((Warning::of_wait(waiting.wait), describe(state).await?))
}

/// Read an instance's events, oldest first
#[utoipa::path(
    get, path = "/v1/instances/{id}/history", tag = "instances", params(("id" = String, Path), Paging),
    responses((status = 200, description = "A page", body = HistoryPage))
)]
pub(super) async fn history(
    State(node): Shared,
    id: Id,
    Parameters(paging): Parameters<Paging>,
) -> Result<impl IntoResponse, Problem> {
    let page = node.instance(id).await?.history(paging.cursor.as_deref(), paging.limit).await?;
    Ok((Warning::of_limit(paging.limit), Json(page)))
}

/// End an instance and its descendants
#[utoipa::path(
    post, path = "/v1/instances/{id}/terminate", tag = "instances", params(("id" = String, Path)),
    responses((status = 200, description = "The instance, which may have completed first", body = InstanceState))
)]
pub(super) async fn terminate(
    State(node): Shared,
    id: Id,
    _: NoParameters,
    _: NoBody,
) -> Result<Response, Problem> {
    let instance = node.instance(id).await?;
    let cascade = instance.terminate();
    tokio::pin!(cascade);
    loop {
        let finished =
            tokio::time::timeout(CASCADE_TIMEOUT, &mut cascade).await.ok().transpose()?;
        let state = instance.state().await?;
        if finished.is_some() || state.status.has_ended() {
            return describe(state).await;
        }
    }
}

/// Pause an instance and its descendants
#[utoipa::path(
    post, path = "/v1/instances/{id}/pause", tag = "instances", params(("id" = String, Path)),
    responses((status = 200, description = "The instance", body = InstanceState))
)]
pub(super) async fn pause(
    State(node): Shared,
    id: Id,
    _: NoParameters,
    _: NoBody,
) -> Result<Response, Problem> {
    describe(node.instance(id).await?.pause().await?).await
}

/// Resume an instance and its descendants
#[utoipa::path(
    post, path = "/v1/instances/{id}/resume", tag = "instances", params(("id" = String, Path)),
    responses((status = 200, description = "The instance", body = InstanceState))
)]
pub(super) async fn resume(
    State(node): Shared,
    id: Id,
    _: NoParameters,
    _: NoBody,
) -> Result<Response, Problem> {
    describe(node.instance(id).await?.resume().await?).await
}

/// Let an instance and its descendants go on from their faults
#[utoipa::path(
    post, path = "/v1/instances/{id}/retry", tag = "instances", params(("id" = String, Path)),
    responses((status = 200, description = "The instance", body = InstanceState))
)]
pub(super) async fn retry(
    State(node): Shared,
    id: Id,
    _: NoParameters,
    _: NoBody,
) -> Result<Response, Problem> {
    describe(node.instance(id).await?.retry().await?).await
}

/// Checks the inputs, and stores the instance.
async fn start_instance(
    node: &Arc<Node>,
    id: Option<String>,
    activity: &str,
    inputs: Values,
) -> Result<Instance, Problem> {
    let is_quick = inputs.is_empty() || node.plain_inputs.has(activity);
    let engine = node.engine.clone();
    let name = activity.to_owned();
    let start = async move {
        match id {
            Some(id) => engine.start_with_id(&id, &name, inputs).await,
            None => engine.start(&name, inputs).await,
        }
    };
    let started = match is_quick {
        true => start.await,
        false => TYPE_CHECKS.run(Box::pin(start)).await.map_err(Problem::internal)?,
    };
    if let Err(Error::BadInput(_)) = started {
        node.plain_inputs.forget(activity);
    }
    Ok(started?)
}

/// The instance's state once it isn't running, or when the wait is over.
async fn state_after(
    node: &Node,
    instance: &Instance,
    waiting: Waiting,
) -> Result<InstanceState, Error> {
    if let Some(Length(wait)) = waiting.wait {
        tokio::select! {
            waited = instance.wait_while_running() => waited?,
            () = node.timeout(wait) => {}
        }
    }
    instance.state().await
}

async fn describe(state: InstanceState) -> Result<Response, Problem> {
    let bytes = value_bytes(&state);
    reply::json(state, bytes).await
}

fn value_bytes(state: &InstanceState) -> usize {
    state.inputs.byte_len() + state.outputs.byte_len()
}
