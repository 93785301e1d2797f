//! A bounded queue of spans, and the threads that empty it. When it is full, spans are dropped.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use advm_client::outgoing;
use opentelemetry::Context;
use opentelemetry_otlp::{
    Protocol, WithExportConfig, WithHttpConfig, WithTonicConfig,
    tonic_types::transport::{Certificate, ClientTlsConfig},
};
use opentelemetry_sdk::{
    Resource,
    error::OTelSdkResult,
    trace::{BatchConfigBuilder, BatchSpanProcessor, Span, SpanData, SpanExporter, SpanProcessor},
};
use tokio::{
    runtime::Runtime,
    time::{Instant, timeout},
};
use tokio_util::sync::CancellationToken;

use super::variables::{otlp_variable, variable};

/// How long spans wait to be exported. With the SDK's 5 s, a crash could lose the anchor span that
/// all later spans of an instance hang from.
const DELAY: Duration = Duration::from_millis(100);
/// One commit can end more spans than the SDK's 2,048.
const QUEUE_LENGTH: usize = 32_768;
/// How long a batch is tried again, since it may hold anchors that later spans need.
const RETRY_FOR: Duration = Duration::from_secs(300);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
const DEFAULT_TIMEOUT_MS: u64 = 10_000;

#[derive(Clone, Debug)]
pub(super) struct Pipeline(Arc<BatchSpanProcessor>, CancellationToken);

/// Exports on a runtime of its own, because the SDK's thread has none and the host's may be gone.
#[derive(Debug)]
struct Exporter {
    otlp: opentelemetry_otlp::SpanExporter,
    /// Only `None` while this is dropped.
    runtime: Option<Runtime>,
    is_failing: AtomicBool,
    closing: CancellationToken,
}

impl Pipeline {
    pub fn start(endpoint: &str, resource: &Resource) -> Result<Self, String> {
        outgoing::choose_cryptography();
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("advm-otlp")
            .enable_all()
            .build();
        let runtime = runtime.map_err(|error| error.to_string())?;
        let otlp = {
            let _inside = runtime.enter();
            otlp_exporter(endpoint)
        };
        let otlp = match otlp {
            Ok(otlp) => otlp,
            Err(cause) => {
                runtime.shutdown_background();
                return Err(cause);
            }
        };
        let mut config = BatchConfigBuilder::default();
        if variable("OTEL_BSP_SCHEDULE_DELAY").is_none() {
            config = config.with_scheduled_delay(DELAY);
        }
        if variable("OTEL_BSP_MAX_QUEUE_SIZE").is_none() {
            config = config.with_max_queue_size(QUEUE_LENGTH);
        }
        let closing = CancellationToken::new();
        let exporter = Exporter {
            closing: closing.clone(),
            otlp,
            runtime: Some(runtime),
            is_failing: false.into(),
        };
        let mut processor = BatchSpanProcessor::new(exporter, config.build());
        processor.set_resource(resource);
        Ok(Self(Arc::new(processor), closing))
    }
}

fn otlp_exporter(endpoint: &str) -> Result<opentelemetry_otlp::SpanExporter, String> {
    let read = |path: String| {
        std::fs::read(&path)
            .map_err(|error| format!("can't read the collector's certificate `{path}`: {error}"))
    };
    let authority = otlp_variable("CERTIFICATE").map(read).transpose()?;
    // The standard says HTTP, but nobody who names gRPC's port means that.
    let usual =
        if endpoint.trim_end_matches('/').ends_with(":4317") { "grpc" } else { "http/protobuf" };
    let builder = opentelemetry_otlp::SpanExporter::builder();
    let is_plain = endpoint.starts_with("http://");
    let built = match otlp_variable("PROTOCOL").as_deref().unwrap_or(usual) {
        "grpc" if is_plain || otlp_variable("INSECURE").is_some_and(|value| value == "true") => {
            builder.with_tonic().build()
        }
        "grpc" => {
            let tls = match authority {
                Some(pem) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)),
                None => ClientTlsConfig::new().with_native_roots(),
            };
            builder.with_tonic().with_tls_config(tls).build()
        }
        name @ ("http/protobuf" | "http/json") if is_plain || endpoint.starts_with("https://") => {
            let protocol =
                if name == "http/json" { Protocol::HttpJson } else { Protocol::HttpBinary };
            let authorities =
                authority.map(|pem| reqwest::Certificate::from_pem_bundle(&pem)).transpose();
            let timeout = otlp_variable("TIMEOUT")
                .and_then(|text| text.parse().ok())
                .unwrap_or(DEFAULT_TIMEOUT_MS);
            let client =
                outgoing::http_client(is_plain, authorities.map_err(|error| error.to_string())?);
            let client = client.no_proxy().timeout(Duration::from_millis(timeout)).build();
            builder
                .with_http()
                .with_protocol(protocol)
                .with_http_client(client.map_err(|error| error.to_string())?)
                .build()
        }
        "http/protobuf" | "http/json" => {
            return Err("the OTLP endpoint must begin with `http://` or `https://`".into());
        }
        other => {
            return Err(format!(
                "the OTLP protocol is `grpc`, `http/protobuf` or `http/json`, not `{other}`"
            ));
        }
    };
    built.map_err(|error| error.to_string())
}

impl SpanProcessor for Pipeline {
    fn on_start(&self, _: &mut Span, _: &Context) {}

    fn on_end(&self, span: SpanData) {
        self.0.on_end(span);
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.1.cancel();
        self.0.shutdown_with_timeout(timeout)
    }
}

impl SpanExporter for Exporter {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let runtime = self.runtime.as_ref().expect("it is only taken by `drop`");
        runtime.block_on(async {
            let deadline = Instant::now() + RETRY_FOR;
            loop {
                let is_last_try = self.closing.is_cancelled() || Instant::now() >= deadline;
                let result = self.otlp.export(batch.clone()).await;
                let was_failing = self.is_failing.swap(result.is_err(), Relaxed);
                match (&result, was_failing) {
                    (Err(error), false) => {
                        tracing::warn!("the collector doesn't take spans: {error}")
                    }
                    (Ok(()), true) => tracing::info!("the collector takes spans again"),
                    _ => {}
                }
                if result.is_ok() || is_last_try {
                    return result;
                }
                _ = timeout(RETRY_PAUSE, self.closing.cancelled()).await;
            }
        })
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.otlp.set_resource(resource);
    }
}

impl Drop for Exporter {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
