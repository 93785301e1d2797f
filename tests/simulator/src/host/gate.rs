//! Holds a process or a thread still for a while.

use std::{future::poll_fn, pin::pin, sync::Arc, task::ready, time::Duration};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

#[derive(Default)]
pub struct Gate {
    /// After the first of these, until the second.
    closed: Mutex<Option<(Instant, Instant)>>,
}

impl Gate {
    /// It closes when time next moves, so that a turn's events have the time that its timers were set by.
    pub fn close_for(&self, length: Duration) {
        let now = Instant::now();
        let mut closed = self.closed.lock();
        let (from, until) = closed.filter(|(_, until)| *until > now).unwrap_or((now, now));
        *closed = Some((from, until.max(now + length)));
    }

    /// Polls `work` only while the gate is open.
    pub async fn guard<T>(self: Arc<Self>, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        let mut opening = pin!(sleep(Duration::ZERO));
        poll_fn(|context| {
            if let Some(until) = self.closed_until() {
                opening.as_mut().reset(until);
                ready!(opening.as_mut().poll(context));
            }
            work.as_mut().poll(context)
        })
        .await
    }

    fn closed_until(&self) -> Option<Instant> {
        let (from, until) = (*self.closed.lock())?;
        let now = Instant::now();
        (from < now && now < until).then_some(until)
    }
}
