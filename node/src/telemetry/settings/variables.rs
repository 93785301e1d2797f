//! Reads environment variables by OpenTelemetry's rules: an empty one is unset, and so, after a
//! warning, is one whose value can't be used.

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::OsString,
    time::Duration,
};

use percent_encoding::percent_decode_str;

/// The largest number that the standard asks to be understood.
const MAX_NUMBER: u32 = i32::MAX as u32;

/// `OTEL_{LANGUAGE}_…` belongs to that language's SDK, as in a worker's command.
const OTHER_LANGUAGES: [&str; 9] =
    ["CPP", "DOTNET", "GO", "JAVA", "JAVAAGENT", "NODE", "PHP", "PYTHON", "RUBY"];

pub(in crate::telemetry) struct Variables {
    values: BTreeMap<String, String>,
    read: BTreeSet<String>,
    pub warnings: Vec<String>,
}

impl Variables {
    pub fn new(environment: impl IntoIterator<Item = (OsString, OsString)>) -> Self {
        let mut values = BTreeMap::new();
        let mut warnings = Vec::new();
        for (name, value) in environment {
            let name = name.to_string_lossy();
            if !name.starts_with("OTEL_") && !name.starts_with("ADVM_TRACE_") {
                continue;
            }
            match value.to_str().map(str::trim) {
                Some("") => {}
                Some(value) => _ = values.insert(name.into_owned(), value.to_owned()),
                None => warnings.push(format!("{name} is ignored: it is not UTF-8")),
            }
        }
        Self { values, read: BTreeSet::new(), warnings }
    }

    pub fn text(&mut self, name: &str) -> Option<String> {
        self.read.insert(name.into());
        self.values.get(name).cloned()
    }

    /// `expected` says what `parse` takes.
    pub fn parsed<T>(
        &mut self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Option<T> {
        let text = self.text(name)?;
        let value = parse(&text);
        if value.is_none() {
            self.warnings.push(format!("{name} is ignored: it takes {expected}, not {text:?}"));
        }
        value
    }

    /// The value beside the word that the variable holds, in any case.
    pub fn choice<T: Clone>(&mut self, name: &str, choices: &[(&str, T)]) -> Option<T> {
        let words = Vec::from_iter(choices.iter().map(|(word, _)| format!("`{word}`")));
        self.parsed(name, &words.join(" or "), |text| {
            let chosen = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
            chosen.map(|(_, value)| value.clone())
        })
    }

    /// Unlike other values, one that can't be used counts as false.
    pub fn boolean(&mut self, name: &str) -> Option<bool> {
        let value = self.choice(name, &[("true", true), ("false", false)]);
        value.or(self.values.contains_key(name).then_some(false))
    }

    pub fn number(&mut self, name: &str, least: u32) -> Option<u32> {
        self.parsed(name, &format!("a whole number from {least} to {MAX_NUMBER}"), |text| {
            text.parse().ok().filter(|number| (least..=MAX_NUMBER).contains(number))
        })
    }

    pub fn milliseconds(&mut self, name: &str) -> Option<Duration> {
        self.number(name, 0).map(|number| Duration::from_millis(number.into()))
    }

    /// Zero means no limit.
    pub fn timeout(&mut self, name: &str) -> Option<Duration> {
        let longest = Duration::from_millis(MAX_NUMBER.into());
        self.milliseconds(name).map(|timeout| if timeout.is_zero() { longest } else { timeout })
    }

    /// The words of a list, in lower case.
    pub fn words(&mut self, name: &str) -> Vec<String> {
        let text = self.text(name).unwrap_or_default();
        entries(&text).map(str::to_ascii_lowercase).collect()
    }

    /// The exporter's variable for traces if it is set, or else the one for all signals.
    pub fn otlp<T>(
        &mut self,
        suffix: &str,
        read: impl Fn(&mut Self, &str) -> Option<T>,
    ) -> Option<T> {
        let general = format!("OTEL_EXPORTER_OTLP_{suffix}");
        self.read.insert(general.clone());
        read(self, &format!("OTEL_EXPORTER_OTLP_TRACES_{suffix}")).or_else(|| read(self, &general))
    }

    /// Warns of the OpenTelemetry variables that are set and that nothing has read.
    pub fn warn_of_unread(&mut self, reason: &str) {
        let is_for_us = |name: &&str| {
            let mut parts = name.split('_');
            parts.next() == Some("OTEL")
                && parts.next().is_none_or(|part| !OTHER_LANGUAGES.contains(&part))
        };
        let names = self.values.keys().filter(|name| !self.read.contains(*name));
        let names = Vec::from_iter(names.map(String::as_str).filter(is_for_us));
        if !names.is_empty() {
            let verb = if names.len() == 1 { "is" } else { "are" };
            self.warnings.push(format!("{} {verb} ignored: {reason}", names.join(", ")));
        }
    }
}

/// The entries of `key=value,key=value`, percent-decoded. `None` stands for a malformed one.
pub(super) fn pairs(text: &str) -> impl Iterator<Item = Option<(String, String)>> {
    let decode =
        |part: &str| Some(percent_decode_str(part.trim()).decode_utf8().ok()?.into_owned());
    entries(text).map(move |entry| {
        let (key, value) = entry.split_once('=').filter(|(key, _)| !key.is_empty())?;
        decode(key).zip(decode(value))
    })
}

fn entries(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|entry| !entry.is_empty())
}
