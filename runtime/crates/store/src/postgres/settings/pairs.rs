//! Reads a connection string like `host=db user=advm password='a b'`.

use crate::postgres::settings::values::Settings;

pub(super) fn parse(text: &str) -> Result<Settings, String> {
    let mut settings = Settings::default();
    let mut rest = text.trim_ascii_start();
    while !rest.is_empty() {
        let (name, after_name) = rest
            .split_once('=')
            .filter(|(name, _)| !name.trim_ascii_end().contains(' '))
            .ok_or("a setting has no `=`; put a value with spaces in single quotes")?;
        let (value, after_value) = take_value(after_name.trim_ascii_start())?;
        settings.set(name.trim_ascii_end(), value.into())?;
        rest = after_value.trim_ascii_start();
    }
    Ok(settings)
}

/// The value that `text` begins with, and what follows it.
fn take_value(text: &str) -> Result<(String, &str), String> {
    let is_quoted = text.starts_with('\'');
    let mut characters = text[usize::from(is_quoted)..].chars();
    let mut value = String::new();
    loop {
        match characters.next() {
            Some('\\') => value.extend(characters.next()),
            Some('\'') if is_quoted => break,
            Some(space) if !is_quoted && space.is_ascii_whitespace() => break,
            Some(character) => value.push(character),
            None if is_quoted => return Err("a quote is not closed".into()),
            None => break,
        }
    }
    Ok((value, characters.as_str()))
}
