use std::process::ExitCode;

use clap::{Args, Command};
use clap_complete::Shell;

use super::output;

/// Print a script that completes advm's commands and flags in a shell
#[derive(Args)]
#[command(after_help = "Examples:
  source <(advm completions bash)                  # in ~/.bashrc
  advm completions zsh > _advm                     # in a folder of $fpath
  advm completions fish > advm.fish                # in ~/.config/fish/completions")]
pub(super) struct Completions {
    /// The shell that will read the script
    shell: Shell,
}

impl Completions {
    pub fn execute(&self, mut advm: Command) -> ExitCode {
        // Not straight to stdout, because the generator panics at a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut advm, "advm", &mut script);
        output::result(&String::from_utf8_lossy(&script), ExitCode::SUCCESS)
    }
}
