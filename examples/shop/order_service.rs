//! Takes orders, and fills and ships them.

mod host;

use std::time::Duration;

use advm_runtime::{Engine, Error, InstanceState, Model, TaskError};
use axum::{Json, Router, extract::State, http::StatusCode, routing::post};
use serde_json::Value;

use self::host::{Failure, Host};

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let builder = Engine::builder()
        .handler("fill-order", |inputs| work(inputs, 150))
        .handler("ship-order", |inputs| work(inputs, 400));
    let host = Host::join("order-service", builder).await?;
    host.engine.deploy(&Model::parse("shop.yaml", include_str!("shop.yaml"))?).await?;
    let routes = Router::new().route("/orders", post(place_order)).with_state(host.engine.clone());
    host.serve(routes).await
}

/// The instance continues this span's trace.
#[tracing::instrument(name = "POST /orders", skip_all)]
async fn place_order(
    State(engine): State<Engine>,
    Json(inputs): Json<Value>,
) -> Result<Json<InstanceState>, (StatusCode, String)> {
    let processed = async {
        let instance = engine.start("ProcessOrder", inputs).await?;
        instance.wait().await?;
        instance.state().await
    };
    processed.await.map(Json).map_err(|error| match error {
        Error::BadInput(cause) => (StatusCode::UNPROCESSABLE_ENTITY, cause),
        other => (StatusCode::SERVICE_UNAVAILABLE, other.to_string()),
    })
}

/// Stands in for a warehouse, which takes a while and hands the order back.
async fn work(inputs: Value, milliseconds: u64) -> Result<Value, TaskError> {
    tokio::time::sleep(Duration::from_millis(milliseconds)).await;
    Ok(inputs)
}
