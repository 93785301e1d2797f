//! Diagnostics: findings with their line, column and excerpt.

use std::{fmt, ops::Range};

use serde::Serialize;

use super::{
    findings::{Finding, Severity},
    invisible::{Occurrences, explain, revealed},
};

/// How much of a long line is kept on each side of the fault's start.
const EXCERPT_BYTES: usize = 160;

/// One error or warning about a model file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Whether it stops the model from running.
    pub severity: Severity,
    /// A stable code such as `unknown_node`.
    pub code: &'static str,
    /// What is wrong.
    pub message: String,
    /// What to do about it.
    pub help: String,
    /// The file's name.
    pub file: String,
    /// The line, from 1.
    pub line: usize,
    /// The column in characters, from 1.
    pub column: usize,
    /// The activity concerned, if it is about one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub activity: Option<String>,
    /// The source line, shortened if it is long. Empty if the file could not be read.
    #[serde(skip)]
    pub excerpt: String,
    /// The bytes of `excerpt` that are at fault.
    #[serde(skip)]
    pub highlight: Range<usize>,
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, line, column, code, message, help, .. } = self;
        let severity = match self.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
        };
        write!(f, "{file}:{line}:{column}: {severity}[{code}]: {message}\n  help: {help}")
    }
}

/// Turns findings into diagnostics in the order of the file. A message also names the invisible
/// characters that it quotes, or that may be its cause.
pub fn locate(file: &str, text: &str, mut findings: Vec<Finding>) -> Vec<Diagnostic> {
    if findings.is_empty() {
        return Vec::new();
    }
    findings.sort_by_key(|finding| finding.span.start);
    let invisibles = Occurrences::of(text);
    let mut cursor = Cursor { offset: 0, line: 1, column: 1, line_start: 0 };
    let mut diagnostics: Vec<_> = findings
        .into_iter()
        .map(|Finding { severity, code, span, message, help, activity }| {
            let start = text.floor_char_boundary(span.start);
            cursor.advance(text, start);
            let from = text.ceil_char_boundary(start.saturating_sub(EXCERPT_BYTES));
            let from = from.max(cursor.line_start);
            let ahead = &text[start..text.floor_char_boundary(start + EXCERPT_BYTES)];
            let to = start + ahead.find(['\r', '\n']).unwrap_or(ahead.len());
            let end = text.floor_char_boundary(span.end).clamp(start, to);
            let cause = match severity {
                Severity::Warning => invisibles.stray_in(from..to),
                Severity::Error => invisibles.behind_error(start..span.end, from..to),
            };
            let cause = cause.or_else(|| match code {
                "syntax" => invisibles.behind_syntax_error(start),
                "no_activity" => {
                    invisibles.behind_syntax_error(start).or(invisibles.stray_in(0..text.len()))
                }
                _ => None,
            });
            Diagnostic {
                severity,
                code,
                message: explain(message, cause, text),
                help: revealed(help),
                file: file.to_owned(),
                line: cursor.line,
                column: cursor.column,
                activity,
                excerpt: text[from..to].to_owned(),
                highlight: start - from..end - from,
            }
        })
        .collect();
    diagnostics.dedup();
    diagnostics
}

struct Cursor {
    offset: usize,
    line: usize,
    column: usize,
    line_start: usize,
}

impl Cursor {
    fn advance(&mut self, text: &str, to: usize) {
        for character in text[self.offset..to].chars() {
            self.offset += character.len_utf8();
            self.column += 1;
            if character == '\n' || (character == '\r' && !text[self.offset..].starts_with('\n')) {
                *self = Self { line: self.line + 1, column: 1, line_start: self.offset, ..*self };
            }
        }
    }
}
