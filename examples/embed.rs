//! Runs `refund.yaml` with handlers written in Rust: `cargo run --bin embed`.

use advm_runtime::{Engine, Model, Outcome, TaskError};
use serde::{Deserialize, Serialize};
use serde_json::json;

#[derive(Serialize, Deserialize)]
struct Refund {
    amount: f64,
}

#[derive(Serialize)]
struct Paid {
    receipt: String,
}

async fn pay(refund: Refund) -> Result<Paid, TaskError> {
    Ok(Paid { receipt: format!("paid {:.2}", refund.amount) })
}

async fn refund(amount: f64) -> Result<Outcome, Box<dyn std::error::Error>> {
    let engine = Engine::builder()
        .handler("pay-refund", pay)
        .handler("Refund.approve", |_: serde_json::Value| async { Ok(json!({ "choice": "yes" })) })
        .build()
        .await?;
    engine.deploy(&Model::parse("refund.yaml", include_str!("refund.yaml"))?).await?;
    let instance = engine.start("Refund", Refund { amount }).await?;
    Ok(instance.wait().await?)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let outcome = refund(250.0).await?;
    println!("{}: {}", outcome.status, outcome.outputs);
    Ok(())
}

#[tokio::test]
async fn an_approved_refund_is_paid() {
    assert_eq!(refund(250.0).await.unwrap().outputs.to_string(), r#"{"receipt":"paid 250.00"}"#);
}
