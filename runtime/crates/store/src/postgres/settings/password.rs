//! Finds the password for a host: the one that was given, or else one from the password file.

use std::{
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
};

use crate::postgres::settings::{hosts::Host, values::Settings};

pub(in crate::postgres) struct Passwords {
    given: Option<Vec<u8>>,
    file: Option<PathBuf>,
    database: String,
    user: String,
}

impl Passwords {
    pub fn new(settings: &Settings, user: &str) -> Self {
        let given = settings.bytes("password").map(Vec::from);
        let file = settings.path("passfile").or_else(|| settings.in_home(".pgpass"));
        let database = settings.text("dbname").unwrap_or(user).into();
        Self { given, file, database, user: user.into() }
    }

    /// The file is read for each connection, so that a password can be changed while a node runs. The
    /// error says why there is none, which matters only if the server asks for one.
    pub fn find(&self, host: &Host) -> Result<Vec<u8>, String> {
        if let Some(password) = &self.given {
            return Ok(password.clone());
        }
        let path = self.file.as_ref().ok_or("there is no password file")?;
        let port = host.port.to_string();
        let wanted = [host.name_for_password(), &port, &self.database, &self.user];
        let found = read_private(path).and_then(|content| {
            let mut lines = content.split(|byte| *byte == b'\n');
            let password = lines.find_map(|line| password_in(line, wanted));
            password.filter(|it| !it.is_empty()).ok_or("has none for this connection".into())
        });
        found.map_err(|cause| format!("`{}` {cause}", path.display()))
    }
}

fn read_private(path: &Path) -> Result<Vec<u8>, String> {
    let unreadable = |error: std::io::Error| match error.kind() {
        ErrorKind::NotFound => "doesn't exist".into(),
        _ => format!("can't be read: {error}"),
    };
    let metadata = path.metadata().map_err(unreadable)?;
    if !metadata.is_file() {
        return Err("is not a plain file".into());
    }
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::mode(&metadata) & 0o077 != 0 {
        return Err("is not used, because others have access to it; `chmod 600` it".into());
    }
    fs::read(path).map_err(unreadable)
}

/// A line is `HOST:PORT:DATABASE:USER:PASSWORD`, and a `*` in one of the first four matches anything.
fn password_in(line: &[u8], wanted: [&str; 4]) -> Option<Vec<u8>> {
    if line.starts_with(b"#") {
        return None;
    }
    let mut rest = line.strip_suffix(b"\r").unwrap_or(line);
    for value in wanted {
        let is_wildcard = rest.starts_with(b"*:");
        let (field, after) = take_field(rest);
        if !is_wildcard && field != value.as_bytes() {
            return None;
        }
        rest = after?;
    }
    Some(take_field(rest).0)
}

/// Also returns what follows the field's `:`, if it has one.
fn take_field(text: &[u8]) -> (Vec<u8>, Option<&[u8]>) {
    let mut field = Vec::new();
    let mut bytes = text.iter();
    while let Some(byte) = bytes.next() {
        match byte {
            b':' => return (field, Some(bytes.as_slice())),
            b'\\' => field.push(*bytes.next().unwrap_or(byte)),
            _ => field.push(*byte),
        }
    }
    (field, None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_matches_field_by_field() {
        for (line, expected) in [
            (r"\:\:1:5432:db:me:a\:b\\c", Some(r"a:b\c")),
            ("*:*:*:*: a b \r", Some(" a b ")),
            ("*:*:*:me:a:note", Some("a")),
            (r"*:*:*:me:a\", Some(r"a\")),
            (r"*:*:*:\*:a", None),
            ("*:*:d*:me:a", None),
            ("*:5433:*:*:a", None),
            ("*:*:*:me", None),
            ("#*:*:*:*:a", None),
        ] {
            let found = password_in(line.as_bytes(), ["::1", "5432", "db", "me"]);
            assert_eq!(found.as_deref(), expected.map(str::as_bytes), "{line}");
        }
    }
}
