//! From a file to a checked model.
//!
//! Programs use this crate through `advm-runtime`. What that doesn't export may change in any release.

#![allow(missing_docs, reason = "what is public here is so only for advm's own crates")]

mod activity;
#[cfg(feature = "import")]
mod imported;
mod loader;
mod outline;

use std::{collections::HashMap, fmt, path::Path, sync::Arc};

pub use activity::Activity;
pub use loader::Loader;
pub use outline::{Field, NodeOutline, Outline};

use advm_model::{
    diagnostic::{Diagnostic, Findings, Span, locate, quoted_list},
    native::{self, Definition},
    plan::Program,
};

/// The checked and compiled activities of one file. Clones share them.
#[derive(Clone)]
pub struct Model(Arc<Loaded>);

/// Why a model, or one of its activities, can't run.
#[derive(Clone)]
pub struct ModelError(pub Vec<Diagnostic>);

struct Loaded {
    file: String,
    definition: Definition,
    program: Program,
    warnings: Vec<Diagnostic>,
    /// The name of the file's first activity, which may be a refused one.
    first: String,
    refused: Vec<Refused>,
}

/// An imported activity that can't run.
struct Refused {
    name: String,
    label: Option<String>,
    errors: Vec<Diagnostic>,
}

impl Model {
    /// Reads a file in the native format (YAML or JSON) or from a UML tool, whatever its name.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ModelError> {
        Self::loader().load(path)
    }

    /// Like [`Model::load`], from memory. Diagnostics call the source `name`.
    pub fn parse(name: &str, source: impl AsRef<[u8]>) -> Result<Self, ModelError> {
        Self::loader().parse(name, source)
    }

    /// Loads with other than the default settings.
    pub fn loader() -> Loader {
        Loader::default()
    }

    /// What may not be as meant, in the order of the file. That includes an importer's guesses, and
    /// the activities that it left out.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }

    /// The activities that can run, in the order of the file.
    pub fn activities(&self) -> impl Iterator<Item = Activity> {
        (0..self.0.program.len()).map(|index| Activity { model: self.clone(), index })
    }

    /// The file's first activity.
    pub fn default_activity(&self) -> Result<Activity, ModelError> {
        self.activity(&self.0.first)
    }

    /// The activity with this name or label. The error says why an imported one was left out.
    pub fn activity(&self, name: &str) -> Result<Activity, ModelError> {
        let by_name = self.0.refused.iter().find(|refused| refused.name == name);
        let known = self.places_by_name();
        if let Some(&index) = known.get(name).filter(|_| by_name.is_none()) {
            return Ok(Activity { model: self.clone(), index });
        }
        let by_label =
            || self.0.refused.iter().find(|refused| refused.label.as_deref() == Some(name));
        if let Some(refused) = by_name.or_else(by_label) {
            return Err(ModelError(refused.errors.clone()));
        }
        let mut findings = Findings::default();
        let suggestion = findings.suggestion(name, known.into_keys());
        let help = format!(
            "its activities are {}",
            quoted_list(self.0.program.iter().map(|plan| &plan.name))
        );
        findings.error(
            "unknown_activity",
            Span::default(),
            format!("the file has no activity `{name}`{suggestion}"),
            help,
        );
        Err(ModelError(locate(&self.0.file, "", findings.list)))
    }

    /// The model in the native format.
    pub fn to_yaml(&self) -> String {
        native::write(&self.0.definition)
    }

    pub fn definition(&self) -> &Definition {
        &self.0.definition
    }

    pub fn program(&self) -> &Program {
        &self.0.program
    }

    /// Each activity's place in the program. A name outranks a label, and an earlier label a later one.
    pub fn places_by_name(&self) -> HashMap<&str, usize> {
        let plans = || self.0.program.iter().enumerate();
        let labels =
            plans().rev().filter_map(|(index, plan)| Some((plan.label.as_deref()?, index)));
        labels.chain(plans().map(|(index, plan)| (&*plan.name, index))).collect()
    }

    /// For tests that damage a plan.
    pub fn first_plan_mut(&mut self) -> &mut advm_model::plan::Plan {
        &mut Arc::get_mut(&mut Arc::get_mut(&mut self.0).unwrap().program).unwrap()[0]
    }

    /// Reads what `to_yaml` wrote, which may be larger than the file that it came from.
    pub fn from_stored(name: &str, source: &str) -> Result<Self, ModelError> {
        Self::loader().native(name, source).map(|loaded| Self(Arc::new(loaded)))
    }

    /// Each activity's name and label, from what `to_yaml` wrote. Nothing is compiled for that.
    pub fn names_in(source: &str) -> Vec<(String, Option<String>)> {
        let activities = native::read(source, &mut Findings::default()).activities;
        activities.into_iter().map(|activity| (activity.name.text, activity.label)).collect()
    }
}

impl ModelError {
    /// Every error, and any warnings, in the order of the file.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.0
    }
}

impl std::error::Error for ModelError {}

impl fmt::Display for ModelError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n"))
    }
}

/// As `Display`, because `?` in `main` prints this form.
impl fmt::Debug for ModelError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("file", &self.0.file).finish_non_exhaustive()
    }
}
