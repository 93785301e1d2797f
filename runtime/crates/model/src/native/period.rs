//! Durations such as `5s` and `P1M`.

use std::{
    fmt,
    str::FromStr,
    time::{Duration, SystemTime},
};

use jiff::{
    Span, SpanFieldwise, Timestamp,
    fmt::friendly::{Designator, Spacing, SpanPrinter},
    tz::TimeZone,
};

/// A length of time as a model writes it. Months and years follow the calendar, in UTC.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period(SpanFieldwise);

impl Period {
    /// Longer than any workflow runs, and short enough to add to any time without overflow.
    pub const FOREVER: Duration = Duration::from_secs(1000 * 365 * 24 * 3600);

    pub fn seconds(seconds: u16) -> Self {
        Self(Span::new().seconds(i32::from(seconds)).fieldwise())
    }

    /// How long it lasts if it begins at `start`.
    pub fn starting(self, start: SystemTime) -> Duration {
        let length = || {
            let start = Timestamp::try_from(start).ok()?.to_zoned_datetime(TimeZone::UTC);
            start.duration_until(&start.checked_add(self.0.0).ok()?).try_into().ok()
        };
        length().map_or(Self::FOREVER, |length| Self::FOREVER.min(length))
    }
}

impl FromStr for Period {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let span = text.trim().parse::<Span>().ok().filter(|span| !span.is_negative());
        span.map(|span| Self(span.fieldwise())).ok_or(())
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let printer = SpanPrinter::new().designator(Designator::Compact).spacing(Spacing::None);
        f.write_str(&printer.span_to_string(&self.0.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_and_iso_forms_have_their_lengths() {
        const DAY: u64 = 86_400_000;
        let first_of_february = SystemTime::UNIX_EPOCH + Duration::from_millis(31 * DAY);
        for (text, millis) in [
            ("250ms", 250),
            ("1.5s", 1500),
            ("5m", 300_000),
            ("1h30m", 5_400_000),
            ("3d", 3 * DAY),
            ("PT0.25S", 250),
            ("P1W", 7 * DAY),
            ("P1M", 28 * DAY),
        ] {
            let period: Period = text.parse().unwrap();
            assert_eq!(period.starting(first_of_february), Duration::from_millis(millis), "{text}");
            assert_eq!(period.to_string().parse(), Ok(period));
        }
        assert_eq!(
            "19000y".parse::<Period>().unwrap().starting(first_of_february),
            Period::FOREVER
        );
    }

    #[test]
    fn a_bare_number_or_a_negative_length_is_refused() {
        for text in ["5", "-5s", "5s ago", "soon", ""] {
            assert_eq!(text.parse::<Period>(), Err(()), "{text}");
        }
    }
}
