//! `serde_json` rounds a long integer to a float, and a tiny number to zero, without an error. So the
//! text is checked first.

use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::{
    error::{
        MAX_DEPTH, MAX_STRUCTURE_BYTES, Segment, ValueError, integer_too_large, number_out_of_range,
    },
    memory::structure_bytes,
    plain_json::PlainJson,
};

/// No shorter text can reach the limit on structure.
const LEAST_BYTES_TO_MEASURE: usize = 1 << 20;

/// Parses text that comes from outside.
pub(crate) fn parse(text: &str, max_depth: usize) -> Result<Json, ValueError> {
    scan(text, max_depth)?;
    if text.len() >= LEAST_BYTES_TO_MEASURE && structure_bytes(text) > MAX_STRUCTURE_BYTES {
        return Err(ValueError::TooManyParts);
    }
    read(text).map(|PlainJson::<true>(json)| json).map_err(|error| match error.is_data() {
        true => ValueError::RepeatedKey(error.to_string()),
        false => not_json(&error),
    })
}

/// Parses text that has passed [`scan`].
pub(super) fn tree(text: &str) -> Result<Json, ValueError> {
    read(text).map(|PlainJson::<false>(json)| json).map_err(|error| not_json(&error))
}

pub(super) fn not_json(error: &serde_json::Error) -> ValueError {
    ValueError::Malformed(format!("not JSON: {error}"))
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

/// Checks depth and numbers. Bad syntax is left to the parser.
pub(super) fn scan(text: &str, max_depth: usize) -> Result<(), ValueError> {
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
                if !whole && is_out_of_range(number) {
                    return Err(number_out_of_range(&path, number));
                }
            }
            _ => {}
        }
    }
    Ok(())
}

/// Whether a number with a fraction or an exponent would become infinite or zero.
fn is_out_of_range(number: &str) -> bool {
    const DIGITS_ALWAYS_IN_RANGE: usize = 300;
    let mantissa = number.bytes().take_while(|byte| !matches!(byte, b'e' | b'E'));
    if mantissa.clone().count() == number.len() && number.len() <= DIGITS_ALWAYS_IN_RANGE {
        return false;
    }
    let is_zero = || !mantissa.clone().any(|byte| matches!(byte, b'1'..=b'9'));
    number.parse::<f64>().is_ok_and(|float| float.is_infinite() || (float == 0.0 && !is_zero()))
}
