//! Makes the report of a failure readable, however its worker worded it.
//!
//! A refused report would leave the task leased. So text that JSON doesn't allow is mended, and text
//! of any length is cut while it arrives.

use std::borrow::Cow;

use advm_protocol::decode_text;

/// Room for more characters than a message keeps, even if each is written as two `\u` escapes.
const MAX_STRING_BYTES: usize = 64 << 10;
/// What Python and others write for floats that JSON lacks.
const NOT_NUMBERS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

/// Copies JSON text piece by piece, without the ends of its long strings.
#[derive(Default)]
pub(super) struct Shortener {
    /// The length so far of the string that it is in.
    string_bytes: Option<usize>,
    is_after_backslash: bool,
}

impl Shortener {
    pub fn append(&mut self, piece: &[u8], kept: &mut Vec<u8>) {
        for &byte in piece {
            // In UTF-16 and UTF-32, a byte that looks like a quote may be part of any character.
            let is_wide = matches!(kept[..], [0 | 0xFE | 0xFF, ..] | [_, 0, ..]);
            if is_wide || self.keeps(byte) {
                kept.push(byte);
            }
        }
    }

    fn keeps(&mut self, byte: u8) -> bool {
        let Some(length) = &mut self.string_bytes else {
            self.string_bytes = (byte == b'"').then_some(0);
            return true;
        };
        // An escaped byte shares the fate of its backslash.
        if !std::mem::take(&mut self.is_after_backslash) {
            if byte == b'"' {
                self.string_bytes = None;
                return true;
            }
            self.is_after_backslash = byte == b'\\';
            *length = length.saturating_add(1);
        }
        *length <= MAX_STRING_BYTES
    }
}

/// The body as text whose strings are all valid JSON. What is no character becomes U+FFFD.
pub(super) fn mend(body: &[u8]) -> String {
    let text = decode_text(body).unwrap_or_else(|_| String::from_utf8_lossy(body));
    let mut rest = text.trim_start_matches('\u{FEFF}');
    let mut mended = String::with_capacity(rest.len());
    let mut is_in_string = false;
    while let Some(character) = rest.chars().next() {
        let unchanged = (Cow::Borrowed(&rest[..character.len_utf8()]), character.len_utf8());
        let (replacement, length) = match character {
            '"' => {
                is_in_string = !is_in_string;
                unchanged
            }
            '\\' if is_in_string => mend_escape(rest),
            '\0'..' ' if is_in_string => (format!("\\u{:04x}", u32::from(character)).into(), 1),
            'N' | 'I' | '-' if !is_in_string => {
                let word = NOT_NUMBERS.iter().find(|word| rest.starts_with(**word));
                word.map_or(unchanged, |word| (format!("\"{word}\"").into(), word.len()))
            }
            _ => unchanged,
        };
        mended += &replacement;
        rest = &rest[length..];
    }
    mended
}

/// What to write for the escape that `text` begins with, and how many bytes that replaces.
fn mend_escape(text: &str) -> (Cow<'_, str>, usize) {
    let unit_at = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix("\\u")?;
        u16::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
    };
    let unchanged = |length| (Cow::Borrowed(&text[..length]), length);
    match (unit_at(0), unit_at(6)) {
        (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => unchanged(12),
        (Some(0xD800..=0xDFFF), _) => ("\u{FFFD}".into(), 6),
        (Some(_), _) => unchanged(6),
        _ if text[1..].starts_with(['"', '\\', '/', 'b', 'f', 'n', 'r', 't']) => unchanged(2),
        // The backslash was meant as itself, as in `C:\data`.
        _ => ("\\\\".into(), 1),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_stays_a_string_wherever_it_is_cut() {
        for ending in ["\\\"", "\\\\", "\\ud83d\\ude00", "😀"] {
            for padding in MAX_STRING_BYTES - 13..=MAX_STRING_BYTES {
                let json = format!(r#"["{}{}", "next"]"#, "x".repeat(padding), ending.repeat(20));
                let mut shortener = Shortener::default();
                let mut kept = Vec::new();
                for piece in json.as_bytes().chunks(7) {
                    shortener.append(piece, &mut kept);
                }
                assert!(kept.len() < json.len());
                let [_, next]: [String; 2] = serde_json::from_str(&mend(&kept)).unwrap();
                assert_eq!(next, "next");
            }
        }
    }
}
