//! Writes the input pins of a GET as its query, because a GET has no body.

use advm_runtime::Values;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value as Json;

/// A URL can't have much more. Most services take far less, and say so with 414.
pub(super) const MAX_QUERY_BYTES: usize = 60 << 10;
/// All but RFC 3986's unreserved characters, so that no value can add a parameter.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Empty if no pin has a value, and `None` if it would be too long.
pub(super) fn query(inputs: &Values) -> Option<String> {
    if inputs.byte_len() > MAX_QUERY_BYTES {
        return None;
    }
    let escape = |text: &str| utf8_percent_encode(text, ESCAPED).to_string();
    let mut pairs = Vec::new();
    for (name, value) in inputs.iter() {
        for part in parts(value.as_json()) {
            let text = part.as_str().map_or_else(|| escape(&part.to_string()), escape);
            pairs.push(format!("{}={text}", escape(name)));
        }
    }
    Some(pairs.join("&")).filter(|query| query.len() <= MAX_QUERY_BYTES)
}

/// What a value gives one parameter each. A list repeats its name, as is OpenAPI's default.
fn parts(json: &Json) -> &[Json] {
    match json {
        Json::Null => &[],
        Json::Array(items) => items,
        other => std::slice::from_ref(other),
    }
}
