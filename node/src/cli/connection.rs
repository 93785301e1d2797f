//! The flags that name a node, and the report of a call to it that failed.

use std::{path::PathBuf, process::ExitCode};

use advm_client::{Client, ClientError};
use clap::Args;

use super::{
    exit::{INCOMPLETE, REFUSED},
    output,
    problems::Problem,
};

#[derive(Args)]
pub(super) struct Connection {
    /// The node's URL
    #[arg(long, env = "ADVM_SERVER", value_name = "URL", default_value = "http://127.0.0.1:7420")]
    server: String,
    /// A bearer token. The variable is safer: others can see arguments
    #[arg(long, env = "ADVM_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Trust only the authorities in this PEM file
    #[arg(long, env = "ADVM_CA_CERT", value_name = "FILE")]
    ca_cert: Option<PathBuf>,
}

#[derive(Args)]
pub(super) struct Common {
    #[command(flatten)]
    pub connection: Connection,
    /// Print the node's JSON, which commands about one instance always do
    #[arg(long)]
    pub json: bool,
}

impl Connection {
    pub fn client(&self) -> Result<Client, Problem> {
        let unusable = |cause: &dyn std::fmt::Display| {
            Problem::error("bad_server", cause, "check `--server` and `--ca-cert`")
        };
        let client = match &self.ca_cert {
            Some(path) => Client::with_authority(
                &self.server,
                &std::fs::read(path)
                    .map_err(|error| unusable(&format!("{}: {error}", path.display())))?,
            ),
            None => Client::new(&self.server),
        };
        let client = client.map_err(|error| unusable(&error))?;
        Ok(self.token.iter().fold(client, |client, token| client.token(token.trim())))
    }
}

/// Says why a call failed, and returns the exit status for that.
pub(super) fn report(error: &ClientError) -> ExitCode {
    let (code, help) = match error {
        ClientError::Unreachable(_) => {
            ("unreachable", "start a node with `advm serve`, or name one with `--server`")
        }
        ClientError::Refused { status: 401 | 403, code, .. } => {
            (code.as_str(), "set ADVM_TOKEN to a token with that right")
        }
        ClientError::Refused { code, .. } if error.is_transient() => {
            (code.as_str(), "try again shortly")
        }
        ClientError::Refused { code, .. } => (code.as_str(), "the node changed nothing"),
        ClientError::BadName(_) => ("bad_input", "check the ids and names in the command"),
        _ => ("bad_server", "check `--server`"),
    };
    output::note(format_args!("error[{code}]: {error}"));
    output::note(format_args!("  = help: {help}"));
    let is_fault_of_node =
        error.is_transient() || matches!(error, ClientError::Refused { status: 500.., .. });
    ExitCode::from(if is_fault_of_node { INCOMPLETE } else { REFUSED })
}
