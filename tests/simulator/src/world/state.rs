//! The state that every part of a run shares.

use std::{
    fmt::Display,
    hash::Hash,
    ops::RangeInclusive,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use fastrand::Rng;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::world::{
    fault::Fault,
    promise::{Breach, Promise},
    timeline::{Line, Timeline},
};

/// A run has one thread. The locks are here only because the product's traits ask for `Sync`.
pub struct World {
    began: Instant,
    rng: Mutex<Rng>,
    has_faults: AtomicBool,
    pub timeline: Mutex<Timeline>,
}

impl World {
    /// It has no faults until `set_faults` allows them.
    pub fn new(seed: u64) -> Arc<Self> {
        Arc::new(Self {
            began: Instant::now(),
            rng: Mutex::new(Rng::with_seed(seed)),
            has_faults: AtomicBool::new(false),
            timeline: Mutex::default(),
        })
    }

    pub fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    pub fn has_faults(&self) -> bool {
        self.has_faults.load(Relaxed)
    }

    pub fn set_faults(&self, has_faults: bool) {
        self.has_faults.store(has_faults, Relaxed);
        self.note(if has_faults { "the faults begin" } else { "the faults stop" });
    }

    pub fn number(&self, range: RangeInclusive<u64>) -> u64 {
        self.rng.lock().u64(range)
    }

    pub fn millis(&self, range: RangeInclusive<u64>) -> Duration {
        Duration::from_millis(self.number(range))
    }

    pub async fn pause(&self, millis: RangeInclusive<u64>) {
        sleep(self.millis(millis)).await;
    }

    pub fn one_in(&self, count: u64) -> bool {
        self.number(1..=count) == 1
    }

    pub fn pick<T>(&self, choices: impl IntoIterator<Item = T>) -> Option<T> {
        self.rng.lock().choice(Vec::from_iter(choices))
    }

    pub fn one_of<T: Copy, const N: usize>(&self, choices: [T; N]) -> T {
        choices[self.rng.lock().usize(..N)]
    }

    /// While there are faults, has this one happen once in `count` times.
    pub fn strikes(&self, fault: Fault, count: u64, instance: Option<&str>) -> bool {
        let strikes = self.has_faults() && self.one_in(count);
        if strikes {
            self.count(fault, instance, format!("FAULT {fault:?}"));
        }
        strikes
    }

    pub fn note_fault(&self, fault: Fault, detail: impl Display) {
        self.count(fault, None, format!("FAULT {fault:?}: {detail}"));
    }

    pub fn note(&self, text: impl Into<String>) {
        self.note_about(None, text);
    }

    pub fn note_about(&self, instance: Option<&str>, text: impl Into<String>) {
        self.timeline.lock().add(self.line(instance, text.into()));
    }

    /// For what would only clutter the timeline.
    pub fn add_to_digest(&self, detail: impl Hash) {
        self.timeline.lock().add_to_digest((self.elapsed(), detail));
    }

    pub fn breach(&self, promise: Promise, instance: Option<&str>, evidence: impl Into<String>) {
        let evidence = evidence.into();
        self.note_about(instance, format!("BROKEN {promise}: {evidence}"));
        let breach = Breach { promise, instance: instance.map(String::from), evidence };
        self.timeline.lock().breaches.push(breach);
    }

    pub fn line(&self, instance: Option<&str>, text: String) -> Line {
        Line { time: self.elapsed(), instance: instance.map(String::from), text }
    }

    fn count(&self, fault: Fault, instance: Option<&str>, text: String) {
        self.note_about(instance, text);
        *self.timeline.lock().faults.entry(fault).or_default() += 1;
    }
}
