//! Times as a store keeps them.

use std::time::{Duration, SystemTime};

/// Microseconds since 1970.
pub type Time = i64;

/// Virtual time can run past the year 9999, which no calendar library follows.
const LATEST_SHOWN: Time = 250_000_000_000 * 1_000_000;

/// No deadline is later than this, so the numbers above it are free to mark stored messages.
pub const LATEST: Time = Time::MAX - 16;

pub fn after(time: Time, length: Duration) -> Time {
    let length = length.as_micros().try_into().unwrap_or(Time::MAX);
    time.saturating_add(length).min(LATEST)
}

pub fn system_time(time: Time) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_micros(time.clamp(0, LATEST_SHOWN).unsigned_abs())
}
