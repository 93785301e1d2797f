//! The commands that are clients of a node.

mod migrate;
mod print;

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    time::{Duration, Instant},
};

use advm_client::{Client, ClientError};
use advm_protocol::parse_duration;
use advm_runtime::{InstanceFilter, InstanceState, Model, Status, TraceContext};
use clap::{Args, Subcommand};

use self::migrate::Migrate;
use super::{
    connection::{self, Common},
    exit::exit_code,
    input,
    output::{self, harmless},
    problems::{self, Problem, Refusal},
    process, traces,
};

#[derive(Args)]
pub(super) struct Target {
    /// The instance's id
    id: String,
    #[command(flatten)]
    common: Common,
}

#[derive(Args)]
pub(super) struct Waiting {
    /// Wait while it is running, for ever or this long. Exit 1 unless it then has completed
    #[arg(long, value_name = "DURATION", num_args = 0..=1, default_missing_value = "36500d", value_parser = parse_duration)]
    wait: Option<Duration>,
}

#[derive(Subcommand)]
pub(super) enum Remote {
    /// Store a model on a node
    #[command(after_help = "Examples:
  advm deploy refund.yaml
  advm deploy approval.yaml
  advm deploy process-order.yaml --json")]
    Deploy {
        /// A native model (YAML or JSON), XMI, `.mdzip`, StarUML or PlantUML
        file: PathBuf,
        #[command(flatten)]
        common: Common,
    },
    /// Start an instance on a node
    #[command(after_help = r#"Examples:
  advm start Refund --id r-1 --input '{"amount": 40}'
  advm start Approval --id a-1 --input '{"request": "a laptop"}'
  advm start ProcessOrder --id order-7 --input @order.json --wait"#)]
    Start {
        /// The activity's name or label
        activity: String,
        /// The inputs: a JSON object, or @ and a file that holds one
        #[arg(long, value_name = "JSON|@FILE")]
        input: Option<String>,
        /// The instance's id, which makes the command safe to repeat
        #[arg(long)]
        id: Option<String>,
        #[command(flatten)]
        waiting: Waiting,
        #[command(flatten)]
        common: Common,
    },
    /// List a node's instances, newest first
    #[command(after_help = "Examples:
  advm list
  advm list --activity Refund --status running --json")]
    List {
        /// running, paused, completed, stuck, failed or terminated
        #[arg(long, value_parser = status)]
        status: Option<Status>,
        /// Only instances of this activity
        #[arg(long, value_name = "NAME")]
        activity: Option<String>,
        /// Only the children of this instance
        #[arg(long, value_name = "ID")]
        parent: Option<String>,
        /// The most to list [default: 100]
        #[arg(long, value_name = "N")]
        limit: Option<usize>,
        /// Go on where an earlier list ended
        #[arg(long)]
        cursor: Option<String>,
        #[command(flatten)]
        common: Common,
    },
    /// Show an instance
    #[command(after_help = "Examples:
  advm show r-1
  advm show order-7 --wait 30s")]
    Show {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        waiting: Waiting,
    },
    /// Print an instance's events; with --json, one object a line
    #[command(after_help = "Examples:\n  advm history r-1")]
    History(Target),
    /// Send an instance a signal
    #[command(after_help = r#"Examples:
  advm signal a-1 decision '{"approved": true}' --key answer-1"#)]
    Signal {
        #[command(flatten)]
        target: Target,
        /// The signal's name
        name: String,
        /// Any JSON, or @ and a file that holds it [default: null]
        #[arg(value_name = "JSON|@FILE", allow_negative_numbers = true)]
        payload: Option<String>,
        /// An idempotency key, which makes the command safe to repeat
        #[arg(long)]
        key: Option<String>,
    },
    /// Move instances to another version of their model
    Migrate(Migrate),
    /// End an instance and its descendants
    #[command(after_help = "Examples:\n  advm terminate r-1")]
    Terminate(Target),
    /// Pause an instance and its descendants
    #[command(after_help = "Examples:\n  advm pause r-1")]
    Pause(Target),
    /// Resume an instance and its descendants
    #[command(after_help = "Examples:\n  advm resume r-1")]
    Resume(Target),
    /// Let an instance and its descendants go on from their faults
    #[command(after_help = "Examples:\n  advm retry r-1")]
    Retry(Target),
    /// List the cluster's nodes, with their pools and shards
    #[command(after_help = "Examples:\n  advm nodes")]
    Nodes(Common),
}

/// A refusal before the node is called, or the node's own.
enum Failure {
    Local(Refusal),
    Remote(ClientError),
}

fn status(text: &str) -> Result<Status, serde_json::Error> {
    serde_json::from_value(text.into())
}

