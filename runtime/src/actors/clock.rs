//! Timers, on real or virtual time, and the count of work in progress that virtual time waits for.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, Instant, SystemTime},
};

use tokio::sync::Notify;

/// Timers with equal deadlines go off in the order in which they were set.
pub(super) type TimerKey = (Duration, u64);
type Alarm = Box<dyn FnOnce(Busy) + Send>;

pub(crate) struct Clock {
    /// `None` on virtual time, which jumps to the next deadline whenever nothing is busy.
    origin: Option<Instant>,
    timers: Mutex<Timers>,
    busy: AtomicUsize,
    /// Wakes the driver.
    rescheduled: Notify,
    /// Wakes those who wait for idleness.
    calm: Notify,
}

#[derive(Default)]
struct Timers {
    alarms: BTreeMap<TimerKey, Alarm>,
    set_so_far: u64,
    virtual_now: Duration,
}

/// Held by every message to an instance, every instance in a turn, and every running task.
pub(crate) struct Busy(Arc<Clock>);

impl Clock {
    pub fn new(is_virtual: bool) -> Arc<Self> {
        let (timers, busy, rescheduled, calm) = Default::default();
        Arc::new(Self { origin: (!is_virtual).then(Instant::now), timers, busy, rescheduled, calm })
    }

    pub fn busy(self: &Arc<Self>) -> Busy {
        self.busy.fetch_add(1, SeqCst);
        Busy(self.clone())
    }

    /// The time since the clock started, and the date that a calendar period counts from.
    pub(super) fn now(&self) -> (Duration, SystemTime) {
        match self.origin {
            Some(origin) => (origin.elapsed(), SystemTime::now()),
            None => {
                let now = self.timers().virtual_now;
                (now, SystemTime::UNIX_EPOCH.checked_add(now).unwrap_or(SystemTime::UNIX_EPOCH))
            }
        }
    }

    pub(super) fn set(
        &self,
        deadline: Duration,
        alarm: impl FnOnce(Busy) + Send + 'static,
    ) -> TimerKey {
        let mut timers = self.timers();
        timers.set_so_far += 1;
        let key = (deadline, timers.set_so_far);
        if timers.alarms.first_key_value().is_none_or(|(first, _)| key < *first) {
            self.rescheduled.notify_one();
        }
        timers.alarms.insert(key, Box::new(alarm));
        key
    }

    pub(super) fn cancel(&self, key: TimerKey) {
        self.timers().alarms.remove(&key);
    }

    /// Returns once nothing is busy and no timer is set.
    pub async fn idle(&self) {
        loop {
            let calm = self.calm.notified();
            // Under the lock, a timer can't turn into work between the two looks.
            if self.is_idle(&self.timers()) {
                return;
            }
            calm.await;
        }
    }

    /// Sets off the timers, for as long as its arbiter lives.
    pub async fn drive(self: Arc<Self>) {
        const LONGEST_SLEEP: Duration = Duration::from_secs(24 * 3600);
        loop {
            match self.take_due() {
                Ok((alarm, busy)) => {
                    alarm(busy);
                    tokio::task::coop::consume_budget().await;
                }
                Err(wait) => {
                    let wait = wait.map_or(LONGEST_SLEEP, |wait| wait.min(LONGEST_SLEEP));
                    _ = tokio::time::timeout(wait, self.rescheduled.notified()).await;
                }
            }
        }
    }

    /// The first alarm if it is due, or else the real time until it is.
    fn take_due(self: &Arc<Self>) -> Result<(Alarm, Busy), Option<Duration>> {
        let timers = &mut *self.timers();
        let first = timers.alarms.first_entry().ok_or(None)?;
        let (deadline, _) = *first.key();
        match self.origin.map(|origin| origin.elapsed()) {
            Some(now) if now < deadline => return Err(Some(deadline - now)),
            None if self.busy.load(SeqCst) > 0 => return Err(None),
            _ => timers.virtual_now = deadline,
        }
        Ok((first.remove(), self.busy()))
    }

    fn is_idle(&self, timers: &Timers) -> bool {
        timers.alarms.is_empty() && self.busy.load(SeqCst) == 0
    }

    fn timers(&self) -> MutexGuard<'_, Timers> {
        self.timers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        let clock = &self.0;
        if clock.busy.fetch_sub(1, SeqCst) == 1 {
            clock.calm.notify_waiters();
            if clock.origin.is_none() {
                clock.rescheduled.notify_one();
            }
        }
    }
}
