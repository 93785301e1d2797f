//! Closes a connection that has been idle for too long.

use std::{
    sync::{
        Arc, OnceLock, Weak,
        atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use axum_server::ConnectionShutdown;
use tokio::{
    task::AbortHandle,
    time::{Instant, sleep},
};

/// How long an HTTP/2 client gets to answer the notice that its connection ends.
const GRACE: Duration = Duration::from_secs(1);

/// What one connection is doing. Pings don't count.
pub(super) struct Activity {
    opened: Instant,
    /// In milliseconds since `opened`.
    last_active: AtomicU64,
    requests: AtomicUsize,
    watchdog: OnceLock<AbortHandle>,
}

/// A request that has no response yet.
pub(super) struct UnderWay(Arc<Activity>);

impl Activity {
    pub fn new() -> Self {
        Self {
            opened: Instant::now(),
            last_active: AtomicU64::new(0),
            requests: AtomicUsize::new(0),
            watchdog: OnceLock::new(),
        }
    }

    pub fn begin_request(self: &Arc<Self>) -> UnderWay {
        self.requests.fetch_add(1, SeqCst);
        UnderWay(self.clone())
    }

    pub fn note(&self) {
        let now = self.opened.elapsed().as_millis().try_into().unwrap_or(u64::MAX);
        self.last_active.store(now, SeqCst);
    }

    /// Only the first call does anything.
    pub fn close_when_idle(self: &Arc<Self>, limit: Duration, connection: &ConnectionShutdown) {
        self.watchdog.get_or_init(|| {
            let activity = Arc::downgrade(self);
            let connection = connection.clone();
            let watch = async move {
                until_idle(&activity, limit).await;
                connection.graceful_shutdown();
                sleep(GRACE).await;
                // A request may have crossed the notice.
                until_idle(&activity, limit).await;
                connection.shutdown();
            };
            tokio::spawn(watch).abort_handle()
        });
    }

    fn idle_for(&self) -> Duration {
        if self.requests.load(SeqCst) > 0 {
            return Duration::ZERO;
        }
        self.opened.elapsed().saturating_sub(Duration::from_millis(self.last_active.load(SeqCst)))
    }
}

async fn until_idle(activity: &Weak<Activity>, limit: Duration) {
    let time_left = || limit.checked_sub(activity.upgrade()?.idle_for());
    while let Some(left) = time_left() {
        sleep(left).await;
    }
}

impl Drop for Activity {
    fn drop(&mut self) {
        if let Some(watchdog) = self.watchdog.get() {
            watchdog.abort();
        }
    }
}

impl Drop for UnderWay {
    fn drop(&mut self) {
        self.0.note();
        self.0.requests.fetch_sub(1, SeqCst);
    }
}
