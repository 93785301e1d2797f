use std::{borrow::Cow, fs::File, io::Read, path::Path, sync::Arc};

use advm_protocol::{belies_its_declaration, decode_text};

use super::{Loaded, Model, ModelError};
use advm_model::format::{Format, binary_kind};
use advm_model::{
    diagnostic::{Findings, Span, locate},
    native, plan,
};

const MAX_MODEL_BYTES: usize = 32 << 20;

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
        let loaded = match Format::of(&text) {
            Some(format) => self.imported(name, format, &text),
            None => self.native(name, &text),
        };
        let mut loaded = loaded?;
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

    pub(super) fn native(&self, file: &str, text: &str) -> Result<Loaded, ModelError> {
        let mut findings = Findings::default();
        let definition = native::read(text, &mut findings);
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
    fn imported(&self, file: &str, format: Format, text: &str) -> Result<Loaded, ModelError> {
        super::imported::load(file, format, text, self.strict)
    }

    #[cfg(not(feature = "import"))]
    fn imported(&self, file: &str, format: Format, _: &str) -> Result<Loaded, ModelError> {
        Err(no_importer(file, &format!("{format:?}")))
    }
}

fn decode<'a>(file: &str, bytes: &'a [u8]) -> Result<Cow<'a, str>, ModelError> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"PK\x05\x06") {
        return unpack(file, bytes).map(Cow::Owned);
    }
    if let Some(kind) = binary_kind(bytes) {
        let help = "use the diagram's source, or export it from its tool as XMI 2.1 or later";
        return Err(refusal(file, "", "no_activity", &format!("the file is {kind}"), help));
    }
    decode_text(bytes).map_err(|error| {
        refusal(file, &error.readable, "encoding", &error.to_string(), "save the file as UTF-8")
    })
}

#[cfg(feature = "import")]
fn unpack(file: &str, bytes: &[u8]) -> Result<String, ModelError> {
    advm_import::unpack(bytes).map_err(|(code, message)| {
        refusal(file, "", code, &message, "use a whole `.mdzip`, or export its activities as XMI")
    })
}

#[cfg(not(feature = "import"))]
fn unpack(file: &str, _: &[u8]) -> Result<String, ModelError> {
    Err(no_importer(file, "zip"))
}

#[cfg(not(feature = "import"))]
fn no_importer(file: &str, format: &str) -> ModelError {
    let message = format!("this build has no importer for {format} files");
    refusal(file, "", "unsupported", &message, "turn on advm-runtime's feature `import`")
}

/// An error about the whole file, placed at the end of the part that could be `read`.
fn refusal(file: &str, read: &str, code: &'static str, message: &str, help: &str) -> ModelError {
    let mut findings = Findings::default();
    findings.error(code, Span { start: read.len(), end: read.len() }, message, help);
    ModelError(locate(file, read, findings.list))
}
