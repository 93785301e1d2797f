//! Real or virtual time, and the count of work in progress that virtual time waits for.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, SystemTime},
};

use tokio::sync::Notify;

use crate::store::Time;

pub(crate) struct Clock {
    /// In a dry run. It jumps to the next deadline whenever nothing is busy.
    virtual_now: Option<AtomicI64>,
    /// How far behind the real time it begins.
    pub(super) lag: Duration,
    busy: AtomicUsize,
    /// Whether the clerk wants to hear when nothing is busy.
    watched: AtomicBool,
    pub(super) calm: Notify,
}

/// Held by all mail, every instance at work, every job at the desk, and every running handler.
pub(crate) struct Busy(Arc<Clock>);

impl Clock {
    pub fn new(is_virtual: bool) -> Arc<Self> {
        let (busy, watched, calm) = Default::default();
        let lag = SystemTime::UNIX_EPOCH.elapsed().ok().filter(|_| is_virtual).unwrap_or_default();
        Arc::new(Self {
            virtual_now: is_virtual.then(AtomicI64::default),
            lag,
            busy,
            watched,
            calm,
        })
    }

    pub fn busy(self: &Arc<Self>) -> Busy {
        self.busy.fetch_add(1, SeqCst);
        Busy(self.clone())
    }

    pub fn busy_count(&self) -> usize {
        self.busy.load(SeqCst)
    }

    pub fn now(&self) -> Time {
        match &self.virtual_now {
            Some(now) => now.load(SeqCst),
            None => Self::after(0, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()),
        }
    }

    pub fn after(time: Time, length: Duration) -> Time {
        time.saturating_add(length.as_micros().try_into().unwrap_or(Time::MAX))
    }

    pub(super) fn is_virtual(&self) -> bool {
        self.virtual_now.is_some()
    }

    pub(super) fn jump_to(&self, time: Time) {
        self.virtual_now.iter().for_each(|now| _ = now.fetch_max(time, SeqCst));
    }

    /// Whether nothing is busy. If something is and `wanted`, `calm` is notified when that changes.
    pub(super) fn is_calm(&self, wanted: bool) -> bool {
        self.watched.store(wanted, SeqCst);
        wanted && self.busy.load(SeqCst) == 0
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        if self.0.busy.fetch_sub(1, SeqCst) == 1 && self.0.watched.load(SeqCst) {
            self.0.calm.notify_one();
        }
    }
}
