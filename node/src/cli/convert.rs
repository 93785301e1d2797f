use std::{path::PathBuf, process::ExitCode};

use advm_runtime::Model;
use clap::Args;

use super::{
    output,
    problems::{self, Refusal},
};

/// Print a model in the native format
#[derive(Args)]
#[command(after_help = "Examples:
  advm convert leave.puml > leave.yaml")]
pub(super) struct Convert {
    /// XMI, `.mdzip`, StarUML, PlantUML, or a native model (YAML or JSON)
    file: PathBuf,
}

impl Convert {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        let model = Model::load(&self.file)?;
        problems::show_all(model.warnings());
        Ok(output::result(&model.to_yaml(), ExitCode::SUCCESS))
    }
}
