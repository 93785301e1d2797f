use super::{Diagnostic, Finding};

/// How much of a long line is kept on each side of the fault's start.
const EXCERPT_BYTES: usize = 160;

/// Turns findings into diagnostics in the order of the file, reading the text once.
pub fn locate(file: &str, text: &str, mut findings: Vec<Finding>) -> Vec<Diagnostic> {
    findings.sort_by_key(|finding| finding.span.start);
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
            Diagnostic {
                severity,
                code,
                message,
                help,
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
