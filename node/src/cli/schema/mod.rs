use std::process::ExitCode;

use clap::Args;

use super::output;

/// The tests hold it against the reader, key by key.
const MODEL_SCHEMA: &str = include_str!("model.schema.json");

/// Print a JSON Schema of the native model format, for editors
#[derive(Args)]
#[command(after_help = "An editor with yaml-language-server uses it for a model that starts with:
  # yaml-language-server: $schema=advm.schema.json

Examples:
  advm schema > advm.schema.json")]
pub(super) struct Schema {}

impl Schema {
    pub fn execute(&self) -> ExitCode {
        output::result(MODEL_SCHEMA, ExitCode::SUCCESS)
    }
}
