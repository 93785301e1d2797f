//! The commands that are clients of a node.

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    time::{Duration, Instant},
};

use advm_protocol::parse_duration;
use advm_runtime::{HistoryEntry, InstanceFilter, InstanceState, Model, Status, TraceContext};
use clap::{Args, Subcommand};
use serde::Serialize;

use super::{
    INCOMPLETE, REFUSED, exit_code, input,
    migrate::Migrate,
    output::{self, harmless},
    problems::{self, Problem, Refusal},
    process, surroundings,
};
use crate::{Client, ClientError, api::Nodes};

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
    connection: Connection,
    /// Print the node's JSON, which commands about one instance always do
    #[arg(long)]
    json: bool,
}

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

/// Says why a call failed. It is the user's doing if the node won't take it later either.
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
        _ => ("bad_server", "check `--server`"),
    };
    output::note(format_args!(
        "error[{}]: {}\n  = help: {help}",
        harmless(code),
        harmless(&error.to_string())
    ));
    if error.is_transient() || matches!(error, ClientError::Refused { status: 500.., .. }) {
        INCOMPLETE
    } else {
        REFUSED
    }
    .into()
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
        let client = common.connection.client()?;
        let call =
            TraceContext::scope(surroundings::inherited_context(), self.call(&client, common.json));
        match process::runtime()?.block_on(call) {
            Ok(status) => Ok(status),
            Err(Failure::Local(refusal)) => Err(refusal),
            Err(Failure::Remote(error)) => Ok(report(&error)),
        }
    }

    async fn call(&self, client: &Client, json: bool) -> Result<ExitCode, Failure> {
        let state = match self {
            Self::Deploy { file, .. } => return deploy(client, file, json).await,
            Self::Nodes(_) => return nodes(client, json).await,
            Self::Migrate(migrate) => return Ok(migrate.call(client, json).await?),
            Self::Signal { target, name, payload, key } => {
                let payload = input::payload(payload.as_deref())
                    .map_err(|problem| Failure::Local(problem.into()))?;
                let receipt = client.signal(&target.id, name, payload, key.as_deref()).await?;
                return Ok(print(&receipt, ExitCode::SUCCESS));
            }
            Self::History(target) => return history(client, &target.id, json).await,
            Self::List { status, activity, parent, limit, cursor, .. } => {
                let mut filter = InstanceFilter::default();
                (filter.status, filter.activity, filter.parent) =
                    (*status, activity.clone(), parent.as_deref().map(Into::into));
                (filter.limit, filter.cursor) = (*limit, cursor.clone());
                return list(client, &filter, json).await;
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
            Self::Terminate(target) => client.terminate(&target.id).await?,
            Self::Pause(target) => client.pause(&target.id).await?,
            Self::Resume(target) => client.resume(&target.id).await?,
            Self::Retry(target) => client.retry(&target.id).await?,
        };
        Ok(print(&state, ExitCode::SUCCESS))
    }
}

impl Waiting {
    async fn show(&self, client: &Client, mut state: InstanceState) -> Result<ExitCode, Failure> {
        let Some(wait) = self.wait else { return Ok(print(&state, ExitCode::SUCCESS)) };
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
        Ok(print(&state, exit_code(state.status)))
    }
}

/// The model is checked here first, where its diagnostics can show its file and source.
async fn deploy(client: &Client, file: &Path, json: bool) -> Result<ExitCode, Failure> {
    let model = Model::load(file).map_err(|error| Failure::Local(error.into()))?;
    problems::show_all(model.warnings());
    let deployment = client.deploy(model.to_yaml()).await?;
    if json {
        return Ok(print(&deployment, ExitCode::SUCCESS));
    }
    let lines = deployment
        .activities
        .iter()
        .map(|activity| harmless(&format!("{} {}", activity.name, activity.version)) + "\n");
    Ok(output::result(&lines.collect::<String>(), ExitCode::SUCCESS))
}

async fn list(client: &Client, filter: &InstanceFilter, json: bool) -> Result<ExitCode, Failure> {
    let page = client.instances(filter).await?;
    if json {
        return Ok(print(&page, ExitCode::SUCCESS));
    }
    let line = |state: &InstanceState| {
        let blocked = (!state.blocked_by.is_empty()).then_some("blocked by a child");
        let blocked = state
            .waiting_for
            .as_deref()
            .or(blocked)
            .map_or(String::new(), |why| format!(" ({why})"));
        harmless(&format!(
            "{:<36}  {:<10}  {}{blocked}",
            state.id.as_str(),
            state.status.to_string(),
            state.activity
        )) + "\n"
    };
    let status =
        output::result(&page.instances.iter().map(line).collect::<String>(), ExitCode::SUCCESS);
    page.next
        .inspect(|next| output::note(harmless(&format!("there are more: add `--cursor {next}`"))));
    Ok(status)
}

async fn nodes(client: &Client, json: bool) -> Result<ExitCode, Failure> {
    let nodes = client.nodes().await?;
    if json {
        return Ok(print(&Nodes { nodes }, ExitCode::SUCCESS));
    }
    let mut table = format!("{:<24}  {:<12}  SHARDS  EPOCH  LEASE\n", "NAME", "POOL");
    for node in nodes {
        let lease = if node.healthy { "renewed" } else { "overdue" };
        let line = format!(
            "{:<24}  {:<12}  {:>6}  {:>5}  {lease}",
            node.name, node.pool, node.shards, node.epoch
        );
        table += &(harmless(&line) + "\n");
    }
    Ok(output::result(&table, ExitCode::SUCCESS))
}

async fn history(client: &Client, id: &str, json: bool) -> Result<ExitCode, Failure> {
    let mut cursor = None;
    loop {
        let page = client.history(id, cursor.as_deref()).await?;
        let lines = page.events.iter().map(|entry| event_line(entry, json) + "\n");
        let status = output::result(&lines.collect::<String>(), ExitCode::SUCCESS);
        cursor = page.next;
        if cursor.is_none() || status != ExitCode::SUCCESS {
            return Ok(status);
        }
    }
}

fn event_line(entry: &HistoryEntry, json: bool) -> String {
    let mut fields = match serde_json::json!(entry) {
        serde_json::Value::Object(fields) if !json => fields,
        whole => return whole.to_string(),
    };
    let [_, at, kind] = ["seq", "at", "type"].map(|name| fields.remove(name).unwrap_or_default());
    let rest: String = fields
        .iter()
        .filter(|(_, value)| !value.is_null())
        .map(|(name, value)| format!(" {name}={value}"))
        .collect();
    output::brief(
        &format!(
            "{:>4}  {:<27}  {}{rest}",
            entry.seq,
            at.as_str().unwrap_or_default(),
            kind.as_str().unwrap_or_default()
        ),
        240,
    )
}

fn print(answer: &impl Serialize, status: ExitCode) -> ExitCode {
    output::result(&(serde_json::to_string_pretty(answer).unwrap_or_default() + "\n"), status)
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        Self::Remote(error)
    }
}
