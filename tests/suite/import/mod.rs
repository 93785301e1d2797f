//! The importers, on small files written for each habit of each tool.

mod constructs;
mod eclipse;
mod escapes;
mod files;
mod invisible;
mod loose_text;
mod merges;
mod plantuml;
mod races;
mod readings;
mod scribbles;
mod staruml;
mod staruml_sample;
mod task_names;
mod tools;
mod uml;
mod uml_samples;

use advm_runtime::{Activity, Model};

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

/// The task of each step and choice, in the order of the activities and of their flows.
fn tasks(source: &str) -> Vec<String> {
    let model = model(source);
    let own_tasks = |activity: Activity| {
        let tasks = activity.tasks().into_iter();
        tasks.filter(move |task| task.activity() == activity.name())
    };
    model.activities().flat_map(own_tasks).map(|task| task.name().to_owned()).collect()
}

/// A PlantUML diagram whose lines are separated by ` / `.
fn diagram(lines: &str) -> String {
    format!("@startuml\n{}\n@enduml\n", lines.replace(" / ", "\n"))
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
