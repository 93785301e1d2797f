mod progress;
mod table;

use std::{
    num::NonZero,
    path::{Path, PathBuf},
    process::ExitCode,
};

use advm_runtime::{Model, Simulation};
use clap::Args;
use serde_json::json;

use self::progress::Progress;
use super::{
    draw,
    exit::INCOMPLETE,
    input, output,
    problems::{self, Problem, Refusal},
};

const MAX_SCENARIO_BYTES: usize = 16 << 20;

/// Run many instances on virtual time, and report where the time goes
#[derive(Args)]
#[command(after_help = "A scenario:
  arrivals: 6/h
  workers: { clerks: 2 }
  tasks: { review: { duration: { exponential: 15m }, workers: clerks } }
  answers: { approved: { yes: 80%, no: 20% } }

Examples:
  advm simulate claim.yaml --scenario scenarios/claim.yaml --heat-map heat.svg")]
pub(super) struct Simulate {
    /// A native model (YAML or JSON), XMI, `.mdzip`, StarUML or PlantUML
    file: PathBuf,
    /// Arrivals, durations, workers and answers, in YAML or JSON
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// The activity's name or label [default: the file's first]
    #[arg(long, value_name = "NAME")]
    activity: Option<String>,
    /// How many instances to measure [default: the scenario's, or 1000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=10_000_000))]
    instances: Option<u64>,
    /// The same seed gives the same figures [default: the scenario's, or 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Also draw the diagram, tinted by where the time goes
    #[arg(long, value_name = "OUT.svg")]
    heat_map: Option<PathBuf>,
    /// Print the figures as one JSON object, with times in seconds
    #[arg(long)]
    pub json: bool,
}

impl Simulate {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        let activity = draw::pick(&Model::load(&self.file)?, self.activity.as_deref())?;
        let name = self.scenario.as_ref().unwrap_or(&self.file).display().to_string();
        let source = self.scenario.as_deref().map(read).transpose()?.unwrap_or_default();
        let mut simulation = Simulation::new(&activity, &name, &source)?;
        if let Some(seed) = self.seed {
            simulation.set_seed(seed);
        }
        if let Some(instances) = self.instances.and_then(NonZero::new) {
            simulation.set_instances(instances);
        }
        let warnings = [&activity.warnings(), simulation.warnings()].concat();
        if !self.json {
            problems::show_all(&warnings);
        }

        let mut progress = Progress::new();
        let report = simulation.run(|ended, total| progress.show(ended, total));
        drop(progress);
        let report = match report {
            Ok(report) => report,
            Err(error) => {
                let help = "work comes much faster than it is done: add workers, or simulate fewer instances";
                Refusal::from(Problem::error("overwhelmed", error, help)).report(self.json);
                return Ok(INCOMPLETE.into());
            }
        };
        if let Some(path) = &self.heat_map {
            let svg = draw::picture(&report.heat_map(activity.name()), &activity)?;
            draw::save(&svg, path, &[&self.file, self.scenario.as_ref().unwrap_or(&self.file)])?;
        }
        let text = match self.json {
            true => {
                let mut object = json!(report);
                object["diagnostics"] = json!(warnings);
                format!("{object}\n")
            }
            false => table::of(&report),
        };
        Ok(output::result(&text, ExitCode::SUCCESS))
    }
}

fn read(path: &Path) -> Result<Vec<u8>, Problem> {
    let cause = match input::file_start(path, MAX_SCENARIO_BYTES) {
        Ok(bytes) if bytes.len() <= MAX_SCENARIO_BYTES => return Ok(bytes),
        Ok(_) => format!("it is larger than {} MiB", MAX_SCENARIO_BYTES >> 20),
        Err(error) => error.to_string(),
    };
    let message = format!("can't read the scenario `{}`: {cause}", path.display());
    Err(Problem::error("unreadable", message, "check its path and permissions"))
}
