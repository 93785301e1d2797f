//! How much memory values take. A JSON tree can take over 100 times as much as its text.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde_json::Value as Json;

/// A map's first node has room for 11 entries.
const OBJECT_BYTES: usize = 640;
/// A vector begins with room for 4 items.
const LIST_BYTES: usize = 128;
/// For each item or entry after the first, with the spare room that growing leaves.
const MEMBER_BYTES: usize = 64;
/// A value that takes less memory is neither counted nor packed.
pub(super) const LARGE_BYTES: usize = 64 << 10;

static IN_LARGE_VALUES: AtomicUsize = AtomicUsize::new(0);

/// Roughly the memory that all large values of this process take now.
pub fn memory_in_large_values() -> usize {
    IN_LARGE_VALUES.load(Relaxed)
}

/// Roughly the memory that the lists and objects of this JSON text take once it is parsed. Their
/// strings come on top.
pub fn structure_bytes(text: &str) -> usize {
    let mut total = 0_usize;
    let mut at = 0;
    // An empty list or object allocates nothing, so the next character decides.
    let mut unless_empty = 0;
    while let Some(&byte) = text.as_bytes().get(at) {
        at += 1;
        if byte.is_ascii_whitespace() {
            continue;
        }
        if !matches!(byte, b']' | b'}') {
            total = total.saturating_add(unless_empty);
        }
        unless_empty = match byte {
            b'{' => OBJECT_BYTES,
            b'[' => LIST_BYTES,
            b',' => MEMBER_BYTES,
            _ => 0,
        };
        if byte == b'"' {
            at += string_length(&text[at..]);
        }
    }
    total
}

/// For the text after a string's opening quote: the bytes up to and with its closing one.
fn string_length(text: &str) -> usize {
    let is_escaped = |quote: usize| {
        text[..quote].bytes().rev().take_while(|byte| *byte == b'\\').count() % 2 == 1
    };
    let mut quotes = text.match_indices('"').map(|(at, _)| at);
    quotes.find(|quote| !is_escaped(*quote)).map_or(text.len(), |quote| quote + 1)
}

/// What [`structure_bytes`] counts for this list or object itself, without those inside it.
pub(super) fn own_structure_bytes(json: &Json) -> usize {
    let (first, members) = match json {
        Json::Array(items) => (LIST_BYTES, items.len()),
        Json::Object(fields) => (OBJECT_BYTES, fields.len()),
        _ => return 0,
    };
    members.checked_sub(1).map_or(0, |further| first + further * MEMBER_BYTES)
}

/// Counts towards [`memory_in_large_values`] until it is dropped.
pub(super) struct Counted(usize);

impl Counted {
    pub fn new(bytes: usize) -> Self {
        if bytes < LARGE_BYTES {
            return Self(0);
        }
        IN_LARGE_VALUES.fetch_add(bytes, Relaxed);
        Self(bytes)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        if self.0 > 0 {
            IN_LARGE_VALUES.fetch_sub(self.0, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_lists_and_objects_that_hold_something_count() {
        assert_eq!(structure_bytes(r#""[{\", \\" "#), 0);
        assert_eq!(structure_bytes("[ [ ], {\n} ]"), LIST_BYTES + MEMBER_BYTES);
        assert_eq!(
            structure_bytes(r#"{"a\\": [1, 2], "b": {"": 0}}"#),
            2 * OBJECT_BYTES + LIST_BYTES + 2 * MEMBER_BYTES
        );
    }
}
