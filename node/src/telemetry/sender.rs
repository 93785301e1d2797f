//! The loop that empties the queue of spans, one request at a time.

use std::{
    future::pending,
    sync::Arc,
    time::{Duration, Instant},
};

use opentelemetry_proto::{
    tonic::collector::trace::v1::{ExportTracePartialSuccess, ExportTraceServiceRequest},
    transform::{
        common::tonic::ResourceAttributesWithSchema,
        trace::tonic::group_spans_by_resource_and_scope,
    },
};
use opentelemetry_sdk::Resource;
use tokio::time::{sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::{
    queue::Queue,
    report::Report,
    retries::{Batch, RETRY_FOR, Retries, Source},
    settings::limits::Limits,
    transport::{Transport, answer::Answer},
};

/// How long the last spans may take to go out.
pub(super) const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Sender {
    queue: Arc<Queue>,
    transport: Transport,
    limits: Limits,
    resource: ResourceAttributesWithSchema,
    retries: Retries<ExportTraceServiceRequest>,
    report: Report,
    /// How many spans the request under way holds.
    under_way: usize,
}

impl Sender {
    pub fn new(
        queue: Arc<Queue>,
        transport: Transport,
        limits: Limits,
        resource: &Resource,
    ) -> Self {
        Self {
            queue,
            transport,
            limits,
            resource: resource.into(),
            retries: Retries::new(Instant::now(), fastrand::Rng::new()),
            report: Report::default(),
            under_way: 0,
        }
    }

    /// Ends at most `FLUSH_TIMEOUT` after `closing`.
    pub async fn run(mut self, closing: &CancellationToken) {
        let out_of_time = async {
            closing.cancelled().await;
            sleep(FLUSH_TIMEOUT).await;
        };
        let work = async {
            self.send_until(closing).await;
            self.send_the_rest().await;
        };
        tokio::select! {
            () = work => {}
            () = out_of_time => {}
        }
        self.note_overflow();
        self.report.flush();
        let failed: usize = self.retries.waiting().map(count_spans).sum();
        let spans = self.under_way + failed + self.queue.len();
        if spans > 0 {
            tracing::warn!(spans, "the last spans were not exported");
        }
    }

    async fn send_until(&mut self, closing: &CancellationToken) {
        while !closing.is_cancelled() {
            let now = Instant::now();
            let next = self.retries.next(now, self.queue.due());
            if let Some((_, source)) = next.filter(|(due, _)| *due <= now) {
                self.send(source).await;
                continue;
            }
            let until_due = async {
                match next {
                    Some((due, _)) => sleep_until(due.into()).await,
                    None => pending().await,
                }
            };
            tokio::select! {
                () = until_due => {}
                () = self.queue.due_changed() => {}
                () = closing.cancelled() => {}
            }
        }
    }

    /// A busy collector is waited for, but no exit waits for one that isn't there.
    async fn send_the_rest(&mut self) {
        let deadline = Instant::now() + FLUSH_TIMEOUT;
        self.queue.drain();
        self.retries.hurry(Instant::now());
        while let Some((due, source)) = self.retries.next(Instant::now(), self.queue.due())
            && due < deadline
        {
            sleep_until(due.into()).await;
            let has_answered = self.send(source).await;
            if !has_answered {
                break;
            }
        }
    }

    /// Returns whether the collector has answered.
    async fn send(&mut self, source: Source) -> bool {
        let batch = match source {
            Source::Queue => Some(self.new_batch()),
            Source::Retries => self.retries.take(),
        };
        let Some(batch) = batch else { return true };
        let spans = count_spans(&batch.spans);
        self.under_way = spans;
        let answer = self.transport.send(&batch.spans).await;
        self.under_way = 0;
        let has_answered = !matches!(answer, Answer::Missing { .. });
        match answer {
            Answer::Taken(partial) => self.note_success(&partial),
            Answer::Refused { cause } => {
                self.retries.note_answer();
                self.report.loss(spans, &format!("the collector doesn't take them: {cause}"));
            }
            Answer::TryLater { cause, pause } => self.note_failure(batch, &cause, pause),
            Answer::Missing { cause } => self.note_failure(batch, &cause, None),
        }
        self.note_overflow();
        has_answered
    }

    fn new_batch(&self) -> Batch<ExportTraceServiceRequest> {
        let mut resource_spans =
            group_spans_by_resource_and_scope(self.queue.take_batch(), &self.resource);
        let scopes = resource_spans.iter_mut().flat_map(|resource| &mut resource.scope_spans);
        for span in scopes.flat_map(|scope| &mut scope.spans) {
            self.limits.apply(span);
        }
        Batch::new(ExportTraceServiceRequest { resource_spans }, Instant::now())
    }

    fn note_success(&mut self, partial: &ExportTracePartialSuccess) {
        self.retries.note_answer();
        self.report.success();
        let message = &partial.error_message;
        match usize::try_from(partial.rejected_spans) {
            Ok(spans @ 1..) => {
                self.report.loss(spans, &format!("the collector has rejected them: {message}"));
            }
            _ if !message.is_empty() => self.report.warning(message),
            _ => {}
        }
    }

    fn note_failure(
        &mut self,
        batch: Batch<ExportTraceServiceRequest>,
        cause: &str,
        asked_pause: Option<Duration>,
    ) {
        self.report.failure(cause);
        if let Some(given_up) = self.retries.note_failure(batch, asked_pause, Instant::now()) {
            let cause = format!("the collector hasn't taken them within {RETRY_FOR:?}: {cause}");
            self.report.loss(count_spans(&given_up), &cause);
        }
    }

    fn note_overflow(&mut self) {
        let cause = "their queue is full; OTEL_BSP_MAX_QUEUE_SIZE sets its length";
        self.report.loss(self.queue.take_dropped(), cause);
    }
}

fn count_spans(request: &ExportTraceServiceRequest) -> usize {
    let scopes = request.resource_spans.iter().flat_map(|resource| &resource.scope_spans);
    scopes.map(|scope| scope.spans.len()).sum()
}
