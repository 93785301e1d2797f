//! Whether the node can take work, and if not, why.

use std::{
    sync::{
        Mutex, MutexGuard, PoisonError,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::Duration,
};

use tokio::{sync::Notify, time::Instant};

use crate::error::Error;

#[derive(Default)]
pub(crate) struct Health {
    trouble: Mutex<Option<Trouble>>,
    /// From a failure until the next epoch has begun.
    is_down: AtomicBool,
    is_stopped: AtomicBool,
    /// A caller has come while the node is down, which is a reason to try the store again.
    pub caller_waits: Notify,
}

struct Trouble {
    cause: String,
    /// Until then the node is not ready, even if it works again.
    until: Instant,
}

impl Health {
    pub fn check(&self) -> Result<(), Error> {
        self.check_running()?;
        match &*self.trouble() {
            Some(trouble) if self.is_down.load(SeqCst) || Instant::now() < trouble.until => {
                Err(Error::Store(trouble.cause.clone()))
            }
            _ => Ok(()),
        }
    }

    pub fn check_running(&self) -> Result<(), Error> {
        if self.is_stopped.load(SeqCst) { Err(Error::Stopped) } else { Ok(()) }
    }

    /// Returns whether the node was up until now.
    pub fn note_failure(&self, error: &Error, unready_for: Duration) -> bool {
        let cause = if let Error::Store(cause) = error { cause.clone() } else { error.to_string() };
        let mut trouble = self.trouble();
        let earlier = trouble.as_ref().map(|trouble| trouble.until);
        let until = Instant::now() + unready_for;
        *trouble = Some(Trouble { cause, until: earlier.map_or(until, |it| it.max(until)) });
        !self.is_down.swap(true, SeqCst)
    }

    /// Returns whether the node was down until now.
    pub fn note_recovery(&self) -> bool {
        self.is_down.swap(false, SeqCst)
    }

    pub fn is_down(&self) -> bool {
        self.is_down.load(SeqCst)
    }

    pub fn note_stop(&self) {
        self.is_stopped.store(true, SeqCst);
    }

    pub fn note_caller(&self) {
        if self.is_down.load(SeqCst) {
            self.caller_waits.notify_one();
        }
    }

    /// The answer to a request that was dropped with its epoch, before any commit held it.
    pub fn refusal(&self, is_cluster: bool) -> Error {
        match &*self.trouble() {
            _ if self.is_stopped.load(SeqCst) => Error::Stopped,
            Some(trouble) if !is_cluster => Error::Store(trouble.cause.clone()),
            _ => Error::Unavailable("the instance is moving to another node".into()),
        }
    }

    fn trouble(&self) -> MutexGuard<'_, Option<Trouble>> {
        self.trouble.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
