//! Keeps users' text from starting a line, driving a terminal or reordering what it shows.
//!
//! Escapes are written as in JSON. Such characters stand in JSON only within strings, and in the YAML
//! that advm writes only within double quotes, so both keep their meaning.

use std::{borrow::Cow, fmt::Write};

/// Control characters, Unicode's line and paragraph separators, and those that set the text's direction.
pub(super) fn needs_escape(character: char) -> bool {
    character.is_control()
        || matches!(
            character,
            '\u{061C}' | '\u{200E}' | '\u{200F}' | '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}'
        )
}

/// The text as one line. Escaping it again changes nothing.
pub(super) fn line(text: &str) -> Cow<'_, str> {
    escape(text, |_| false)
}

/// Like `line`, but tabs and line ends stay.
pub(super) fn lines(text: &str) -> Cow<'_, str> {
    escape(text, |rest| rest.starts_with(['\n', '\t']) || rest.starts_with("\r\n"))
}

/// `stays` gets the text from each character on that would otherwise be escaped.
fn escape(text: &str, stays: impl Fn(&str) -> bool) -> Cow<'_, str> {
    let mut escaped = String::new();
    let mut copied = 0;
    for (at, character) in text.char_indices() {
        if !needs_escape(character) || stays(&text[at..]) {
            continue;
        }
        escaped.push_str(&text[copied..at]);
        copied = at + character.len_utf8();
        match character {
            '\n' => escaped.push_str("\\n"),
            '\r' => escaped.push_str("\\r"),
            '\t' => escaped.push_str("\\t"),
            _ => _ = write!(escaped, "\\u{:04x}", u32::from(character)),
        }
    }
    if copied == 0 { text.into() } else { (escaped + &text[copied..]).into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_could_act_is_escaped() {
        let text = "größe\\ 👩‍💻 שלום\u{a0}";
        assert_eq!(line(text), text);
        let escaped = line("a\r\n\t\0\x1b\x7f\u{85}\u{2029}\u{202e}z");
        assert_eq!(escaped, r"a\r\n\t\u0000\u001b\u007f\u0085\u2029\u202ez");
        assert_eq!(lines("a\r\n\tb\rc\n"), "a\r\n\tb\\rc\n");
    }

    #[test]
    fn json_keeps_its_meaning() {
        let text = String::from_iter(('\0'..='\u{2100}').flat_map(|character| ['\\', character]));
        let json = serde_json::json!({ &text: [&text] });
        let printed = format!("{json:#}");
        let printed = lines(&printed);
        assert!(!printed.contains(|character| needs_escape(character) && character != '\n'));
        assert_eq!(serde_json::from_str::<serde_json::Value>(&printed).unwrap(), json);
    }
}
