//! The work that an instance asks of its host.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use advm_model::{
    native::{Launch, Period, Placement, parse_moment},
    plan::TaskInfo,
};
use advm_protocol::{InstanceId, Value, Values};
use jiff::{Span, Timestamp};

use crate::execution::ExecutionId;

/// A signal is detached, because it has been sent whatever becomes of the sender.
pub(crate) const UNCONFIRMED_SIGNAL: Launch = Launch { asynchronous: true, detached: true };
pub(crate) const CONFIRMED_SIGNAL: Launch = Launch { asynchronous: false, detached: true };

/// When a `wait` ends.
pub enum Deadline {
    After(Period),
    In(Duration),
    At(Timestamp),
}

/// Work that an execution needs from outside the instance. The host answers each with a completion:
/// when the work has ended or, if nobody waits for it, when it has started. A signal needs one only
/// if it is confirmed.
pub struct Effect {
    pub execution: ExecutionId,
    pub launch: Launch,
    pub work: Work,
}

pub enum Work {
    Task {
        task: TaskInfo,
        inputs: Values,
    },
    Wait(Deadline),
    Call {
        callee: usize,
        placement: Placement,
        inputs: Values,
    },
    /// In a dry run, a signal that is made up.
    Listen,
    Signal {
        to: InstanceId,
        name: Arc<str>,
        payload: Value,
        /// Whether its `send` stays open until the host answers with an empty `Completion::Done`.
        is_confirmed: bool,
    },
}

impl Deadline {
    /// Lengths count from `now` and not from an earlier deadline, so a loop never has to catch up.
    pub fn remaining(&self, now: SystemTime) -> Duration {
        match self {
            Self::After(period) => period.starting(now),
            Self::In(length) => *length,
            Self::At(time) => Timestamp::try_from(now)
                .ok()
                .and_then(|now| now.duration_until(*time).try_into().ok())
                .unwrap_or_default(),
        }
    }

    /// A negative length is over at once, as a time in the past is.
    pub(crate) fn from_length(text: &str) -> Result<Self, String> {
        // CEL's durations come as seconds, perhaps with more digits than a `Period` may have.
        let seconds = text.strip_suffix('s').and_then(|number| number.parse::<f64>().ok());
        if let Some(seconds) = seconds.filter(|seconds| seconds.is_finite()) {
            let seconds = seconds.clamp(0.0, Period::FOREVER.as_secs_f64());
            return Ok(Self::In(Duration::from_secs_f64(seconds)));
        }
        if text.trim().parse::<Span>().is_ok_and(|length| length.is_negative()) {
            return Ok(Self::In(Duration::ZERO));
        }
        text.parse().map(Self::After).map_err(|()| "not a duration like '90s'".into())
    }

    pub(crate) fn from_time(text: &str) -> Result<Self, String> {
        parse_moment(text).map(Self::At)
    }
}
