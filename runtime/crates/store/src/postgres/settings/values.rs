//! The values that the key words have been given.
//!
//! No error repeats a value: with one wrong character, a password becomes part of another setting.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use crate::postgres::settings::keywords;

/// Other messages, the server's too, name these values.
const SHOWN_IN_MESSAGES: [&str; 11] = [
    "dbname",
    "host",
    "hostaddr",
    "passfile",
    "service",
    "sslcert",
    "sslcrl",
    "sslcrldir",
    "sslkey",
    "sslrootcert",
    "user",
];

#[derive(Default)]
pub(in crate::postgres) struct Settings {
    values: BTreeMap<&'static str, Value>,
    /// Where the default files are.
    pub(super) home: Option<PathBuf>,
}

struct Value {
    /// UTF-8, unless it is a password.
    bytes: Vec<u8>,
    /// What the user called it: the key word, or its variable.
    label: &'static str,
}

impl Settings {
    /// Takes a pair from a connection string, where the last value of a key word counts.
    pub(super) fn set(&mut self, name: &str, value: Vec<u8>) -> Result<(), String> {
        let (name, value) = match (name, &value[..]) {
            ("ssl", b"true") | ("requiressl", b"1") => ("sslmode", b"require".into()),
            ("requiressl", b"0") => ("sslmode", b"prefer".into()),
            // The driver's name for it.
            ("keepalives_retries", _) => ("keepalives_count", value),
            _ => (name, value),
        };
        let keyword = keywords::find(name).ok_or_else(|| self.unknown(name, &value))?;
        self.values.remove(keyword);
        self.set_default(keyword, keyword, value)
    }

    /// Does nothing if the key word has a value, even an empty one.
    pub(super) fn set_default(
        &mut self,
        keyword: &'static str,
        label: &'static str,
        bytes: Vec<u8>,
    ) -> Result<(), String> {
        if self.values.contains_key(keyword) {
            return Ok(());
        }
        if bytes.contains(&0) {
            return Err(format!("`{label}` holds a zero byte"));
        }
        if keyword != "password" && str::from_utf8(&bytes).is_err() {
            return Err(format!("`{label}` is not UTF-8"));
        }
        if SHOWN_IN_MESSAGES.contains(&keyword) && holds_password(&bytes) {
            return Err(format!(
                "`{label}` has `password=` in it; separate settings with spaces, or with `&` in a URL, and write an empty value as `''`"
            ));
        }
        self.values.insert(keyword, Value { bytes, label });
        Ok(())
    }

    /// `None` for an empty value too, which asks for the default.
    pub fn bytes(&self, keyword: &str) -> Option<&[u8]> {
        debug_assert!(keywords::find(keyword).is_some(), "{keyword}");
        self.values.get(keyword).map(|value| &value.bytes[..]).filter(|bytes| !bytes.is_empty())
    }

    pub fn text(&self, keyword: &str) -> Option<&str> {
        self.bytes(keyword).and_then(|bytes| str::from_utf8(bytes).ok())
    }

    /// The items of a list with commas, where an empty item asks for the default.
    pub fn list(&self, keyword: &str) -> Vec<&str> {
        self.text(keyword).map(|text| text.split(',').collect()).unwrap_or_default()
    }

    /// The meaning of the one among `choices` that was given.
    pub fn choice<T: Copy>(
        &self,
        keyword: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, String> {
        let Some(value) = self.values.get(keyword) else { return Ok(None) };
        let chosen =
            choices.iter().find(|(name, _)| value.bytes.eq_ignore_ascii_case(name.as_bytes()));
        chosen.map(|(_, meaning)| Some(*meaning)).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
            format!("`{}` is one of {}", value.label, names.join(", "))
        })
    }

    /// Below zero counts as zero.
    pub fn number(&self, keyword: &str) -> Result<Option<u32>, String> {
        let number = self.text(keyword).map(|text| text.trim().parse::<i32>()).transpose();
        let number = number.map_err(|_| {
            format!("`{}` is a whole number up to {}", self.label(keyword), i32::MAX)
        })?;
        Ok(number.map(|number| number.try_into().unwrap_or(0)))
    }

    /// The key word or its variable, whichever gave the value.
    pub fn label<'a>(&self, keyword: &'a str) -> &'a str {
        self.values.get(keyword).map_or(keyword, |value| value.label)
    }

    pub fn path(&self, keyword: &str) -> Option<PathBuf> {
        self.text(keyword).map(PathBuf::from)
    }

    pub fn in_home(&self, path: impl AsRef<Path>) -> Option<PathBuf> {
        self.home.as_ref().map(|home| home.join(path))
    }

    fn unknown(&self, name: &str, value: &[u8]) -> String {
        let may_be_secret = self.values.keys().any(|keyword| keywords::is_secret(keyword))
            || value.contains(&b'@')
            || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        match may_be_secret {
            true => "it has a setting that libpq doesn't know, which may be part of a password and so is not shown".into(),
            false => format!("`{name:.40}` is not a setting of libpq"),
        }
    }
}

/// Whether a value has swallowed the password, as in `dbname= password=x` or `host=h;password=x`.
fn holds_password(value: &[u8]) -> bool {
    let setting = b"password=";
    value.windows(setting.len()).any(|part| part.eq_ignore_ascii_case(setting))
}
