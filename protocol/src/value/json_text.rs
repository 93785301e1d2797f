//! `serde_json` rounds a long integer to a float without an error, so the text is checked first.

use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::{
    error::{MAX_DEPTH, Segment, ValueError, integer_too_large},
    plain_json::PlainJson,
};

pub(crate) fn parse(text: &str, max_depth: usize) -> Result<Json, ValueError> {
    scan(text, max_depth)?;
    read(text)
        .map(|PlainJson(json)| json)
        .map_err(|error| ValueError::Malformed(format!("not JSON: {error}")))
}

/// Parses a document that holds values, which nest deeper than `serde_json` allows by itself.
pub fn parse_document<T: DeserializeOwned>(text: &str) -> Result<T, ValueError> {
    const WRAPPING: usize = 8;
    scan(text, MAX_DEPTH + WRAPPING)?;
    read(text).map_err(|error| ValueError::Malformed(error.to_string()))
}

fn read<T: DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    let mut deserializer = serde_json::Deserializer::from_str(text);
    deserializer.disable_recursion_limit();
    T::deserialize(&mut deserializer).and_then(|read| deserializer.end().map(|()| read))
}

/// Checks depth and whole numbers. Bad syntax is left to the parser.
fn scan(text: &str, max_depth: usize) -> Result<(), ValueError> {
    let bytes = text.as_bytes();
    let mut path = Vec::new();
    let mut last_string = "";
    let mut at = 0;
    while let Some(&byte) = bytes.get(at) {
        let start = at;
        at += 1;
        match byte {
            b'[' | b'{' if path.len() == max_depth => return Err(ValueError::TooDeep),
            b'[' => path.push(Segment::Index(0)),
            b'{' => path.push(Segment::Key("")),
            b']' | b'}' => _ = path.pop(),
            b',' | b':' => match path.last_mut() {
                Some(Segment::Index(index)) => *index += 1,
                Some(Segment::Key(key)) => *key = last_string,
                None => {}
            },
            b'"' => {
                while let Some(&inner) = bytes.get(at).filter(|&&inner| inner != b'"') {
                    at += if inner == b'\\' { 2 } else { 1 };
                }
                last_string = text.get(start + 1..at).unwrap_or_default();
                at += 1;
            }
            b'-' | b'0'..=b'9' => {
                at += bytes[at..].iter().take_while(|b| b"0123456789+-.eE".contains(b)).count();
                let number = &text[start..at];
                let digits = number.strip_prefix('-').unwrap_or(number);
                let whole = !digits.is_empty() && digits.bytes().all(|b| b.is_ascii_digit());
                if whole && number.parse::<i64>().is_err() {
                    return Err(integer_too_large("", &path, number));
                }
            }
            _ => {}
        }
    }
    Ok(())
}
