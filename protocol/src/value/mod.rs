pub(crate) mod error;
pub(crate) mod json_text;
mod plain_json;

use std::{fmt, io, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error as _, ser};
use serde_json::Value as Json;

use self::{
    error::{Segment, ValueError, integer_too_large},
    plain_json::PlainJson,
};

/// A JSON value within the engine's limits. Cloning one is cheap.
///
/// Its whole numbers fit an `i64`, and it respects [`Value::MAX_BYTES`] and [`Value::MAX_DEPTH`].
#[derive(Clone, Default)]
pub struct Value(Option<Arc<Measured>>);

impl Value {
    /// JSON's `null`.
    pub const NULL: Self = Self(None);
    /// The most bytes that a value may take as compact JSON.
    pub const MAX_BYTES: usize = error::MAX_BYTES;
    /// The most lists and objects that a value may nest.
    pub const MAX_DEPTH: usize = error::MAX_DEPTH;

    /// Parses JSON text. A whole number that doesn't fit is refused, never rounded.
    pub fn parse(text: &str) -> Result<Self, ValueError> {
        json_text::parse(text, Self::MAX_DEPTH)?.try_into()
    }

    /// The value as a `serde_json` tree.
    pub fn as_json(&self) -> &Json {
        self.0.as_ref().map_or(&Json::Null, |measured| &measured.json)
    }

    /// The length of its compact JSON text.
    #[doc(hidden)]
    pub fn byte_len(&self) -> usize {
        self.0.as_ref().map_or("null".len(), |measured| measured.bytes)
    }

    /// Converts `json`, which an error calls `field`.
    pub(crate) fn named(field: &str, json: Json) -> Result<Self, ValueError> {
        if json.is_null() {
            return Ok(Self::NULL);
        }
        check_tree(field, &json)?;
        let mut counter = ByteCounter(0);
        serde_json::to_writer(&mut counter, &json).map_err(|_| ValueError::TooLarge)?;
        Ok(Self(Some(Arc::new(Measured { json, bytes: counter.0 }))))
    }
}

impl TryFrom<Json> for Value {
    type Error = ValueError;

    fn try_from(json: Json) -> Result<Self, ValueError> {
        Self::named("", json)
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.as_json() == other.as_json()
    }
}

impl Eq for Value {}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self.as_json(), f)
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.as_json())
    }
}

/// A binary format gets JSON text, because it can't describe a value of unknown shape.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            self.as_json().serialize(serializer)
        } else {
            serializer
                .serialize_str(&serde_json::to_string(self.as_json()).map_err(ser::Error::custom)?)
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = if deserializer.is_human_readable() {
            PlainJson::deserialize(deserializer)?.0.try_into()
        } else {
            Self::parse(&String::deserialize(deserializer)?)
        };
        value.map_err(D::Error::custom)
    }
}

struct Measured {
    json: Json,
    bytes: usize,
}

fn check_tree(field: &str, root: &Json) -> Result<(), ValueError> {
    let mut path = Vec::new();
    let mut pending = Vec::new();
    let mut json = root;
    loop {
        let depth = path.len();
        match json {
            Json::Number(number) if number.is_u64() && !number.is_i64() => {
                return Err(integer_too_large(field, &path, &number.to_string()));
            }
            Json::Array(_) | Json::Object(_) if depth == Value::MAX_DEPTH => {
                return Err(ValueError::TooDeep);
            }
            Json::Array(items) => {
                pending
                    .extend(items.iter().enumerate().map(|(i, v)| (depth, Segment::Index(i), v)));
            }
            Json::Object(fields) => {
                pending.extend(fields.iter().map(|(key, v)| (depth, Segment::Key(key), v)));
            }
            _ => {}
        }
        let Some((depth, segment, next)) = pending.pop() else { return Ok(()) };
        path.truncate(depth);
        path.push(segment);
        json = next;
    }
}

/// Fails once past the limit, so that a huge value isn't walked to its end.
struct ByteCounter(usize);

impl io::Write for ByteCounter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        if self.0 > Value::MAX_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn whole_numbers_are_exact_to_64_bits() {
        for text in ["9223372036854775807", "-9223372036854775808", "9007199254740993"] {
            assert_eq!(Value::parse(text).unwrap().to_string(), text);
        }
        assert_eq!(Value::parse("1e30").unwrap().as_json(), &json!(1e30));
    }

    #[test]
    fn a_whole_number_that_does_not_fit_is_refused_by_field() {
        for number in ["9223372036854775808", "-9223372036854775809", &"9".repeat(30)] {
            let text = format!(r#"{{"note": "a \" 1e5 [", "lines": [1, {{"id": {number}}}]}}"#);
            let message = Value::parse(&text).unwrap_err().to_string();
            assert!(message.starts_with(&format!("{number} at `lines[1].id` ")), "{message}");
        }
        let message = Value::try_from(json!({"a": [0, u64::MAX]})).unwrap_err().to_string();
        assert!(message.contains("at `a[1]`"), "{message}");
    }

    #[test]
    fn nesting_stops_at_the_limit() {
        let nested = |depth: usize| "[".repeat(depth) + &"]".repeat(depth);
        let deepest = Value::parse(&nested(128)).unwrap();
        assert_eq!(Value::parse(&nested(129)), Err(ValueError::TooDeep));
        assert_eq!(Value::parse(&nested(1_000_000)), Err(ValueError::TooDeep));
        assert_eq!(Value::try_from(json!([deepest])), Err(ValueError::TooDeep));
    }

    #[test]
    fn size_stops_at_the_limit() {
        let text = |bytes: usize| Value::try_from(json!("x".repeat(bytes - 2)));
        assert_eq!(text(Value::MAX_BYTES).unwrap().byte_len(), Value::MAX_BYTES);
        assert_eq!(text(Value::MAX_BYTES + 1), Err(ValueError::TooLarge));
    }

    #[test]
    fn no_key_has_a_meaning_of_its_own() {
        for text in [
            r#"{"$serde_json::private::RawValue":"x"}"#,
            r#"{"$serde_json::private::RawValue":"[1]","a":0.5}"#,
        ] {
            assert_eq!(Value::parse(text).unwrap().to_string(), text);
            assert_eq!(serde_json::from_str::<Value>(text).unwrap().to_string(), text);
        }
    }

    #[test]
    fn text_after_the_value_is_refused() {
        assert!(matches!(Value::parse("{} {}"), Err(ValueError::Malformed(_))));
    }
}
