//! Sends an engine's spans, and its host's, to an OpenTelemetry collector, and words its metrics for
//! Prometheus.
//!
//! Each module imports from those above it.
//!
//! | module | job |
//! |---|---|
//! | `settings` | reads the `OTEL_*` variables |
//! | `convert` | turns the engine's spans into OpenTelemetry's |
//! | `transport` | one request, over gRPC or HTTP |
//! | `queue`, `retries` | the spans that wait for their first try, and for another |
//! | `report` | logs failures and losses |
//! | `sender`, `export` | the loop that sends, and its thread |
//! | `exposition` | the formats of `/metrics` |

mod convert;
mod export;
pub(crate) mod exposition;
mod queue;
mod report;
mod retries;
mod sender;
mod settings;
mod transport;

use std::{
    env, fmt,
    io::{self, Write},
    sync::Arc,
};

use advm_runtime::{Span, TraceContext, Tracer};
use opentelemetry::trace::{SpanKind, TraceId, TracerProvider};
use opentelemetry_sdk::trace::{
    Sampler, SamplingDecision, SdkTracerProvider, ShouldSample, SpanProcessor,
};
use tracing::{Dispatch, Subscriber, dispatcher, subscriber::NoSubscriber};
use tracing_subscriber::{Layer, registry::LookupSpan};

use self::{
    export::Pipeline,
    sender::FLUSH_TIMEOUT,
    settings::{Settings, variables::Variables},
};

/// An OTLP exporter, set up by the standard `OTEL_*` variables. Clones share it.
///
/// Give it to [`EngineBuilder::tracer`](advm_runtime::EngineBuilder::tracer). It installs nothing
/// globally.
#[derive(Clone)]
pub struct Telemetry(Arc<Inner>);

struct Inner {
    pipeline: Pipeline,
    provider: SdkTracerProvider,
    sampler: Sampler,
    wants_values: bool,
    max_spans: Option<u32>,
}

/// Why the environment variables can't be used.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct TelemetryError(String);

impl Telemetry {
    /// `None` unless the variables name an endpoint or the exporter `otlp`. `service` is the name that
    /// applies unless they give one, and `instance` tells this process from others of that name.
    ///
    /// A variable that can't be honoured gets a warning: through `tracing`, or on stderr if there is
    /// no subscriber yet.
    pub fn from_env(service: &str, instance: &str) -> Result<Option<Self>, TelemetryError> {
        let mut variables = Variables::new(env::vars_os());
        let settings = Settings::read(&mut variables, service, instance);
        for warning in &variables.warnings {
            warn(warning);
        }
        let Some(settings) = settings.map_err(TelemetryError)? else { return Ok(None) };
        let Settings { collector, batching, limits, resource, sampler, wants_values, max_spans } =
            settings;
        let pipeline =
            Pipeline::start(collector, batching, limits, resource).map_err(TelemetryError)?;
        let provider = SdkTracerProvider::builder()
            .with_sampler(sampler.clone())
            .with_span_limits(limits.counts)
            .with_span_processor(pipeline.clone())
            .build();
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

/// A host needs its [`Telemetry`] to build its subscriber, so there may be none to log to.
fn warn(warning: &str) {
    if dispatcher::get_default(Dispatch::is::<NoSubscriber>) {
        _ = writeln!(io::stderr(), "warning: {warning}");
    } else {
        tracing::warn!("{warning}");
    }
}
