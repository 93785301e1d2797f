//! Reads the maps, lists and scalars that every part of a model is made of.

use std::str::FromStr;

use crate::{
    diagnostic::{Findings, quoted_list},
    native::{
        definition::Text,
        period::Period,
        spelling::is_identifier,
        yaml::{Content, Yaml},
    },
};

/// Each method reports what is wrong, and returns a stand-in so that reading can go on.
pub(super) struct Reader<'a> {
    pub findings: &'a mut Findings,
}

impl Reader<'_> {
    /// Returns `found`. If that is `None`, also reports that `yaml` breaks the `rule`.
    pub fn expect<T>(
        &mut self,
        found: Option<T>,
        yaml: &Yaml,
        rule: &str,
        help: &str,
    ) -> Option<T> {
        if found.is_none() {
            self.findings.error("bad_value", yaml.span, rule, help);
        }
        found
    }

    pub fn map<'y>(&mut self, yaml: &'y Yaml, what: &str) -> &'y [(Text, Yaml)] {
        match &*yaml.content {
            Content::Map(entries) => return entries,
            _ if yaml.is_null() => {}
            _ => {
                let help = "write `key: value` lines under it, or `{ key: value }`";
                self.findings.error("bad_value", yaml.span, format!("{what} must be a map"), help);
            }
        }
        &[]
    }

    pub fn list<'y>(&mut self, yaml: &'y Yaml, what: &str) -> &'y [Yaml] {
        match &*yaml.content {
            Content::List(items) => return items,
            _ if yaml.is_null() => {}
            _ => {
                let help = "start each item on its own line with `- `";
                self.findings.error("bad_value", yaml.span, format!("{what} must be a list"), help);
            }
        }
        &[]
    }

    /// A scalar that isn't blank.
    pub fn text(&mut self, yaml: &Yaml, key: &Text) -> Option<Text> {
        match yaml.text() {
            Some(text) if !text.text.trim().is_empty() => return Some(text),
            Some(_) => {
                let help = format!("write it after `{key}:`");
                self.findings.error("bad_value", key.span, format!("`{key}` needs a value"), help);
            }
            None => {
                let help = "put quotes around it, or YAML reads it as a list or map";
                self.findings.error("bad_value", yaml.span, format!("`{key}` takes text"), help);
            }
        }
        None
    }

    /// Like `text`, but refuses `null`, which is a mistake in a name or a label.
    pub fn string(&mut self, yaml: &Yaml, key: &Text) -> Option<String> {
        let absent = yaml.is_null().then(|| Yaml::null(yaml.span));
        self.text(absent.as_ref().unwrap_or(yaml), key).map(|text| text.text)
    }

    pub fn boolean(&mut self, yaml: &Yaml, key: &Text) -> bool {
        let rule = format!("`{key}` takes a boolean");
        self.expect(yaml.boolean(), yaml, &rule, "write `true` or `false`").unwrap_or(false)
    }

    /// A number that is `valid`, which an error describes as `what`.
    pub fn number<T: FromStr>(
        &mut self,
        yaml: &Yaml,
        key: &Text,
        what: &str,
        valid: fn(&T) -> bool,
    ) -> Option<T> {
        let number = yaml.plain().and_then(|text| text.parse().ok()).filter(valid);
        self.expect(number, yaml, &format!("`{key}` takes {what}"), "write one, without quotes")
    }

    pub fn period(&mut self, yaml: &Yaml, key: &Text) -> Option<Period> {
        let text = self.text(yaml, key)?;
        let period = text.text.parse().ok();
        if period.is_none() {
            let help =
                "write a number and a unit (`250ms`, `5s`, `1h`, `3d`), or ISO 8601 (`PT5S`)";
            self.findings.error(
                "bad_duration",
                text.span,
                format!("`{text}` is not a duration"),
                help,
            );
        }
        period
    }

    pub fn name(&mut self, name: &Text) -> Text {
        if !is_identifier(&name.text) {
            let help = "use letters, digits and `_`, and no digit first; `label` takes free text";
            self.findings.error("bad_name", name.span, format!("`{name}` can't be a name"), help);
        }
        name.clone()
    }

    pub fn unknown_key(&mut self, key: &Text, owner: &str, known: &[&str]) {
        let suggestion = self.findings.suggestion(&key.text, known.iter().copied());
        let message = format!("{owner} has no key `{key}`{suggestion}");
        self.findings.error(
            "unknown_key",
            key.span,
            message,
            format!("its keys are {}", quoted_list(known)),
        );
    }
}
