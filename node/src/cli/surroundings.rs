//! The other systems that an engine may talk to: services, and a collector of traces.

use std::env;

use advm_runtime::{EngineBuilder, TraceContext};
use clap::Args;

use super::problems::Problem;
use crate::{Services, Telemetry};

#[derive(Args)]
pub(super) struct ServiceFlags {
    /// The address of a service that `http` actions may call
    #[arg(
        long,
        env = "ADVM_SERVICE",
        hide_env_values = true,
        value_name = "NAME=URL",
        value_delimiter = ','
    )]
    service: Vec<String>,
}

impl ServiceFlags {
    pub fn has(&self, name: &str) -> bool {
        self.service.iter().filter_map(|text| mapping(text)).any(|(given, _)| given == name)
    }

    pub fn read(&self) -> Result<Services, Problem> {
        let refusal =
            |cause: String| Problem::error("bad_service", cause, "write `--service NAME=URL`");
        self.service.iter().try_fold(Services::default(), |services, text| {
            let (name, url) =
                mapping(text).ok_or_else(|| refusal("a service has no name".into()))?;
            services.with(name, url).map_err(|error| refusal(error.to_string()))
        })
    }
}

/// Not clap's job, because its errors would show a URL's password.
fn mapping(text: &str) -> Option<(&str, &str)> {
    let (name, url) = text.split_once('=').filter(|(name, _)| !name.contains("://"))?;
    Some((name.trim(), url.trim()))
}

/// If the variables ask for it.
pub(super) fn trace(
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
