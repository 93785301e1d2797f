use advm_protocol::decode_text_or;
use advm_runtime::{Deployed, Diagnostic, Model, ModelError};
use axum::{
    Json,
    extract::State,
    http::{HeaderMap, header::CONTENT_TYPE},
};
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    admission::compute,
    extract::Raw,
    state::{Reply, Shared},
    surplus::NoParameters,
};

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
pub(super) async fn deploy(
    State(node): Shared,
    _: NoParameters,
    headers: HeaderMap,
    Raw(source): Raw,
) -> Reply<Deployment> {
    let (model, _permit) =
        compute(&node.admission.compilers, move || parse(&source, &headers)).await?;
    let model = model?;
    let activities = node.engine.deploy(&model).await?;
    node.plain_inputs.forget_all();
    let deployment = Deployment { activities, diagnostics: model.warnings().to_vec() };
    Ok(Json(deployment))
}

/// The request's `charset` only helps with a file that can't be decoded without it, since clients
/// also send a default one for bytes that they never looked at.
fn parse(source: &[u8], headers: &HeaderMap) -> Result<Model, ModelError> {
    let loader = Model::loader().find_hangs(true);
    loader.parse("model", source).or_else(|error| {
        let content_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let charset =
            content_type.and_then(|value| value.split_once("charset=")?.1.split(';').next());
        let is_undecoded = error.diagnostics().iter().any(|it| it.code == "encoding");
        match is_undecoded
            .then(|| decode_text_or(source, charset.map(|it| it.trim_matches([' ', '"']))))
        {
            Some(Ok(text)) => loader.parse("model", text.as_bytes()),
            _ => Err(error),
        }
    })
}
