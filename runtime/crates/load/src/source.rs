//! From a file's bytes to its definition and plans, whatever its format.

use std::borrow::Cow;

use advm_model::{
    diagnostic::{Findings, locate},
    format::{Format, binary_kind},
    native, plan,
};
use advm_protocol::decode_text;

use crate::{
    error::{ModelError, refusal},
    loaded::Loaded,
    lookalikes, size,
};

pub(crate) fn decode<'a>(file: &str, bytes: &'a [u8]) -> Result<Cow<'a, str>, ModelError> {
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

pub(crate) fn load_text(file: &str, text: &str, strict: bool) -> Result<Loaded, ModelError> {
    let format = Format::of(text);
    size::check_text(file, text, format)?;
    match format {
        None => {
            let mut findings = Findings::default();
            let definition = native::read(text, &mut findings);
            size::check_definition(file, &definition)?;
            compile(file, text, definition, strict, findings)
        }
        #[cfg(feature = "import")]
        Some(format) => crate::imported::load(file, format, text, strict),
        #[cfg(not(feature = "import"))]
        Some(format) => Err(no_importer(file, &format!("{format:?}"))),
    }
}

/// No limit on size applies.
pub(crate) fn load_stored(name: &str, text: &str) -> Result<Loaded, ModelError> {
    let mut findings = Findings::default();
    let definition = native::read_stored(text, &mut findings);
    compile(name, text, definition, false, findings)
}

fn compile(
    file: &str,
    text: &str,
    definition: native::Definition,
    strict: bool,
    mut findings: Findings,
) -> Result<Loaded, ModelError> {
    let program = plan::compile(&definition, strict, &mut findings).program;
    if program.is_some() {
        lookalikes::report_names(&definition, &mut findings);
    }
    size::limit_errors(&mut findings);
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
