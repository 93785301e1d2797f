//! The string literals of the tests, many of which are models or parts of one.

use crate::seeds::texts;

/// Those in the Rust files below a folder of the project, sorted and each once.
pub fn literals(folder: &str) -> Vec<String> {
    let mut found: Vec<_> = texts(&[folder], "rs").iter().flat_map(|it| literals_in(it)).collect();
    found.sort();
    found.dedup();
    found
}

/// A quote in a comment misleads it. That only makes some seeds worse.
fn literals_in(source: &str) -> Vec<String> {
    let source = source.replace("'\"'", "");
    let mut found = Vec::new();
    let mut rest = &source[..];
    while let Some((before, after)) = rest.split_once('"') {
        let literal =
            if before.ends_with("r#") { read_raw(after) } else { read_with_escapes(after) };
        let Some((text, later)) = literal else { break };
        found.push(text);
        rest = later;
    }
    found
}

/// Gives the literal's text, and the source after it.
fn read_raw(source: &str) -> Option<(String, &str)> {
    source.split_once("\"#").map(|(text, rest)| (text.to_owned(), rest))
}

fn read_with_escapes(source: &str) -> Option<(String, &str)> {
    let mut text = String::new();
    let mut characters = source.chars();
    loop {
        match characters.next()? {
            '"' => return Some((text, characters.as_str())),
            '\\' => match characters.next()? {
                'n' => text.push('\n'),
                'r' => text.push('\r'),
                't' => text.push('\t'),
                '\n' => characters = characters.as_str().trim_start().chars(),
                other => text.push(other),
            },
            other => text.push(other),
        }
    }
}
