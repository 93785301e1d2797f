//! Parses the command line, and keeps the arguments that an error quotes from driving the terminal.

use std::process;

use clap::{Parser, builder::Styles, error::ContextValue};

use super::{escape, output};

/// Like [`Parser::parse`], it ends the process unless there is a command to run.
pub(super) fn parse<T: Parser>() -> T {
    let error = match T::try_parse() {
        Ok(arguments) => return arguments,
        Err(error) => error,
    };
    let quoted = error.context().filter_map(|(_, value)| match value {
        ContextValue::String(text) if text.contains(escape::needs_escape) => Some(text),
        _ => None,
    });
    let quoted = Vec::from_iter(quoted);
    if quoted.is_empty() {
        error.exit();
    }
    // Without colours, every escape sequence in the message is the user's.
    let plain = T::command().styles(Styles::plain()).try_get_matches().err();
    let mut message = plain.as_ref().unwrap_or(&error).render().ansi().to_string();
    for text in quoted {
        message = message.replace(text, &escape::line(text));
    }
    for line in message.lines() {
        output::note(line);
    }
    process::exit(error.exit_code())
}
