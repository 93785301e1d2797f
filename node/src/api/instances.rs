use std::time::Duration;

use advm_runtime::{HistoryPage, Instance, InstanceFilter, InstancePage, InstanceState};
use axum::{Extension, Json, extract::State};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::{
    admission::BodyShare,
    extract::{Body, Id, Length, Parameters, Unchecked},
    state::{Node, Reply, Shared},
};

/// How long a terminate waits for the last descendant. The cascade goes on regardless.
const CASCADE_TIMEOUT: Duration = Duration::from_secs(30);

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

#[derive(Deserialize, IntoParams)]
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
    Body(start): Body<Start>,
) -> Reply<InstanceState> {
    let admitted = node.admission.admit_start()?;
    let inputs = start.inputs.check("inputs", "bad_input")?;
    let instance = match &start.id {
        Some(id) => node.engine.start_with_id(id, &start.activity, inputs).await?,
        None => node.engine.start(&start.activity, inputs).await?,
    };
    drop(admitted);
    share.give_back();
    state_after(&node, &instance, waiting).await
}

/// List instances, newest first
#[utoipa::path(
    get, path = "/v1/instances", tag = "instances", params(InstanceFilter),
    responses((status = 200, description = "A page", body = InstancePage))
)]
pub(super) async fn list(
    State(node): Shared,
    Parameters(filter): Parameters<InstanceFilter>,
) -> Reply<InstancePage> {
    Ok(Json(node.engine.instances(filter).await?))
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
) -> Reply<InstanceState> {
    state_after(&node, &node.instance(id).await?, waiting).await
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
) -> Reply<HistoryPage> {
    Ok(Json(node.instance(id).await?.history(paging.cursor.as_deref(), paging.limit).await?))
}

/// End an instance and its descendants
#[utoipa::path(
    post, path = "/v1/instances/{id}/terminate", tag = "instances", params(("id" = String, Path)),
    responses((status = 200, description = "The instance, which may have completed first", body = InstanceState))
)]
pub(super) async fn terminate(State(node): Shared, id: Id) -> Reply<InstanceState> {
    let instance = node.instance(id).await?;
    let cascade = instance.terminate();
    tokio::pin!(cascade);
    loop {
        let finished =
            tokio::time::timeout(CASCADE_TIMEOUT, &mut cascade).await.ok().transpose()?;
        let state = instance.state().await?;
        if finished.is_some() || state.status.has_ended() {
            return Ok(Json(state));
        }
    }
}

/// Pause an instance and its descendants
#[utoipa::path(
    post, path = "/v1/instances/{id}/pause", tag = "instances", params(("id" = String, Path)),
    responses((status = 200, description = "The instance", body = InstanceState))
)]
pub(super) async fn pause(State(node): Shared, id: Id) -> Reply<InstanceState> {
    Ok(Json(node.instance(id).await?.pause().await?))
}

/// Resume an instance and its descendants
#[utoipa::path(
    post, path = "/v1/instances/{id}/resume", tag = "instances", params(("id" = String, Path)),
    responses((status = 200, description = "The instance", body = InstanceState))
)]
pub(super) async fn resume(State(node): Shared, id: Id) -> Reply<InstanceState> {
    Ok(Json(node.instance(id).await?.resume().await?))
}

/// Let an instance and its descendants go on from their faults
#[utoipa::path(
    post, path = "/v1/instances/{id}/retry", tag = "instances", params(("id" = String, Path)),
    responses((status = 200, description = "The instance", body = InstanceState))
)]
pub(super) async fn retry(State(node): Shared, id: Id) -> Reply<InstanceState> {
    Ok(Json(node.instance(id).await?.retry().await?))
}

/// The instance's state once it isn't running, or when the wait is over.
async fn state_after(node: &Node, instance: &Instance, waiting: Waiting) -> Reply<InstanceState> {
    if let Some(Length(wait)) = waiting.wait {
        tokio::select! {
            waited = instance.wait_while_running() => waited?,
            () = node.timeout(wait) => {}
        }
    }
    Ok(Json(instance.state().await?))
}
