//! Errors and warnings, for people on stderr or for programs on stdout.

use std::{fmt::Display, ops::Range, process::ExitCode};

use advm_runtime::{Diagnostic, ModelError, Severity};
use annotate_snippets::{AnnotationKind, Level, Origin, Renderer, Snippet};
use serde::Serialize;

use super::{
    escape,
    output::{self, harmless},
};

#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum Problem {
    InModel(Box<Diagnostic>),
    InArguments { severity: Severity, code: &'static str, message: String, help: String },
}

/// Why a command did nothing.
pub(super) struct Refusal(pub Vec<Problem>);

impl Problem {
    pub fn error(code: &'static str, message: impl Display, help: impl Display) -> Self {
        Self::InArguments {
            severity: Severity::Error,
            code,
            message: message.to_string(),
            help: help.to_string(),
        }
    }

    pub fn warning(code: &'static str, message: impl Display, help: impl Display) -> Self {
        Self::InArguments {
            severity: Severity::Warning,
            code,
            message: message.to_string(),
            help: help.to_string(),
        }
    }

    pub fn engine(cause: impl Display) -> Self {
        Self::error("engine", cause, "check the limits on this process's threads and open files")
    }

    pub fn show(&self) {
        let (severity, code, message, help) = match self {
            Self::InModel(it) => (&it.severity, it.code, &it.message, &it.help),
            Self::InArguments { severity, code, message, help } => (severity, *code, message, help),
        };
        let level = if *severity == Severity::Error { Level::ERROR } else { Level::WARNING };
        let title = level.primary_title(harmless(message)).id(code);
        let help = Level::HELP.message(harmless(help));
        let report = match self {
            Self::InArguments { .. } => title.element(help),
            Self::InModel(place) if place.excerpt.is_empty() => {
                title.element(Origin::path(harmless(&place.file))).element(help)
            }
            Self::InModel(place) => {
                let (excerpt, highlight) = escaped_excerpt(place);
                let starts_at_its_column =
                    excerpt[..highlight.start].chars().count() + 1 == place.column;
                let fault = AnnotationKind::Primary.span(highlight);
                let snippet = Snippet::source(excerpt).line_start(place.line).annotation(fault);
                let file = harmless(&place.file);
                // The snippet can't count the column in a line that is shortened, or has escapes.
                if starts_at_its_column {
                    title.element(snippet.path(file)).element(help)
                } else {
                    let origin = Origin::path(file).line(place.line).char_column(place.column);
                    title.element(origin).element(snippet).element(help)
                }
            }
        };
        output::styled_note(Renderer::styled().render(&[report]) + "\n");
    }
}

/// The source line as it is shown, and the bytes of that which are at fault.
fn escaped_excerpt(Diagnostic { excerpt, highlight, .. }: &Diagnostic) -> (String, Range<usize>) {
    let place = |offset: usize| escape::lines(&excerpt[..offset]).len();
    (escape::lines(excerpt).into_owned(), place(highlight.start)..place(highlight.end))
}

pub(super) fn of_model(diagnostics: &[Diagnostic]) -> Vec<Problem> {
    diagnostics.iter().map(|diagnostic| Problem::InModel(diagnostic.clone().into())).collect()
}

pub(super) fn show_all(diagnostics: &[Diagnostic]) {
    for problem in of_model(diagnostics) {
        problem.show();
    }
}

impl Refusal {
    pub fn report(&self, json: bool) {
        if json {
            output::result(
                &format!("{}\n", serde_json::json!({ "diagnostics": self.0 })),
                ExitCode::SUCCESS,
            );
        } else {
            for problem in &self.0 {
                problem.show();
            }
        }
    }
}

impl From<ModelError> for Refusal {
    fn from(error: ModelError) -> Self {
        Self(of_model(error.diagnostics()))
    }
}

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}
