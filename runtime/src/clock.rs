//! The time of day, real or virtual.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use advm_store::time::{Time, after};

use crate::environment::Environment;

pub(crate) struct Clock {
    environment: Arc<dyn Environment>,
    /// In a dry run. It begins at 0, and jumps to the next deadline whenever nothing else can happen.
    virtual_now: Option<AtomicI64>,
    /// How far behind the real time it begins.
    pub lag: Duration,
}

impl Clock {
    pub fn new(environment: Arc<dyn Environment>, is_virtual: bool) -> Self {
        let lag = if is_virtual { since_1970(&*environment) } else { Duration::ZERO };
        Self { environment, virtual_now: is_virtual.then(AtomicI64::default), lag }
    }

    pub fn now(&self) -> Time {
        match &self.virtual_now {
            Some(now) => now.load(Relaxed),
            None => after(0, since_1970(&*self.environment)),
        }
    }

    pub fn is_virtual(&self) -> bool {
        self.virtual_now.is_some()
    }

    pub fn jump_to(&self, time: Time) {
        if let Some(now) = &self.virtual_now {
            now.fetch_max(time, Relaxed);
        }
    }
}

fn since_1970(environment: &dyn Environment) -> Duration {
    environment.now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
}
