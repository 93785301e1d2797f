//! Sends an engine's spans, and its host's, to an OpenTelemetry collector.

mod convert;
mod export;
mod variables;

use std::{fmt, sync::Arc, time::Duration};

use advm_runtime::{Span, TraceContext, Tracer};
use opentelemetry::{
    KeyValue,
    trace::{SpanKind, TraceId, TracerProvider},
};
use opentelemetry_sdk::{
    Resource,
    trace::{Config, SamplingDecision, SdkTracerProvider, ShouldSample, SpanProcessor},
};
use tracing::Subscriber;
use tracing_subscriber::{Layer, registry::LookupSpan};

use self::{
    export::Pipeline,
    variables::{otlp_variable, variable},
};

/// How long the last spans may take to go out.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

/// An OTLP exporter, set up by the standard `OTEL_*` variables. Clones share it.
///
/// Give it to [`EngineBuilder::tracer`](advm_runtime::EngineBuilder::tracer). It installs nothing
/// globally.
#[derive(Clone)]
pub struct Telemetry(Arc<Inner>);

struct Inner {
    pipeline: Pipeline,
    provider: SdkTracerProvider,
    sampler: Box<dyn ShouldSample>,
    wants_values: bool,
    max_spans: Option<u32>,
}

/// Why the environment variables can't be used.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct TelemetryError(String);

impl Telemetry {
    /// `None` unless an endpoint is set. `service` is the name that applies unless the variables give
    /// one, and `instance` tells this process from others of that name.
    pub fn from_env(service: &str, instance: &str) -> Result<Option<Self>, TelemetryError> {
        let is_off = variable("OTEL_SDK_DISABLED")
            .is_some_and(|value| value.eq_ignore_ascii_case("true"))
            || variable("OTEL_TRACES_EXPORTER").is_some_and(|value| !value.contains("otlp"));
        let Some(endpoint) = otlp_variable("ENDPOINT").filter(|_| !is_off) else { return Ok(None) };
        let wants_values =
            match variable("ADVM_TRACE_VALUES").map(|value| value.to_lowercase()).as_deref() {
                None | Some("false" | "0") => false,
                Some("true" | "1") => true,
                _ => return Err(TelemetryError("ADVM_TRACE_VALUES is `true` or `false`".into())),
            };
        let max_spans = variable("ADVM_TRACE_MAX_SPANS").map(|text| {
            let number = text.parse().ok().filter(|number| *number >= 10);
            number
                .ok_or(TelemetryError("ADVM_TRACE_MAX_SPANS is a whole number, at least 10".into()))
        });
        let max_spans = max_spans.transpose()?;
        let resource = resource(service, instance);
        let pipeline = Pipeline::start(&endpoint, &resource).map_err(TelemetryError)?;
        let provider = SdkTracerProvider::builder()
            .with_resource(resource)
            .with_span_processor(pipeline.clone())
            .build();
        let sampler = Config::default().sampler;
        Ok(Some(Self(Arc::new(Inner { pipeline, provider, sampler, wants_values, max_spans }))))
    }

    /// For your own subscriber. With it, your spans are exported too, an instance that you start
    /// continues your span's trace, and a handler's spans join its task's.
    pub fn layer<S: Subscriber + for<'a> LookupSpan<'a>>(&self) -> impl Layer<S> + use<S> {
        tracing_opentelemetry::layer().with_tracer(self.0.provider.tracer(convert::SCOPE))
    }

    /// Sends the spans that still wait, within 5 s, and stops. Call it after the engine's shutdown.
    pub async fn shutdown(&self) {
        let provider = self.0.provider.clone();
        let flushed =
            tokio::task::spawn_blocking(move || provider.shutdown_with_timeout(FLUSH_TIMEOUT))
                .await;
        if let Ok(Err(error)) = flushed {
            tracing::warn!("the last spans were not exported: {error}");
        }
    }
}

impl Tracer for Telemetry {
    fn export(&self, spans: Vec<Span>) {
        for span in spans {
            self.0.pipeline.on_end(convert::span(span));
        }
    }

    fn samples(&self, parent: Option<&TraceContext>, trace_id: [u8; 16], activity: &str) -> bool {
        let parent = parent.map(convert::remote);
        let id = TraceId::from_bytes(trace_id);
        let result = self.0.sampler.should_sample(
            parent.as_ref(),
            id,
            activity,
            &SpanKind::Internal,
            &[],
            &[],
        );
        result.decision == SamplingDecision::RecordAndSample
    }

    fn wants_values(&self) -> bool {
        self.0.wants_values
    }

    fn max_spans(&self) -> Option<u32> {
        self.0.max_spans
    }

    fn live_context(&self) -> Option<TraceContext> {
        advm_client::outgoing::live_context()
    }

    fn within(&self, parent: &TraceContext, step: &mut dyn FnMut()) {
        let _attached = convert::remote(parent).attach();
        step();
    }
}

impl fmt::Debug for Telemetry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Telemetry").finish_non_exhaustive()
    }
}

fn resource(service: &str, instance: &str) -> Resource {
    let given = Resource::builder().build();
    let defaults = [("service.name", service), ("service.instance.id", instance)];
    let is_missing = |(key, _): &(&'static str, &str)| {
        given.get(&(*key).into()).is_none_or(|value| value.as_str().starts_with("unknown_service"))
    };
    let added = defaults
        .into_iter()
        .filter(is_missing)
        .map(|(key, value)| KeyValue::new(key, value.to_owned()));
    Resource::builder().with_attributes(added).build()
}
