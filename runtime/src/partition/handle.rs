//! The way to one partition from other threads.

use std::{
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use tokio::{sync::mpsc, time::Instant};

use crate::partition::job::Job;

/// Further callers wait for a place.
const MAX_WAITING_REQUESTS: usize = 8192;
/// A thread that comes round less often than this is taken to hang.
const THREAD_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct PartitionHandle {
    requests: mpsc::Sender<Job>,
    /// Terminates and polls, which must not wait behind other requests, and what the node itself sends.
    /// Their senders bound them: each caller, handler and commit sends one at a time.
    urgent: mpsc::UnboundedSender<Job>,
    progress: Mutex<Progress>,
    pub gauges: Gauges,
}

pub(crate) struct Inboxes {
    pub requests: mpsc::Receiver<Job>,
    pub urgent: mpsc::UnboundedReceiver<Job>,
}

/// When the partition must next have shown that it works.
#[derive(Default)]
pub(super) struct Progress {
    pub commit_deadline: Option<Instant>,
    /// `None` between epochs.
    pub last_round: Option<Instant>,
}

#[derive(Default)]
pub(crate) struct Gauges {
    pub awake: AtomicUsize,
    pub running_handlers: AtomicUsize,
}

impl PartitionHandle {
    pub fn new() -> (Self, Inboxes) {
        let (requests, request_inbox) = mpsc::channel(MAX_WAITING_REQUESTS);
        let (urgent, urgent_inbox) = mpsc::unbounded_channel();
        let handle =
            Self { requests, urgent, progress: Mutex::default(), gauges: Gauges::default() };
        (handle, Inboxes { requests: request_inbox, urgent: urgent_inbox })
    }

    /// If the partition has stopped, the job is dropped.
    pub async fn send(&self, job: Job) {
        _ = self.requests.send(job).await;
    }

    pub fn send_urgent(&self, job: Job) {
        _ = self.urgent.send(job);
    }

    pub fn waiting_requests(&self) -> usize {
        MAX_WAITING_REQUESTS - self.requests.capacity()
    }

    pub fn awake(&self) -> usize {
        self.gauges.awake.load(Relaxed)
    }

    /// Says what hangs, if anything does.
    pub fn stall(&self) -> Option<&'static str> {
        let progress = self.progress();
        if progress.commit_deadline.is_some_and(|deadline| Instant::now() > deadline) {
            Some("a commit hangs")
        } else if progress.last_round.is_some_and(|time| time.elapsed() > THREAD_TIMEOUT) {
            Some("a partition's thread hangs")
        } else {
            None
        }
    }

    pub(super) fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
