//! Takes spans on any thread, and exports them on a thread of its own.

use std::{
    sync::{Arc, Mutex, PoisonError, mpsc},
    thread::{self, JoinHandle},
    time::Duration,
};

use opentelemetry::Context;
use opentelemetry_sdk::{
    Resource,
    error::{OTelSdkError, OTelSdkResult},
    trace::{Span, SpanData, SpanProcessor},
};
use tokio_util::sync::CancellationToken;

use super::{
    queue::Queue,
    sender::Sender,
    settings::{Batching, collector::Collector, limits::Limits},
    transport::Transport,
};

/// It stands in for the SDK's batch processor, which drops spans in silence and sends nothing else
/// while a batch is retried.
#[derive(Clone, Debug)]
pub(super) struct Pipeline {
    queue: Arc<Queue>,
    closing: CancellationToken,
    thread: Arc<Mutex<Option<JoinHandle<()>>>>,
}

impl Pipeline {
    pub fn start(
        collector: Collector,
        batching: Batching,
        limits: Limits,
        resource: Resource,
    ) -> Result<Self, String> {
        let queue = Arc::new(Queue::new(batching));
        let closing = CancellationToken::new();
        let (tell_start, started) = mpsc::channel();
        let work = {
            let queue = queue.clone();
            let closing = closing.clone();
            async move {
                match Transport::new(collector) {
                    Ok(transport) => {
                        _ = tell_start.send(Ok(()));
                        Sender::new(queue, transport, limits, &resource).run(&closing).await;
                    }
                    Err(cause) => _ = tell_start.send(Err(cause)),
                }
            }
        };
        let thread = spawn(work).map_err(|error| format!("can't start the exporter: {error}"))?;
        started.recv().unwrap_or_else(|_| Err("can't start the exporter's runtime".into()))?;
        Ok(Self { queue, closing, thread: Arc::new(Mutex::new(Some(thread))) })
    }
}

/// The work gets a runtime of its own, because the host's may be gone before the last spans are.
fn spawn(work: impl Future<Output = ()> + Send + 'static) -> std::io::Result<JoinHandle<()>> {
    thread::Builder::new().name("advm-otlp".into()).spawn(move || {
        // A host that traces its HTTP client must not get spans from the sending of spans.
        let _untraced = Context::enter_telemetry_suppressed_scope();
        if let Ok(runtime) = tokio::runtime::Builder::new_current_thread().enable_all().build() {
            runtime.block_on(work);
            // A look-up of the collector's name may still hang.
            runtime.shutdown_background();
        }
    })
}

impl SpanProcessor for Pipeline {
    fn on_start(&self, _: &mut Span, _: &Context) {}

    fn on_end(&self, span: SpanData) {
        if span.span_context.is_sampled() {
            self.queue.push(span);
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        Err(OTelSdkError::InternalFailure("only a shutdown flushes this processor".into()))
    }

    /// The sender keeps to its own time limit.
    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        self.closing.cancel();
        let thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner).take();
        let ended = thread.ok_or(OTelSdkError::AlreadyShutdown)?.join();
        ended.map_err(|_| OTelSdkError::InternalFailure("the exporter panicked".into()))
    }
}
