use advm_runtime::NodeState;
use axum::{Json, extract::State};
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    state::{Reply, Shared},
    surplus::NoParameters,
};

#[derive(Serialize, ToSchema)]
pub(crate) struct Nodes {
    pub nodes: Vec<NodeState>,
}

/// List the cluster's nodes, oldest first
#[utoipa::path(
    get, path = "/v1/nodes", tag = "nodes", operation_id = "list_nodes",
    responses((status = 200, description = "The nodes", body = Nodes))
)]
pub(super) async fn list(State(node): Shared, _: NoParameters) -> Reply<Nodes> {
    Ok(Json(Nodes { nodes: node.engine.nodes()? }))
}
