//! The command line: a module for each command, and the parts that they share.

mod bench;
mod check;
mod command;
mod completions;
mod connection;
mod convert;
mod draw;
mod escape;
mod exit;
mod input;
mod lifecycle;
mod log_line;
mod output;
mod problems;
mod process;
mod remote;
mod run;
mod schema;
mod serve;
mod service_flags;
mod simulate;
mod traces;
mod usage;
mod worker;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::{exit::REFUSED, problems::Refusal};

/// Runs UML activity diagrams.
#[derive(Parser)]
#[command(
    name = "advm",
    version,
    after_help = "Exit status:
  0  success
  1  the run did not complete, or the node failed or was not reached
  2  bad usage, or a model with errors

Each command's help has examples. Their files are in `examples` in advm's source.

Examples:
  echo 'activities: { Hello: { nodes: { greet: noop } } }' > hello.yaml
  advm run hello.yaml
  advm serve"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Run),
    Check(check::Check),
    Convert(convert::Convert),
    Draw(draw::Draw),
    Simulate(simulate::Simulate),
    Serve(Box<serve::Serve>),
    #[command(flatten)]
    Remote(remote::Remote),
    Worker(worker::Worker),
    Bench(bench::Bench),
    Schema(schema::Schema),
    Completions(completions::Completions),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let (result, json) = match usage::parse::<Arguments>().command {
        Command::Run(run) => (run.execute(), run.json),
        Command::Check(check) => (check.execute(), check.json),
        Command::Convert(convert) => (convert.execute(), false),
        Command::Draw(draw) => (draw.execute(), false),
        Command::Simulate(simulate) => (simulate.execute(), simulate.json),
        Command::Serve(serve) => (serve.execute(), false),
        Command::Remote(remote) => (remote.execute(), false),
        Command::Bench(bench) => (bench.execute(), bench.json),
        Command::Worker(worker) => (worker.execute(), false),
        Command::Schema(schema) => (Ok(schema.execute()), false),
        Command::Completions(completions) => (Ok(completions.execute(Arguments::command())), false),
    };
    result.unwrap_or_else(|refusal: Refusal| {
        refusal.report(json);
        REFUSED.into()
    })
}
