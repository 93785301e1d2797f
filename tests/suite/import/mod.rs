//! The importers, on small files written for each habit of each tool.

mod constructs;
mod eclipse;
mod files;
mod merges;
mod plantuml;
mod readings;
mod scribbles;
mod staruml;
mod staruml_sample;
mod tools;
mod uml;
mod uml_samples;

use advm_runtime::Model;

use crate::support::model;

/// One file for each reader, and each with most of what that reader knows.
pub fn samples() -> Vec<Vec<u8>> {
    let texts = [
        uml_samples::calculator(),
        uml_samples::everything(),
        tools::ENTERPRISE_ARCHITECT.into(),
        tools::VISUAL_PARADIGM.into(),
        staruml_sample::project(),
        plantuml::EVERYTHING.into(),
        plantuml::MACROS.into(),
    ];
    texts.map(String::into_bytes).into_iter().chain([files::mdzip()]).collect()
}

/// The edges of the converted model, with `; ` between them.
fn edges(source: &str) -> String {
    let yaml = model(source).to_yaml();
    yaml.lines().filter_map(|line| line.trim().strip_prefix("- ")).collect::<Vec<_>>().join("; ")
}

/// What the converted model says after `name: `.
#[track_caller]
fn entry(source: &str, name: &str) -> String {
    let (yaml, key) = (model(source).to_yaml(), format!("{name}: "));
    let found = yaml.lines().find_map(|line| line.trim().strip_prefix(&key));
    found.unwrap_or_else(|| panic!("no `{name}` in {yaml}")).to_owned()
}

#[track_caller]
fn assert_warns(source: &str, words: &str) {
    let model = model(source);
    let warnings = model.warnings();
    assert!(warnings.iter().any(|it| it.message.contains(words)), "{words}: {warnings:#?}");
}

#[track_caller]
fn assert_refused(source: impl AsRef<[u8]>, code: &str, words: &str) {
    let error = Model::parse("test", source).unwrap_err();
    let says = error.diagnostics().iter().any(|it| it.code == code && it.message.contains(words));
    assert!(says, "{code}, {words}: {error}");
}
