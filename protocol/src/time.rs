use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

use crate::value::error::ValueError;

/// Reads `250ms`, `5s`, `1h`, `3d` or ISO 8601. Months and years have no fixed length, and are refused.
pub fn parse_duration(text: &str) -> Result<Duration, ValueError> {
    let length = text
        .trim()
        .parse::<Span>()
        .and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
    length.ok().and_then(|length| length.try_into().ok()).ok_or_else(|| {
        ValueError::Malformed(format!(
            "`{text:.40}` is not a duration like `250ms`, `10s`, `1h` or `30d`"
        ))
    })
}

/// A `SystemTime` as RFC 3339 text.
#[doc(hidden)]
pub mod rfc3339 {
    use std::time::SystemTime;

    use jiff::Timestamp;
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    pub fn serialize<S: Serializer>(
        time: &Option<SystemTime>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        match time {
            Some(time) => {
                serializer.collect_str(&Timestamp::try_from(*time).map_err(ser::Error::custom)?)
            }
            None => serializer.serialize_none(),
        }
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<SystemTime>, D::Error> {
        let parse = |text: String| {
            text.parse::<Timestamp>().and_then(SystemTime::try_from).map_err(de::Error::custom)
        };
        Option::deserialize(deserializer)?.map(parse).transpose()
    }
}

pub(crate) mod optional_millis {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(
        duration: &Option<Duration>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        duration
            .map(|duration| i64::try_from(duration.as_millis()).unwrap_or(i64::MAX))
            .serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<Duration>, D::Error> {
        Ok(Option::deserialize(deserializer)?.map(Duration::from_millis))
    }
}
