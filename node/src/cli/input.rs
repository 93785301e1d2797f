use std::{fs::File, io::Read};

use advm_protocol::decode_text;
use advm_runtime::Values;

use crate::cli::problems::Problem;

pub(super) const HELP: &str =
    "give a JSON object with a field for each input: `--input '{\"order\": …}'` or `--input @FILE`";
/// For inputs, and for a worker's outputs: room for several values of the largest size.
pub(super) const MAX_BYTES: usize = 64 << 20;

/// Reads the argument of `--input`.
pub(super) fn read(argument: &str) -> Result<Values, Problem> {
    let (source, values) = match argument.strip_prefix('@') {
        None => ("--input", parse(argument.as_bytes())),
        Some(path) => {
            let mut bytes = Vec::new();
            let read = File::open(path)
                .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
            (
                path,
                read.map_err(|error| format!("can't read the file: {error}"))
                    .and_then(|_| parse(&bytes)),
            )
        }
    };
    values.map_err(|cause| Problem::error("bad_input", format!("{source}: {cause}"), HELP))
}

pub(super) fn parse(bytes: &[u8]) -> Result<Values, String> {
    if bytes.len() > MAX_BYTES {
        return Err(format!("it is larger than {} MiB", MAX_BYTES >> 20));
    }
    let text = decode_text(bytes).map_err(|error| format!("{error}; save it as UTF-8"))?;
    Values::parse(&text).map_err(|error| error.to_string())
}
