//! Results go to stdout and all else to stderr, with control characters escaped. A closed pipe is no
//! reason to panic.

use std::{
    fmt::Display,
    io::{self, Write},
    process::ExitCode,
};

use super::{escape, exit::INCOMPLETE};

/// Prints a command's result, and returns `status` unless that fails.
///
/// Line breaks stay, so users' text in a line for people must first be made [`harmless`].
pub(super) fn result(text: &str, status: ExitCode) -> ExitCode {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(escape::lines(text).as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            note(format_args!("error: can't write the result: {error}"));
            INCOMPLETE.into()
        }
        _ => status,
    }
}

/// One line on stderr, whatever it holds.
pub(super) fn note(line: impl Display) {
    styled_note(escape::line(&line.to_string()));
}

/// Lines on stderr, in which users' text is [`harmless`] already. Their colours are dropped where they
/// aren't wanted.
pub(super) fn styled_note(lines: impl Display) {
    _ = anstream::stderr().write_all(format!("{lines}\n").as_bytes());
}

/// Users' text on one line, with the characters escaped that could drive a terminal or reorder what
/// it shows.
pub(super) fn harmless(text: &str) -> String {
    escape::line(text).into_owned()
}

/// Like `harmless`, for the first `limit` characters.
pub(super) fn brief(text: &str, limit: usize) -> String {
    match text.char_indices().nth(limit) {
        Some((end, _)) => harmless(&text[..end]) + "…",
        None => harmless(text),
    }
}
