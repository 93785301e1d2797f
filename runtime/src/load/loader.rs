use std::{fs::File, io::Read, path::Path, sync::Arc};

use advm_protocol::decode_text;

use super::{Loaded, Model, ModelError};
use crate::{
    diagnostic::{Findings, Span, locate},
    model, plan,
};

const MAX_MODEL_BYTES: usize = 32 << 20;

/// Settings for loading a [`Model`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Loader {
    strict: bool,
}

impl Loader {
    /// Refuses a path with both a fork and a join, as the paper does.
    pub fn strict(mut self, strict: bool) -> Self {
        self.strict = strict;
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
        if let Some(format) = foreign_format(bytes) {
            let help =
                "use a native YAML or JSON model, or export the diagram as Eclipse UML2 (`.uml`)";
            return Err(refusal(
                name,
                "",
                "unsupported",
                &format!("the file is {format}, which this version can't read"),
                help,
            ));
        }
        let text = decode_text(bytes).map_err(|error| {
            refusal(name, &error.readable, "encoding", &error.to_string(), "save the file as UTF-8")
        })?;
        let loaded = if text.trim_start().starts_with('<') {
            self.xml(name, &text)
        } else {
            self.native(name, &text)
        };
        loaded.map(|loaded| Model(Arc::new(loaded)))
    }

    pub(super) fn native(&self, file: &str, text: &str) -> Result<Loaded, ModelError> {
        let mut findings = Findings::default();
        let definition = model::read(text, &mut findings);
        let program = plan::compile(&definition, self.strict, &mut findings).program;
        let diagnostics = locate(file, text, findings.list);
        let Some(program) = program else { return Err(ModelError(diagnostics)) };
        let first = program[0].name.to_string();
        Ok(Loaded {
            file: file.into(),
            definition,
            program,
            warnings: diagnostics,
            first,
            refused: Vec::new(),
        })
    }

    #[cfg(feature = "import")]
    fn xml(&self, file: &str, text: &str) -> Result<Loaded, ModelError> {
        super::imported::load(file, text, self.strict)
    }

    #[cfg(not(feature = "import"))]
    fn xml(&self, file: &str, _: &str) -> Result<Loaded, ModelError> {
        Err(refusal(
            file,
            "",
            "unsupported",
            "the file is XML, and this build has no importer",
            "turn on advm-runtime's feature `import`",
        ))
    }
}

/// Formats that would otherwise be reported as bad YAML.
fn foreign_format(bytes: &[u8]) -> Option<&'static str> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(4096)]);
    if bytes.starts_with(b"PK\x03\x04") {
        Some("a zip archive")
    } else if head.lines().any(|line| line.trim_start_matches('\u{FEFF}').starts_with("@startuml"))
    {
        Some("a PlantUML diagram")
    } else if head
        .trim_start()
        .strip_prefix('{')
        .is_some_and(|rest| rest.trim_start().starts_with("\"_type\""))
    {
        Some("a StarUML project")
    } else {
        None
    }
}

/// An error about the whole file, placed at the end of the part that could be `read`.
fn refusal(file: &str, read: &str, code: &'static str, message: &str, help: &str) -> ModelError {
    let mut findings = Findings::default();
    findings.error(code, Span { start: read.len(), end: read.len() }, message, help);
    ModelError(locate(file, read, findings.list))
}
