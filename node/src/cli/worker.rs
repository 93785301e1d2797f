use std::{num::NonZero, process::ExitCode, sync::Arc, time::Duration};

use advm_protocol::parse_duration;
use advm_runtime::OfferedTask;
use clap::Args;

use super::{
    command::{self, TaskIdentity},
    connection::{self, Connection},
    exit::INCOMPLETE,
    problems::Refusal,
    process,
};

/// Do a node's tasks with a command: inputs as JSON on stdin, outputs as JSON on stdout
#[derive(Args)]
#[command(after_help = r#"Examples:
  advm worker pay-refund --concurrency 4 -- echo '{"receipt": "R-1"}'"#)]
pub(super) struct Worker {
    /// The task's name. A choice's is Activity.node
    task: String,
    /// A program and its arguments, or one quoted line for the shell
    #[arg(last = true, required = true)]
    command: Vec<String>,
    /// How many commands may run at once
    #[arg(long, value_name = "N", default_value = "1")]
    concurrency: NonZero<usize>,
    /// How soon a task goes to another worker if this one dies
    #[arg(long, value_name = "DURATION", value_parser = parse_duration, default_value = "30s")]
    lease: Duration,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    log: process::Log,
}

impl Worker {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        self.log.start();
        let words = Arc::new(self.command.clone());
        let worker = advm_client::Worker::new(self.connection.client()?)
            .concurrency(self.concurrency)
            .lease(self.lease);
        let worker = worker.handler(&self.task, move |inputs, task: OfferedTask| {
            let words = words.clone();
            async move {
                command::run(
                    &words,
                    TaskIdentity { task: &task.task, id: &task.id, attempt: task.attempt },
                    inputs,
                )
                .await
            }
        });
        Ok(process::runtime()?.block_on(async {
            let first = process::interrupt();
let also_first = process::interrupt();
            let second = async {
                also_first.await;
                tracing::info!("finishing the tasks under way; interrupt again to abandon them");
                process::interrupt().await;
            };
            tracing::info!("waiting for `{}`", self.task);
            tokio::select! {
                worked = worker.run(first) => worked.map_or_else(|error| connection::report(&error), |()| ExitCode::SUCCESS),
                () = second => INCOMPLETE.into(),
            }
        }))
    }
}
