//! One machine's time of day.

use std::{sync::Arc, time::Duration};

use advm_store::time::{Time, after};
use parking_lot::Mutex;

use crate::world::state::World;

/// The true time of day when a run begins.
const FIRST_TIME: Time = 1_800_000_000_000_000;

pub struct Clock {
    world: Arc<World>,
    setting: Mutex<Setting>,
}

/// How far the clock is ahead of the true time, in microseconds.
#[derive(Default)]
struct Setting {
    until_change: Time,
    after_change: Time,
    changed: Duration,
}

/// What an exact clock shows that long after the run began.
pub fn true_time(elapsed: Duration) -> Time {
    after(FIRST_TIME, elapsed)
}

impl Clock {
    pub fn new(world: Arc<World>) -> Arc<Self> {
        Arc::new(Self { world, setting: Mutex::default() })
    }

    pub fn now(&self) -> Time {
        let elapsed = self.world.elapsed();
        let setting = self.setting.lock();
        let has_changed = elapsed > setting.changed;
        true_time(elapsed) + if has_changed { setting.after_change } else { setting.until_change }
    }

    /// It takes effect when time next moves, so that a turn's events have the time that its timers were
    /// set by.
    pub fn set_offset(&self, offset: Time) {
        let changed = self.world.elapsed();
        let until_change = self.now() - true_time(changed);
        *self.setting.lock() = Setting { until_change, after_change: offset, changed };
    }
}
