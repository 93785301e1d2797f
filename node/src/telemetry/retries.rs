//! Decides what is sent next, and when, while the collector fails. It has no clock and does no I/O.
//!
//! A batch that has failed steps aside, so one that the collector never takes holds up no other.
//! There are two pauses. A batch waits longer with each of its own failures. And after any failure
//! nothing at all is sent for a while, which grows with the number of batches that have failed.

use std::time::{Duration, Instant};

/// How long a batch is tried again, since it may hold anchors that later spans need.
pub(super) const RETRY_FOR: Duration = Duration::from_secs(300);
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const MAX_DOUBLINGS: usize = 4;
/// While this many batches wait for another try, new spans stay in their queue.
const MAX_BATCHES: usize = 64;

pub(super) struct Retries<T> {
    waiting: Vec<(Instant, Batch<T>)>,
    paused_until: Instant,
    /// The end of the pause that the collector has asked for.
    throttled_until: Instant,
    has_just_failed: bool,
    jitter: fastrand::Rng,
}

pub(super) struct Batch<T> {
    pub spans: T,
    first_try: Instant,
    failures: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Source {
    Queue,
    Retries,
}

impl<T> Batch<T> {
    pub fn new(spans: T, now: Instant) -> Self {
        Self { spans, first_try: now, failures: 0 }
    }
}

impl<T> Retries<T> {
    pub fn new(now: Instant, jitter: fastrand::Rng) -> Self {
        Self {
            waiting: Vec::new(),
            paused_until: now,
            throttled_until: now,
            has_just_failed: false,
            jitter,
        }
    }

    /// When to send the next batch, and from where. `queue_due` is when the queue has one.
    pub fn next(&self, now: Instant, queue_due: Option<Instant>) -> Option<(Instant, Source)> {
        let earliest = now.max(self.paused_until).max(self.throttled_until);
        let queue_due = queue_due.filter(|_| self.waiting.len() < MAX_BATCHES);
        let retry_due = self.waiting.iter().map(|(due, _)| *due).min();
        let new = queue_due.map(|due| (due.max(earliest), Source::Queue));
        let old = retry_due.map(|due| (due.max(earliest), Source::Retries));
        // Of two that are due, the first listed goes. The failure may have been the old batch's fault.
        let in_order = if self.has_just_failed { [new, old] } else { [old, new] };
        in_order.into_iter().flatten().min_by_key(|(due, _)| *due)
    }

    pub fn take(&mut self) -> Option<Batch<T>> {
        let first = (0..self.waiting.len()).min_by_key(|&index| self.waiting[index].0)?;
        Some(self.waiting.remove(first).1)
    }

    /// The collector has taken a batch, or has refused it for good.
    pub fn note_answer(&mut self) {
        self.has_just_failed = false;
    }

    /// Keeps the batch for another try, or returns it if it has been tried for long enough.
    pub fn note_failure(
        &mut self,
        mut batch: Batch<T>,
        asked_pause: Option<Duration>,
        now: Instant,
    ) -> Option<T> {
        self.has_just_failed = true;
        self.throttled_until = now + asked_pause.unwrap_or_default().min(RETRY_FOR);
        // One factor for both pauses, so that a lone batch is due when the common pause ends.
        let jitter = 0.8 + 0.4 * self.jitter.f64();
        self.paused_until = now + backoff(self.waiting.len()).mul_f64(jitter);
        let due = now + backoff(batch.failures).mul_f64(jitter);
        if due.max(self.throttled_until) > batch.first_try + RETRY_FOR {
            return Some(batch.spans);
        }
        batch.failures += 1;
        self.waiting.push((due, batch));
        None
    }

    /// Ends all pauses but the one that the collector has asked for.
    pub fn hurry(&mut self, now: Instant) {
        self.paused_until = now;
        for (due, _) in &mut self.waiting {
            *due = now;
        }
    }

    pub fn waiting(&self) -> impl Iterator<Item = &T> {
        self.waiting.iter().map(|(_, batch)| &batch.spans)
    }
}

fn backoff(earlier_failures: usize) -> Duration {
    FIRST_PAUSE * (1 << earlier_failures.min(MAX_DOUBLINGS))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn retries(now: Instant) -> Retries<&'static str> {
        Retries::new(now, fastrand::Rng::with_seed(1))
    }

    #[test]
    fn pauses_double_with_jitter_until_the_batch_is_given_up() {
        let start = Instant::now();
        let mut now = start;
        let mut retries = retries(now);
        let mut batch = Batch::new("a", now);
        let mut pauses = Vec::new();
        while retries.note_failure(batch, None, now).is_none() {
            let (due, _) = retries.next(now, None).unwrap();
            pauses.push((due - now).as_secs_f64());
            now = due;
            batch = retries.take().unwrap();
        }
        for (pause, usual) in pauses.iter().zip([0.5, 1.0, 2.0, 4.0, 8.0, 8.0, 8.0]) {
            assert!((0.8..=1.2).contains(&(pause / usual)), "{pauses:?}");
        }
        assert_ne!(pauses[5], pauses[6]);
        assert!((290..=300).contains(&(now - start).as_secs()));
        assert_eq!(retries.next(now, None), None);
    }

    #[test]
    fn a_batch_that_keeps_failing_holds_up_new_spans_for_the_shortest_pause() {
        let mut now = Instant::now();
        let mut retries = retries(now);
        let mut batch = Batch::new("bad", now);
        for _ in 0..10 {
            retries.note_failure(batch, None, now);
            let (due, source) = retries.next(now, Some(now)).unwrap();
            assert!(source == Source::Queue && due - now <= FIRST_PAUSE.mul_f64(1.2));
            retries.note_answer();
            now += Duration::from_secs(10);
            assert_eq!(retries.next(now, Some(now)), Some((now, Source::Retries)));
            batch = retries.take().unwrap();
        }
    }

    #[test]
    fn an_outage_under_load_brings_few_requests_and_keeps_few_batches() {
        let start = Instant::now();
        let mut now = start;
        let mut retries = retries(now);
        let mut requests = 0;
        while now < start + Duration::from_secs(3600) {
            let (due, source) = retries.next(now, Some(now)).unwrap();
            now = due;
            let batch = match source {
                Source::Queue => Batch::new("new", now),
                Source::Retries => retries.take().unwrap(),
            };
            retries.note_failure(batch, None, now);
            requests += 1;
            assert!(retries.waiting().count() <= MAX_BATCHES);
        }
        assert!(requests < 3600 / 6, "{requests}");
    }

    #[test]
    fn the_collectors_pause_holds_for_all_batches_even_in_a_hurry() {
        let now = Instant::now();
        let minute = Duration::from_secs(60);
        let mut retries = retries(now);
        retries.note_failure(Batch::new("a", now), Some(minute), now);
        retries.hurry(now);
        assert_eq!(retries.next(now, Some(now)).unwrap().0, now + minute);
        retries.note_failure(Batch::new("b", now), Some(Duration::MAX), now);
        assert_eq!(retries.next(now, Some(now)).unwrap().0, now + RETRY_FOR);
    }
}
