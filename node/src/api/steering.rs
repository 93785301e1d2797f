//! Signals and migration.

use advm_protocol::decode_text;
use advm_runtime::{Migration, MigrationReport, SignalReceipt, Value, ValueError};
use axum::{
    Json,
    extract::{Path, State, rejection::PathRejection},
    http::HeaderMap,
};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    extract::{Body, Id, Parameters, Raw},
    problem::Problem,
    state::{Reply, Shared},
};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Once {
    /// The same key and name again add no signal. The header `Idempotency-Key` does the same.
    key: Option<String>,
}

/// Send an instance a signal
#[utoipa::path(
    post, path = "/v1/instances/{id}/signals/{name}", tag = "instances",
    params(("id" = String, Path), ("name" = String, Path), ("Idempotency-Key" = Option<String>, Header), Once),
    request_body(content = Option<serde_json::Value>, description = "The payload: any JSON. No body is null"),
    responses((status = 200, description = "It is stored", body = SignalReceipt))
)]
pub(super) async fn signal(
    State(node): Shared,
    path: Result<Path<(String, String)>, PathRejection>,
    Parameters(once): Parameters<Once>,
    headers: HeaderMap,
    Raw(body): Raw,
) -> Reply<SignalReceipt> {
    let Path((id, name)) = path.map_err(Problem::bad_request)?;
    let text =
        decode_text(&body).map_err(|error| Problem::bad_request(format!("the body's {error}")))?;
    let payload = if text.trim().is_empty() { Ok(Value::NULL) } else { Value::parse(&text) };
    let payload = payload.map_err(|error| match error {
        ValueError::Malformed(cause) => {
            Problem::bad_request(format!("the body is not JSON: {cause}"))
        }
        other => Problem::of_value("bad_input", "payload", &other),
    })?;
    let header = headers.get("idempotency-key").map(|key| str::from_utf8(key.as_bytes()));
    let header =
        header.transpose().map_err(|_| Problem::bad_request("`Idempotency-Key` is not UTF-8"))?;
    let instance = node.instance(Id(id)).await?;
    Ok(Json(match once.key.as_deref().or(header) {
        Some(key) => instance.signal_with_key(key, &name, payload).await?,
        None => instance.signal(&name, payload).await?,
    }))
}

/// Move an instance to another version of its model
#[utoipa::path(
    post, path = "/v1/instances/{id}/migrate", tag = "instances", params(("id" = String, Path)),
    request_body = Migration,
    responses((status = 200, description = "It has moved, or in a dry run it could", body = MigrationReport))
)]
pub(super) async fn migrate(
    State(node): Shared,
    id: Id,
    Body(migration): Body<Migration>,
) -> Reply<MigrationReport> {
    Ok(Json(node.instance(id).await?.migrate(migration).await?))
}
