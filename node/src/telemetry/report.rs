//! Tells the log what goes wrong with the export, without a line for every batch.

use std::{
    mem,
    time::{Duration, Instant},
};

use super::transport::answer::MAX_MESSAGE_CHARACTERS;

/// Each kind of trouble is logged at most this often.
const INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Report {
    /// Whether the log's last word on the collector is that it fails.
    is_failing: bool,
    last_failure: Option<Instant>,
    last_loss: Option<Instant>,
    last_warning: Option<Instant>,
    /// The lost spans that the log doesn't know of yet, and the latest cause.
    lost: usize,
    cause_of_loss: String,
}

impl Report {
    pub fn failure(&mut self, cause: &str) {
        if !self.is_failing && is_due(&mut self.last_failure) {
            self.is_failing = true;
            tracing::warn!("the collector doesn't take spans: {cause:.MAX_MESSAGE_CHARACTERS$}");
        }
    }

    pub fn success(&mut self) {
        if mem::take(&mut self.is_failing) {
            tracing::info!("the collector takes spans again");
        }
    }

    pub fn warning(&mut self, message: &str) {
        if is_due(&mut self.last_warning) {
            tracing::warn!("the collector warns: {message:.MAX_MESSAGE_CHARACTERS$}");
        }
    }

    pub fn loss(&mut self, spans: usize, cause: &str) {
        if spans > 0 {
            self.lost = self.lost.saturating_add(spans);
            self.cause_of_loss = format!("{cause:.MAX_MESSAGE_CHARACTERS$}");
        }
        if self.lost > 0 && is_due(&mut self.last_loss) {
            self.flush();
        }
    }

    /// Logs the losses that have been held back.
    pub fn flush(&mut self) {
        let spans = mem::take(&mut self.lost);
        if spans > 0 {
            tracing::warn!(spans, "spans are lost: {}", self.cause_of_loss);
        }
    }
}

/// If the interval since `last` is over, the next one begins.
fn is_due(last: &mut Option<Instant>) -> bool {
    let is_due = last.is_none_or(|last| last.elapsed() >= INTERVAL);
    if is_due {
        *last = Some(Instant::now());
    }
    is_due
}
