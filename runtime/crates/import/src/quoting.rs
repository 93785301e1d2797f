//! Shortens users' text for titles and messages.

use advm_model::native::one_line;

const MAX_QUOTED_CHARS: usize = 80;

/// Limits a text that is copied for each reference to it, so that a small file can't claim much
/// memory.
const MAX_SHARED_BYTES: usize = 1000;

pub(super) fn clipped(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_SHARED_BYTES)]
}

/// Whether `clipped` may have cut its result, which can end up to a character short of the limit.
pub(super) fn may_be_clipped(text: &str) -> bool {
    text.len() + char::MAX.len_utf8() > MAX_SHARED_BYTES
}

/// Short enough to quote in a message.
pub(super) fn brief(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((cut, _)) => one_line(&text[..cut]) + "…",
        None => one_line(text),
    }
}

/// How a warning refers to an element.
pub(super) fn mention(kind: &str, title: &str) -> String {
    match brief(title) {
        title if title.is_empty() => format!("an unnamed {kind}"),
        title => format!("the {kind} `{title}`"),
    }
}
