use std::{
    borrow::Cow,
    fs::File,
    io::{self, Read},
    path::Path,
};

use advm_protocol::decode_text;
use advm_runtime::{Value, Values};

use crate::cli::problems::Problem;

pub(super) const HELP: &str =
    "give a JSON object with a field for each input: `--input '{\"order\": …}'` or `--input @FILE`";
/// For inputs, and for a worker's outputs: room for several values of the largest size.
pub(super) const MAX_BYTES: usize = 64 << 20;

/// Reads the argument of `--input`.
pub(super) fn read(argument: &str) -> Result<Values, Problem> {
    let values = contents(argument).and_then(|bytes| parse(&bytes));
    let source = argument.strip_prefix('@').unwrap_or("--input");
    values.map_err(|cause| Problem::error("bad_input", format!("{source}: {cause}"), HELP))
}

/// Reads a signal's payload.
pub(super) fn payload(argument: Option<&str>) -> Result<Value, Problem> {
    let bytes = contents(argument.unwrap_or("null"));
    let value =
        bytes.and_then(|bytes| Value::parse(&text(&bytes)?).map_err(|error| error.to_string()));
    let help = "give JSON or @FILE; a string needs its own quotes, like '\"yes\"'";
    value.map_err(|cause| Problem::error("bad_input", format!("the payload: {cause}"), help))
}

pub(super) fn parse(bytes: &[u8]) -> Result<Values, String> {
    Values::parse(&text(bytes)?).map_err(|error| error.to_string())
}

pub(super) fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let parts = text
        .split_once('=')
        .filter(|(name, value)| !name.trim().is_empty() && !value.trim().is_empty());
    parts
        .map(|(name, value)| (name.trim().into(), value.trim().into()))
        .ok_or("it needs a name, `=` and a value")
}

/// A file up to `limit` bytes, and one more if it is too large.
pub(super) fn file_start(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// The argument itself, or the file that it names after an `@`.
fn contents(argument: &str) -> Result<Vec<u8>, String> {
    let Some(path) = argument.strip_prefix('@') else { return Ok(argument.into()) };
    file_start(path.as_ref(), MAX_BYTES).map_err(|error| format!("can't read the file: {error}"))
}

fn text(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    if bytes.len() > MAX_BYTES {
        return Err(format!("it is larger than {} MiB", MAX_BYTES >> 20));
    }
    decode_text(bytes).map_err(|error| format!("{error}; save it as UTF-8"))
}
