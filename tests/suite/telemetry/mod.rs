//! Traces, metrics and logs, as a collector gets them.

pub mod collector;
mod context;
mod export;
mod metrics;
mod order;
mod spans;

use std::time::Duration;

use serde_json::{Value as Json, json};

use self::collector::*;
use crate::{node::*, support::*};

pub const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
pub const CALLER: &str = "b7ad6b7169203331";

pub async fn post_traced(api: &Api, path: &str, body: Json, flags: &str) -> Json {
    let request = api.request(reqwest::Method::POST, path).json(&body);
    let request = request.header("traceparent", format!("00-{TRACE}-{CALLER}-{flags}"));
    send(request.header("tracestate", "vendor=1")).await.unwrap().ok()
}
