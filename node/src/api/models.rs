use advm_runtime::{Deployed, Diagnostic, Error, Model};
use axum::{Json, extract::State, http::StatusCode};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Problem, Reply, Shared, extract::Raw};

#[derive(Serialize, ToSchema)]
pub(super) struct Deployment {
    activities: Vec<Deployed>,
    /// Its warnings, as `advm check --json` gives them.
    #[schema(value_type = Vec<Object>)]
    diagnostics: Vec<Diagnostic>,
}

/// Deploy a model
///
/// Its activities become the ones that their names start. Running instances keep their version.
#[utoipa::path(
    post, path = "/v1/models", tag = "models",
    request_body(content = String, content_type = "application/octet-stream", description = "A model file in any format"),
    responses((status = 200, description = "It is stored", body = Deployment))
)]
pub(super) async fn deploy(State(node): Shared, Raw(source): Raw) -> Reply<Deployment> {
    let turn =
        node.admission.compilers.clone().acquire_owned().await.map_err(|_| Error::Stopped)?;
    // The turn goes with the work, which a client that leaves doesn't stop.
    let compiled = tokio::task::spawn_blocking(move || (Model::parse("model", source), turn)).await;
    let (model, _turn) = compiled
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", error))?;
    let model = model?;
    Ok(Json(Deployment {
        activities: node.engine.deploy(&model).await?,
        diagnostics: model.warnings().to_vec(),
    }))
}
