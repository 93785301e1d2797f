//! What must hold of every model file, whatever its format.

use advm_model::format::Format;
use advm_protocol::decode_text;
use advm_runtime::{Diagnostic, Model, Severity};
use libfuzzer_sys::Corpus;

/// Checks a file, unless it has turned into one of a format that another target reads.
pub fn check_if(is_wanted: fn(Option<Format>) -> bool, file: &[u8]) -> Corpus {
    if decode_text(file).is_ok_and(|text| !is_wanted(Format::of(&text))) {
        return Corpus::Reject;
    }
    check(file);
    Corpus::Keep
}

/// A file is refused with an error, or else it converts to native text that reads back as itself.
pub fn check(file: &[u8]) {
    match Model::parse("input", file) {
        Ok(model) => {
            model.warnings().iter().for_each(check_diagnostic);
            check_conversion(&model);
        }
        Err(error) => {
            error.diagnostics().iter().for_each(check_diagnostic);
            let has_error = error.diagnostics().iter().any(|it| it.severity == Severity::Error);
            assert!(has_error, "a refusal names no error: {error}");
        }
    }
}

fn check_diagnostic(diagnostic: &Diagnostic) {
    assert!(!diagnostic.message.is_empty(), "{diagnostic:?}");
    assert!(diagnostic.excerpt.get(diagnostic.highlight.clone()).is_some(), "{diagnostic:?}");
}

fn check_conversion(model: &Model) {
    let written = model.to_yaml();
    let again = Model::parse("converted", &written)
        .unwrap_or_else(|error| panic!("the converted model is refused: {error}\n{written}"));
    let rewritten = again.to_yaml();
    assert!(rewritten == written, "the converted model changes:\n{written}\n{rewritten}");
}
