//! What can come of a request to the collector.

use std::{error::Error, iter, time::Duration};

use opentelemetry_proto::tonic::collector::trace::v1::ExportTracePartialSuccess;

/// Of what the collector says, for the log.
pub(in crate::telemetry) const MAX_MESSAGE_CHARACTERS: usize = 500;

pub(in crate::telemetry) enum Answer {
    /// The collector may have rejected some of the spans, or have a warning. None is sent again.
    Taken(ExportTracePartialSuccess),
    /// The same request would be refused again.
    Refused { cause: String },
    /// The request may be repeated, but not before `pause` is over.
    TryLater { cause: String, pause: Option<Duration> },
    /// No answer came, so the request may be repeated.
    Missing { cause: String },
}

impl Answer {
    pub fn missing(error: &dyn Error) -> Self {
        let causes = iter::successors(Some(error), |error| (*error).source());
        let mut causes = Vec::from_iter(causes.map(ToString::to_string));
        causes.dedup();
        Self::Missing { cause: causes.join(": ") }
    }
}
