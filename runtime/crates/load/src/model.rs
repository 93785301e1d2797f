//! [`Model`] and its [`Loader`]. They share a file because each one returns the other.

use std::{collections::HashMap, fmt, fs::File, io::Read, path::Path, sync::Arc};

use advm_model::{
    diagnostic::{Diagnostic, Findings, Span, locate, quoted_list},
    native::{self, Definition},
    plan::{Plan, Program},
};
use advm_protocol::belies_its_declaration;

use crate::{
    activity::Activity,
    error::{ModelError, refusal},
    loaded::Loaded,
    source::{decode, load_stored, load_text},
};

const MAX_MODEL_BYTES: usize = 32 << 20;

/// The checked and compiled activities of one file. Clones share them.
#[derive(Clone)]
pub struct Model(Arc<Loaded>);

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
        (0..self.0.program.len()).map(|index| Activity::new(self.0.clone(), index))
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
            return Ok(Activity::new(self.0.clone(), index));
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

    #[doc(hidden)]
    pub fn definition(&self) -> &Definition {
        &self.0.definition
    }

    #[doc(hidden)]
    pub fn program(&self) -> &Program {
        &self.0.program
    }

    /// Each activity's index in the program, by name and by label. If they clash, a name wins over
    /// a label, and an earlier label over a later one.
    #[doc(hidden)]
    pub fn places_by_name(&self) -> HashMap<&str, usize> {
        let plans = || self.0.program.iter().enumerate();
        let labels =
            plans().rev().filter_map(|(index, plan)| Some((plan.label.as_deref()?, index)));
        labels.chain(plans().map(|(index, plan)| (&*plan.name, index))).collect()
    }

    /// For tests that damage a plan.
    #[doc(hidden)]
    pub fn first_plan_mut(&mut self) -> &mut Plan {
        &mut Arc::get_mut(&mut Arc::get_mut(&mut self.0).unwrap().program).unwrap()[0]
    }

    /// Reads what `to_yaml` wrote. No size limit applies, because that text may be larger than the
    /// file that it came from.
    #[doc(hidden)]
    pub fn from_stored(name: &str, source: &str) -> Result<Self, ModelError> {
        load_stored(name, source).map(|loaded| Self(Arc::new(loaded)))
    }

    /// Each activity's name and label, from what `to_yaml` wrote. Nothing is compiled for that.
    #[doc(hidden)]
    pub fn names_in(source: &str) -> Vec<(String, Option<String>)> {
        let activities = native::read_stored(source, &mut Findings::default()).activities;
        activities.into_iter().map(|activity| (activity.name.text, activity.label)).collect()
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("file", &self.0.file).finish_non_exhaustive()
    }
}

/// Settings for loading a [`Model`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Loader {
    strict: bool,
    find_hangs: bool,
}

impl Loader {
    /// Refuses a path with both a fork and a join, as the paper does.
    pub fn strict(mut self, strict: bool) -> Self {
        self.strict = strict;
        self
    }

    /// Explores each activity's runs, and adds warnings of deadlocks, dead actions, unbounded
    /// growth and `async` work that is cut off. It may take a second or two.
    pub fn find_hangs(mut self, find_hangs: bool) -> Self {
        self.find_hangs = find_hangs;
        self
    }

    /// See [`Model::load`].
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Model, ModelError> {
        let name = path.as_ref().display().to_string();
        let mut bytes = Vec::new();
        match File::open(path)
            .and_then(|file| file.take(MAX_MODEL_BYTES as u64 + 1).read_to_end(&mut bytes))
        {
            Ok(_) => self.parse(&name, bytes),
            Err(error) => Err(refusal(
                &name,
                "",
                "unreadable",
                &format!("can't read the file: {error}"),
                "check its path and permissions",
            )),
        }
    }

    /// See [`Model::parse`].
    pub fn parse(&self, name: &str, source: impl AsRef<[u8]>) -> Result<Model, ModelError> {
        let bytes = source.as_ref();
        if bytes.len() > MAX_MODEL_BYTES {
            let message = format!("the file is larger than {} MiB", MAX_MODEL_BYTES >> 20);
            return Err(refusal(
                name,
                "",
                "too_large",
                &message,
                "split it, or export only its activities",
            ));
        }
        let text = decode(name, bytes)?;
        let mut loaded = load_text(name, &text, self.strict)?;
        if belies_its_declaration(bytes) {
            let mut findings = Findings::default();
            let message = "the file declares a code page, but its bytes are UTF-8, and are read so";
            findings.warn("encoding", Span::default(), message, "declare UTF-8");
            loaded.warnings.splice(0..0, locate(name, &text, findings.list));
        }
        if self.find_hangs {
            let hangs = advm_vm::analysis::check(&loaded.definition, &loaded.program);
            loaded.warnings.extend(locate(name, &text, hangs));
            loaded.warnings.sort_by_key(|warning| (warning.line, warning.column));
        }
        Ok(Model(Arc::new(loaded)))
    }
}
