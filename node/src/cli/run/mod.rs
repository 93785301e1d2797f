//! `advm run`: one instance, in memory, to its end.

mod performers;
mod prompt;
mod recorder;
mod signals;
mod steps;
mod trace;

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    pin::pin,
    process::ExitCode,
    sync::Arc,
    time::Duration,
};

use advm_runtime::{
    Activity, Engine, EngineBuilder, Error, Instance, Model, Outcome, Status, TraceContext, Values,
};
use clap::Args;
use tracing::Level;
use tracing_subscriber::filter::Targets;

use self::{performers::Flags, recorder::Recorder, signals::Signals, steps::Steps};
use super::{
    exit::exit_code,
    input::{self, assignment},
    output,
    problems::{self, Problem, Refusal},
    process::{self, interrupt},
    service_flags::ServiceFlags,
    traces,
};

/// Run an activity once, in memory, showing its steps
#[derive(Args)]
#[command(after_help = r#"Examples:
  advm run process-order.yaml --input @order.json
  advm run refund.yaml --input '{"amount": 250}' --answer approve=yes \
    --worker 'pay-refund=echo {\"receipt\": \"R-1\"}'
  advm run leave.puml --dry-run --seed 3"#)]
pub(super) struct Run {
    /// A native model (YAML or JSON), XMI, `.mdzip`, StarUML or PlantUML
    file: PathBuf,
    /// The activity's name or label [default: the file's first]
    #[arg(long, value_name = "NAME")]
    activity: Option<String>,
    /// The inputs: a JSON object, or @ and a file that holds one
    #[arg(long, value_name = "JSON|@FILE")]
    input: Option<String>,
    /// Do a task with a shell command: inputs as JSON on stdin, outputs as JSON on stdout
    #[arg(long, value_name = "TASK=COMMAND", value_parser = assignment)]
    worker: Vec<(String, String)>,
    /// Answer a choice. Repeat it for a choice in a loop; the last answer stays
    #[arg(long, value_name = "NODE=ANSWER", value_parser = assignment)]
    answer: Vec<(String, String)>,
    /// Send a signal, once an accept waits for it. Repeat it for more; the payload is JSON or @FILE
    #[arg(long, value_name = "NAME[=JSON]", conflicts_with = "dry_run")]
    signal: Vec<String>,
    #[command(flatten)]
    services: ServiceFlags,
    /// Walk the diagram: tasks yield nulls, choices follow the seed, time is virtual
    #[arg(long)]
    dry_run: bool,
    /// What a dry run's choices follow [default: 0]
    #[arg(long, value_name = "N", requires = "dry_run")]
    seed: Option<u64>,
    /// Refuse a path with both a fork and a join, as the paper does
    #[arg(long)]
    strict: bool,
    /// Print status, outputs and trace as one JSON object
    #[arg(long)]
    pub json: bool,
    /// Don't show the steps
    #[arg(long, short)]
    quiet: bool,
}

impl Run {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        let model = Model::loader().strict(self.strict).load(&self.file)?;
        let activity = self
            .activity
            .as_ref()
            .map_or_else(|| model.default_activity(), |name| model.activity(name))?;
        problems::show_all(&activity.warnings());
        let inputs = self.input.as_deref().map_or_else(|| Ok(Values::default()), input::read)?;

        let signals = Signals::read(&self.signal, &activity)?;

        let show_steps = !self.quiet && (!self.json || io::stderr().is_terminal());
        let recorder =
            Arc::new(Recorder::new(self.json, show_steps.then(Steps::new), &activity.tasks()));
        let services = self.services.read()?;
        let flags = Flags {
            workers: &self.worker,
            answers: &self.answer,
            services: &self.services,
            dry_run: self.dry_run,
        };
        let mut builder = performers::assign(&flags, &model, &activity, &recorder)?;
        if self.dry_run {
            builder = builder.dry_run(self.seed.unwrap_or(0));
        } else {
            builder = services.attach(builder);
        }
        // The steps tell what the engine would log.
        process::start_log(Targets::new().with_target("advm_node", Level::WARN), false);
        let (builder, telemetry) = traces::attach(builder, "run")?;
        let runtime = process::runtime()?;
        let run = run(builder, &model, &activity, inputs, signals, &recorder);
        let outcome = runtime.block_on(TraceContext::scope(traces::inherited_context(), run));
        runtime.block_on(traces::flush(telemetry));
        // Dropping the tasks that are left ends their worker commands.
        drop(runtime);
        Ok(self.report(&outcome.map_err(|error| engine_problem(&error))?, &recorder))
    }

    fn report(&self, outcome: &Outcome, recorder: &Recorder) -> ExitCode {
        let status = exit_code(outcome.status);
        let json = recorder.finish(outcome);
        if self.json {
            return output::result(&json, status);
        }
        for place in &outcome.stuck {
            output::note(format_args!(
                "stuck at {}.{}: {}",
                place.activity, place.node, place.reason
            ));
        }
        match &outcome.error {
            Some(fault) => output::note(format_args!("failed: {fault}")),
            None if !self.quiet || outcome.status == Status::Terminated => {
                output::note(outcome.status)
            }
            None => {}
        }
        output::result(&format!("{:#}\n", outcome.outputs), status)
    }
}

async fn run(
    builder: EngineBuilder,
    model: &Model,
    activity: &Activity,
    inputs: Values,
    signals: Signals,
    recorder: &Arc<Recorder>,
) -> Result<Outcome, Error> {
    let interrupt = interrupt();
    let observer = recorder.clone();
    let engine = builder.on_event(move |event| observer.record(event)).build().await?;
    engine.deploy(model).await?;
    let instance = engine.start(activity.name(), inputs).await?;
    let mut outcome = tokio::select! {
        outcome = settle(&engine, &instance, signals, recorder) => outcome?,
        // Nobody can retry here, so the first fault ends the run.
        () = recorder.faulted() => instance.terminate().await?,
        () = interrupt => {
            let mut outcome = instance.terminate().await?;
            // The root may have completed while detached work went on.
            outcome.status = Status::Terminated;
            outcome
        }
    };
    if let Some(fault) = recorder.first_fault() {
        outcome.status = Status::Failed;
        outcome.error = Some(fault);
        outcome.stuck.clear();
    }
    Ok(outcome)
}

/// Detached work outlives its caller, but it can't outlive this process, so it is waited for.
async fn settle(
    engine: &Engine,
    instance: &Instance,
    signals: Signals,
    recorder: &Recorder,
) -> Result<Outcome, Error> {
    let mut sending = pin!(signals.send_until_idle(engine, recorder));
    let outcome = tokio::select! {
        biased;
        outcome = instance.wait() => outcome?,
        sent = &mut sending => {
            sent?;
            return signals::outcome_when_idle(engine, instance, recorder).await;
        }
    };
    match tokio::time::timeout(Duration::from_secs(1), &mut sending).await {
        Ok(sent) => sent?,
        Err(_) => {
            recorder.remark("waiting for detached work; Ctrl-C ends it");
            sending.await?;
        }
    }
    Ok(outcome)
}

fn engine_problem(error: &Error) -> Problem {
    match error {
        Error::BadInput(cause) => Problem::error("bad_input", cause, input::HELP),
        other => Problem::engine(other),
    }
}
