//! Results go to stdout and all else to stderr. A closed pipe is no reason to panic.

use std::{
    fmt::Display,
    io::{self, Write},
    process::ExitCode,
};

use super::exit::INCOMPLETE;

/// Prints a command's result, and returns `status` unless that fails.
pub(super) fn result(text: &str, status: ExitCode) -> ExitCode {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            note(format_args!("error: can't write the result: {error}"));
            INCOMPLETE.into()
        }
        _ => status,
    }
}

/// A line on stderr. Its colours are dropped where they aren't wanted.
pub(super) fn note(line: impl Display) {
    _ = anstream::stderr().write_all(format!("{line}\n").as_bytes());
}

/// A model's text on one line, without the control characters that could drive a terminal or
/// reorder what it shows.
pub(super) fn harmless(text: &str) -> String {
    text.chars()
        .map(|c| {
            if c.is_whitespace() {
                ' '
            } else if c.is_control()
                || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
            {
                '\u{FFFD}'
            } else {
                c
            }
        })
        .collect()
}

/// Like `harmless`, and at most `limit` characters long.
pub(super) fn brief(text: &str, limit: usize) -> String {
    match text.char_indices().nth(limit) {
        Some((end, _)) => harmless(&text[..end]) + "…",
        None => harmless(text),
    }
}
