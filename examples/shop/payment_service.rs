//! Runs Make Payment, as the only node of the pool `payment`.

mod host;

use std::time::Duration;

use advm_runtime::{Engine, Task, TaskError};
use axum::Router;
use serde_json::{Value, json};

use self::host::{Failure, Host};

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let builder = Engine::builder().pool("payment").handler_with_task("charge-card", charge);
    Host::join("payment-service", builder).await?.serve(Router::new()).await
}

/// Stands in for a bank that is always busy at first, so that the trace shows a retry.
#[tracing::instrument(name = "call the bank", skip_all)]
async fn charge(inputs: Value, task: Task) -> Result<Value, TaskError> {
    tokio::time::sleep(Duration::from_millis(60)).await;
    if task.attempt() == 1 {
        return Err(TaskError::new("the bank is busy").with_code("bank_busy"));
    }
    let invoice = &inputs["invoice"];
    Ok(json!({ "payment": { "order": invoice["order"], "paid": invoice["amount"] } }))
}
