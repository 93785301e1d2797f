//! Sets up tracing for a command, from its environment variables.

use std::env;

use advm_runtime::{EngineBuilder, TraceContext};

use super::problems::Problem;
use crate::telemetry::Telemetry;

/// Makes the engine export its spans, if the variables name a collector.
pub(super) fn attach(
    builder: EngineBuilder,
    instance: &str,
) -> Result<(EngineBuilder, Option<Telemetry>), Problem> {
    let telemetry = Telemetry::from_env("advm", instance).map_err(|error| {
        Problem::error("bad_telemetry", error, "check the OTEL_* and ADVM_TRACE_* variables")
    })?;
    Ok((telemetry.iter().cloned().fold(builder, EngineBuilder::tracer), telemetry))
}

pub(super) async fn flush(telemetry: Option<Telemetry>) {
    if let Some(telemetry) = telemetry {
        telemetry.shutdown().await;
    }
}

/// The trace of whatever started this process.
pub(super) fn inherited_context() -> Option<TraceContext> {
    TraceContext::parse(&env::var("TRACEPARENT").ok()?, env::var("TRACESTATE").ok().as_deref())
}
