//! The time that `until` waits for.

use chrono::{NaiveDate, NaiveDateTime, Offset, TimeDelta, TimeZone};
use chrono_tz::Tz;
use jiff::{
    Timestamp,
    civil::Time,
    fmt::temporal::{Pieces, PiecesOffset, TimeZoneAnnotationKind},
};

/// 9999-12-30T00:00:00Z. The clock's range ends later that day, and any time after it means never.
const LAST_SECOND: i64 = 253_402_128_000;

/// Reads a time of RFC 9557, such as `2030-01-31T09:00:00+01:00` or `2030-01-31T09:00[Europe/Berlin]`.
/// Without an offset or a zone it is in UTC, and a date alone is its midnight.
pub fn parse_moment(text: &str) -> Result<Timestamp, String> {
    let malformed = || "not a time like '2030-01-31T09:00:00Z'".to_owned();
    let pieces = Pieces::parse(text).map_err(|_| malformed())?;
    let local = local_time(&pieces).ok_or_else(malformed)?;
    let written = pieces.to_numeric_offset().map(|offset| offset.seconds());
    // `Z` says only that the time is given in UTC, so it agrees with any zone.
    let claimed = written.filter(|_| !matches!(pieces.offset(), Some(PiecesOffset::Zulu)));
    let of_zone = match pieces.time_zone_annotation().map(|zone| zone.kind()) {
        None => written.unwrap_or(0),
        Some(TimeZoneAnnotationKind::Offset(offset)) => offset.seconds(),
        Some(TimeZoneAnnotationKind::Named(name)) => {
            let unknown = |_| format!("but there is no time zone `{:.60}`", name.as_str());
            offset_in(name.as_str().parse().map_err(unknown)?, local, written)
        }
        Some(_) => return Err(malformed()),
    };
    if claimed.is_some_and(|claimed| claimed != of_zone) {
        return Err("but its zone has another offset at that time".into());
    }
    let second = local.and_utc().timestamp() - i64::from(written.unwrap_or(of_zone));
    let nanosecond = pieces.time().map_or(0, |time| time.subsec_nanosecond());
    Timestamp::new(second.min(LAST_SECOND), nanosecond).map_err(|_| malformed())
}

fn local_time(pieces: &Pieces<'_>) -> Option<NaiveDateTime> {
    let date = pieces.date();
    let time = pieces.time().unwrap_or(Time::midnight());
    let date = NaiveDate::from_ymd_opt(date.year().into(), date.month() as u32, date.day() as u32)?;
    date.and_hms_opt(time.hour() as u32, time.minute() as u32, time.second() as u32)
}

/// Of a local time that comes twice, the first is meant. One that a clock change skips is read by the
/// old clock, so it is as far after the change as it would have been.
fn offset_in(zone: Tz, local: NaiveDateTime, written: Option<i32>) -> i32 {
    let before =
        |seconds: i32| zone.offset_from_utc_datetime(&(local - TimeDelta::seconds(seconds.into())));
    let offset = match written {
        Some(written) => before(written),
        None => {
            zone.offset_from_local_datetime(&local).earliest().unwrap_or_else(|| before(24 * 3600))
        }
    };
    offset.fix().local_minus_utc()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_and_zones_are_honoured() {
        for (text, utc) in [
            ("2030-01-31", "2030-01-31T00:00:00Z"),
            ("2030-01-31 09:00:00.25", "2030-01-31T09:00:00.25Z"),
            ("2030-01-31T09:00:00+02:00", "2030-01-31T07:00:00Z"),
            ("2030-01-31T09:00:00[Pacific/Honolulu]", "2030-01-31T19:00:00Z"),
            ("2030-07-01[Europe/Berlin]", "2030-06-30T22:00:00Z"),
            ("2030-01-31T09:00[+05:30]", "2030-01-31T03:30:00Z"),
            ("2030-01-31T09:00Z[Europe/Berlin]", "2030-01-31T09:00:00Z"),
            ("2030-03-31T02:30[Europe/Berlin]", "2030-03-31T01:30:00Z"),
            ("2030-10-27T02:30[Europe/Berlin]", "2030-10-27T00:30:00Z"),
            ("2030-10-27T02:30+01:00[Europe/Berlin]", "2030-10-27T01:30:00Z"),
            ("9999-12-31T23:59:59Z", "9999-12-30T00:00:00Z"),
        ] {
            assert_eq!(
                parse_moment(text).map(|time| time.to_string()).as_deref(),
                Ok(utc),
                "{text}"
            );
        }
    }

    #[test]
    fn what_names_no_one_time_is_refused() {
        for (text, cause) in [
            ("2030-01-31T09:00[Mars/Olympus]", "no time zone `Mars/Olympus`"),
            ("2030-01-31T09:00+05:00[Europe/Berlin]", "another offset"),
            ("2030-01-31T09:00 CET", "not a time"),
            ("2030-02-30", "not a time"),
        ] {
            assert!(parse_moment(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
