//! Collects errors and warnings while a file is read.

use std::{fmt::Display, ops::Range};

use serde::Serialize;

/// A range of bytes in the decoded source text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

/// How much a [`Diagnostic`](super::Diagnostic) matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Severity {
    /// The model can't run.
    Error,
    /// The model runs, but perhaps not as meant.
    Warning,
}

/// A diagnostic with only a byte range. `locate` adds its line and column.
#[derive(Clone, Debug)]
pub struct Finding {
    pub severity: Severity,
    pub code: &'static str,
    pub span: Span,
    pub message: String,
    pub help: String,
    pub activity: Option<String>,
}

/// Collects findings, so that a file's errors are reported all at once.
#[derive(Debug, Default)]
pub struct Findings {
    pub list: Vec<Finding>,
    /// The activity that new findings concern.
    pub activity: Option<String>,
    comparisons: usize,
}

/// Keeps a file with thousands of wrong names from taking quadratic time.
const MAX_COMPARISONS: usize = 1_000_000;
const MAX_COMPARED_BYTES: usize = 100;
const MAX_LISTED: usize = 12;

impl Findings {
    pub fn error(
        &mut self,
        code: &'static str,
        span: Span,
        what: impl Display,
        help: impl Display,
    ) {
        self.add(Severity::Error, code, span, what.to_string(), help.to_string());
    }

    pub fn warn(&mut self, code: &'static str, span: Span, what: impl Display, help: impl Display) {
        self.add(Severity::Warning, code, span, what.to_string(), help.to_string());
    }

    pub fn errors(&self) -> impl Iterator<Item = &Finding> {
        self.list.iter().filter(|finding| finding.severity == Severity::Error)
    }

    /// "; did you mean `x`?", or nothing if no known name is close.
    pub fn suggestion<'a>(&mut self, wrong: &str, known: impl Iterator<Item = &'a str>) -> String {
        if wrong.len() > MAX_COMPARED_BYTES {
            return String::new();
        }
        let wrong = wrong.to_lowercase();
        let tolerance = wrong.chars().count().div_ceil(3);
        let mut close = Vec::new();
        for name in known.take(MAX_COMPARISONS - self.comparisons) {
            self.comparisons += 1;
            if name.len() > MAX_COMPARED_BYTES {
                continue;
            }
            let distance = strsim::osa_distance(&wrong, &name.to_lowercase());
            if distance <= tolerance {
                close.push((distance, name));
            }
        }
        close.iter().min().map(|(_, name)| format!("; did you mean `{name}`?")).unwrap_or_default()
    }

    fn add(
        &mut self,
        severity: Severity,
        code: &'static str,
        span: Span,
        message: String,
        help: String,
    ) {
        let activity = self.activity.clone();
        self.list.push(Finding { severity, code, span, message, help, activity });
    }
}

impl From<Range<usize>> for Span {
    fn from(range: Range<usize>) -> Self {
        Self { start: range.start, end: range.end }
    }
}

/// "`a`, `b`, `c`", cut short when long, or "none".
pub fn quoted_list(names: impl IntoIterator<Item = impl Display>) -> String {
    let mut names = names.into_iter();
    let mut listed: Vec<_> =
        names.by_ref().take(MAX_LISTED).map(|name| format!("`{name}`")).collect();
    if names.next().is_some() {
        listed.push("…".into());
    }
    if listed.is_empty() { "none".into() } else { listed.join(", ") }
}
