//! The bytes of everything that a store holds: a version byte, then bincode.
//!
//! bincode doesn't describe its data, so any change to a stored type needs a new version of that
//! type, and a reader for the old one. Each type counts its own versions, from 1.

use bincode::config::{self, Config};
use serde::{Serialize, de::DeserializeOwned};

/// Keeps a damaged length from reserving all memory. SQLite's own limit for one value is lower.
const MAX_BYTES: usize = 1 << 30;
const USUAL_BYTES: usize = 128;

/// Why stored bytes can't be read or written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CodecError {
    /// A later release wrote them.
    #[error("it has the format version {0}, which only a later advm reads")]
    Newer(u8),
    /// They are not what this release writes.
    #[error("it is damaged: {0}")]
    Damaged(String),
}

/// Encodes a record in version 1 of its type.
pub fn encode(record: &impl Serialize) -> Result<Vec<u8>, CodecError> {
    encode_as(1, record)
}

/// Encodes a record that has the form of that version of its type.
pub fn encode_as(version: u8, record: &impl Serialize) -> Result<Vec<u8>, CodecError> {
    let mut bytes = Vec::with_capacity(USUAL_BYTES);
    encode_onto(version, record, &mut bytes)?;
    Ok(bytes)
}

/// Like [`encode_as`], at the end of `bytes`.
pub fn encode_onto(
    version: u8,
    record: &impl Serialize,
    bytes: &mut Vec<u8>,
) -> Result<(), CodecError> {
    bytes.push(version);
    bincode::serde::encode_into_std_write(record, bytes, configuration()).map(drop).map_err(damaged)
}

/// Decodes a record of a type that has only one version.
pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, CodecError> {
    decode_up_to(1, bytes)
}

/// Decodes a record of any version up to `newest`. `T` must read them all, as an enum does that has
/// only gained variants at its end.
pub fn decode_up_to<T: DeserializeOwned>(newest: u8, bytes: &[u8]) -> Result<T, CodecError> {
    match bytes {
        [] | [0, ..] => Err(damaged("it has no version")),
        [version, ..] if *version > newest => Err(CodecError::Newer(*version)),
        [_, body @ ..] => {
            match bincode::serde::decode_from_slice(body, configuration()).map_err(damaged)? {
                (record, read) if read == body.len() => Ok(record),
                _ => Err(damaged("bytes follow its end")),
            }
        }
    }
}

/// For `#[serde(with)]`: keeps a public type as JSON text, so that it can gain fields freely.
pub mod as_json {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

    /// Writes the JSON text.
    pub fn serialize<S: Serializer>(
        value: &impl Serialize,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&serde_json::to_string(value).map_err(ser::Error::custom)?)
    }

    /// Reads the JSON text.
    pub fn deserialize<'de, T: de::DeserializeOwned, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<T, D::Error> {
        crate::parse_document(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

fn configuration() -> impl Config {
    config::standard().with_limit::<MAX_BYTES>()
}

fn damaged(cause: impl ToString) -> CodecError {
    CodecError::Damaged(cause.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Values;

    type Record = (u64, i64, Option<Values>);
    const GOLDEN: &[u8] = b"\x01\xfb\x2c\x01\x01\x01\x01\x01a\x16[9007199254740993,0.1]";

    #[test]
    fn version_1_keeps_its_bytes() {
        let record: Record =
            (300, -1, Some(Values::parse(r#"{"a": [9007199254740993, 0.1]}"#).unwrap()));
        assert_eq!(encode(&record).unwrap(), GOLDEN);
        assert_eq!(decode(GOLDEN), Ok(record));
    }

    #[test]
    fn newer_or_damaged_bytes_are_refused() {
        assert_eq!(decode::<Record>(&[2, 0]), Err(CodecError::Newer(2)));
        let huge_length = b"\x01\x00\x00\x01\x01\xfd\xff\xff\xff\xff\xff\xff\xff\x7f";
        for bytes in (0..GOLDEN.len())
            .map(|end| &GOLDEN[..end])
            .chain([&[GOLDEN, b"x"].concat()[..], huge_length])
        {
            assert!(matches!(decode::<Record>(bytes), Err(CodecError::Damaged(_))), "{bytes:?}");
        }
    }
}
