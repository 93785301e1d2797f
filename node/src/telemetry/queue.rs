//! The spans that wait for their first export. When it is full, further spans are dropped.

use std::{
    collections::VecDeque,
    mem,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Instant,
};

use opentelemetry::{KeyValue, Value};
use opentelemetry_sdk::trace::SpanData;
use tokio::sync::Notify;

use super::settings::Batching;

/// A batch ends once it holds this much text, since collectors usually refuse one above 4 MiB.
const MAX_BATCH_TEXT_BYTES: usize = 2 << 20;

#[derive(Debug)]
pub(super) struct Queue {
    batching: Batching,
    contents: Mutex<Contents>,
    due_changed: Notify,
}

#[derive(Debug, Default)]
struct Contents {
    spans: VecDeque<SpanData>,
    /// When the next batch should leave. `None` without spans.
    due: Option<Instant>,
    dropped: usize,
    /// Whether spans leave without waiting for their batch to fill.
    is_draining: bool,
}

impl Queue {
    pub fn new(batching: Batching) -> Self {
        Self { batching, contents: Mutex::default(), due_changed: Notify::new() }
    }

    pub fn push(&self, span: SpanData) {
        let mut contents = self.lock();
        if contents.spans.len() >= self.batching.queue_length {
            contents.dropped += 1;
            return;
        }
        contents.spans.push_back(span);
        let length = contents.spans.len();
        if length == 1 || length == self.batching.batch_length {
            self.schedule(&mut contents);
        }
    }

    pub fn drain(&self) {
        let mut contents = self.lock();
        contents.is_draining = true;
        self.schedule(&mut contents);
    }

    pub fn due(&self) -> Option<Instant> {
        self.lock().due
    }

    pub async fn due_changed(&self) {
        self.due_changed.notified().await;
    }

    pub fn take_batch(&self) -> Vec<SpanData> {
        let mut contents = self.lock();
        let mut bytes = 0;
        let has_room = |span: &&SpanData| {
            let bytes_before = bytes;
            bytes += text_bytes(span);
            bytes_before < MAX_BATCH_TEXT_BYTES
        };
        let length =
            contents.spans.iter().take(self.batching.batch_length).take_while(has_room).count();
        let batch = contents.spans.drain(..length).collect();
        self.schedule(&mut contents);
        batch
    }

    /// How many spans have found it full since the last call.
    pub fn take_dropped(&self) -> usize {
        mem::take(&mut self.lock().dropped)
    }

    pub fn len(&self) -> usize {
        self.lock().spans.len()
    }

    fn schedule(&self, contents: &mut Contents) {
        let length = contents.spans.len();
        contents.due = if length == 0 {
            None
        } else if length >= self.batching.batch_length || contents.is_draining {
            Some(Instant::now())
        } else {
            Some(Instant::now() + self.batching.delay)
        };
        self.due_changed.notify_one();
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The text that a span holds, which is all that can make it large.
fn text_bytes(span: &SpanData) -> usize {
    let length = |attribute: &KeyValue| match &attribute.value {
        Value::String(text) => text.as_str().len(),
        _ => 0,
    };
    let of_events = span.events.iter().flat_map(|event| &event.attributes);
    span.name.len() + span.attributes.iter().chain(of_events).map(length).sum::<usize>()
}
