//! Cuts a file into its diagrams and their lines.

use advm_model::diagnostic::Span;

/// A line without its outer white space.
#[derive(Clone)]
pub(super) struct Line {
    pub text: String,
    pub span: Span,
}

/// What stands between `@startuml` and `@enduml`.
pub(super) struct Diagram {
    /// The `uml` of `@startuml`.
    pub kind: String,
    pub name: String,
    pub span: Span,
    pub lines: Vec<Line>,
    pub is_closed: bool,
}

/// Why a diagram can't be read.
pub(super) struct ReadError {
    pub code: &'static str,
    pub span: Span,
    pub message: String,
    pub help: &'static str,
}

/// Text outside the diagrams is no part of them. A file without `@start` is one diagram.
pub(super) fn diagrams(text: &str) -> Vec<Diagram> {
    let mut diagrams: Vec<Diagram> = Vec::new();
    let mut outside = Vec::new();
    let mut offset = 0;
    for raw in text.split_inclusive(['\n', '\r']) {
        let is_blank = |c: char| c.is_whitespace() || c == '\u{FEFF}';
        let start = offset + raw.len() - raw.trim_start_matches(is_blank).len();
        let is_rest_of_crlf = raw == "\n" && text[..offset].ends_with('\r');
        offset += raw.len();
        let trimmed = raw.trim_matches(is_blank);
        let line = Line { text: trimmed.to_owned(), span: (start..start + trimmed.len()).into() };
        let open = diagrams.last_mut().filter(|diagram| !diagram.is_closed);
        match (trimmed.strip_prefix("@start"), open) {
            _ if is_rest_of_crlf => {}
            (Some(rest), _) => {
                let (kind, name) =
                    rest.split_at(rest.find(|c: char| !c.is_alphabetic()).unwrap_or(rest.len()));
                let name = name.trim().trim_start_matches("(id=").trim_matches(['"', '(', ')']);
                diagrams.push(Diagram::new(kind, name, line.span));
            }
            (None, Some(diagram)) if trimmed.starts_with("@end") => diagram.is_closed = true,
            (None, Some(diagram)) => diagram.lines.push(line),
            (None, None) => outside.push(line),
        }
    }
    if diagrams.is_empty() {
        outside.retain(|line| !line.text.starts_with("```") && !line.text.starts_with("@end"));
        let whole = Diagram::new("uml", "", Span::default());
        diagrams.push(Diagram { lines: outside, is_closed: true, ..whole });
    }
    diagrams
}

impl Diagram {
    fn new(kind: &str, name: &str, span: Span) -> Self {
        let kind = kind.to_lowercase();
        let name = name.to_owned();
        Self { kind, name, span, lines: Vec::new(), is_closed: false }
    }
}

impl Line {
    pub fn error(&self, code: &'static str, message: String, help: &'static str) -> ReadError {
        ReadError { code, span: self.span, message, help }
    }
}