impl Remote {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        let common = match self {
            Self::Deploy { common, .. }
            | Self::Start { common, .. }
            | Self::List { common, .. }
            | Self::Nodes(common) => common,
            Self::Migrate(migrate) => &migrate.common,
            Self::Show { target, .. }
            | Self::Signal { target, .. }
            | Self::History(target)
            | Self::Terminate(target)
            | Self::Pause(target)
            | Self::Resume(target)
            | Self::Retry(target) => &target.common,
        };
        let client = common.connection.client()?.on_warning(print::warning);
        let call =
            TraceContext::scope(traces::inherited_context(), self.call(&client, common.json));
        match process::runtime()?.block_on(call) {
            Ok(status) => Ok(status),
            Err(Failure::Local(refusal)) => Err(refusal),
            Err(Failure::Remote(error)) => Ok(connection::report(&error)),
        }
    }

    async fn call(&self, client: &Client, json: bool) -> Result<ExitCode, Failure> {
        let state = match self {
            Self::Deploy { file, .. } => return deploy(client, file, json).await,
            Self::Nodes(_) => return Ok(print::nodes(client, json).await?),
            Self::Migrate(migrate) => {
                let migration =
                    migrate.migration().map_err(|problem| Failure::Local(problem.into()))?;
                return Ok(migrate.call(client, &migration, json).await?);
            }
            Self::Signal { target, name, payload, key } => {
                let payload = input::payload(payload.as_deref())
                    .map_err(|problem| Failure::Local(problem.into()))?;
                let receipt = client.signal(&target.id, name, payload, key.as_deref()).await?;
                if let Some(warning) = receipt.warning {
                    let message = format!("the signal `{name}` is stored, but {warning}");
                    let help = "check its name, and send a signal for a child to that child";
                    Problem::warning("no_accept", message, help).show();
                }
                return Ok(print::as_json(&receipt, ExitCode::SUCCESS));
            }
            Self::History(target) => return Ok(print::history(client, &target.id, json).await?),
            Self::List { status, activity, parent, limit, cursor, .. } => {
                let mut filter = InstanceFilter::default();
                filter.status = *status;
                filter.activity = activity.clone();
                filter.parent = parent.as_deref().map(Into::into);
                filter.limit = *limit;
                filter.cursor = cursor.clone();
                return Ok(print::list(client, &filter, json).await?);
            }
            Self::Start { activity, input, id, waiting, .. } => {
                let inputs = input
                    .as_deref()
                    .map(input::read)
                    .transpose()
                    .map_err(|problem| Failure::Local(problem.into()))?;
                return waiting
                    .show(client, client.start(id.as_deref(), activity, inputs).await?)
                    .await;
            }
            Self::Show { target, waiting } => {
                return waiting
                    .show(client, client.instance(&target.id, Duration::ZERO).await?)
                    .await;
            }
            Self::Terminate(target) => {
                let state = client.terminate(&target.id).await?;
                if state.status == Status::Completed {
                    let id = &state.id;
                    print::warning(&format!("the instance `{id}` had completed, and stays so"));
                }
                state
            }
            Self::Pause(target) => client.pause(&target.id).await?,
            Self::Resume(target) => client.resume(&target.id).await?,
            Self::Retry(target) => client.retry(&target.id).await?,
        };
        if let Some(warning) = &state.warning {
            print::warning(warning);
        }
        Ok(print::as_json(&state, ExitCode::SUCCESS))
    }
}

impl Waiting {
    async fn show(&self, client: &Client, mut state: InstanceState) -> Result<ExitCode, Failure> {
        let Some(wait) = self.wait else { return Ok(print::as_json(&state, ExitCode::SUCCESS)) };
        let began = Instant::now();
        while let Some(left) =
            wait.checked_sub(began.elapsed()).filter(|_| state.status == Status::Running)
        {
            match client.instance(state.id.as_str(), left.min(Duration::from_secs(30))).await {
                // The instance outlives a restart of its node, and so does the wait.
                Err(error) if error.is_transient() => {
                    tokio::time::sleep(left.min(Duration::from_secs(1))).await
                }
                latest => state = latest?,
            }
        }
        Ok(print::as_json(&state, exit_code(state.status)))
    }
}

/// The model is checked here first, where its diagnostics can show its file and source.
async fn deploy(client: &Client, file: &Path, json: bool) -> Result<ExitCode, Failure> {
    let model = Model::load(file).map_err(|error| Failure::Local(error.into()))?;
    problems::show_all(model.warnings());
    let deployment = client.deploy(model.to_yaml()).await?;
    if json {
        return Ok(print::as_json(&deployment, ExitCode::SUCCESS));
    }
    let lines = deployment
        .activities
        .iter()
        .map(|activity| harmless(&format!("{} {}", activity.name, activity.version)) + "\n");
    Ok(output::result(&lines.collect::<String>(), ExitCode::SUCCESS))
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        Self::Remote(error)
    }
}
