//! Runs many instances on virtual time, by the rules of `advm-vm`.
//!
//! `read` turns a file into a `scenario`. `simulator` runs it, standing in for workers, timers and
//! signals. `statistics` sums up the results for the `report`.

mod distribution;
mod read;
mod report;
mod scenario;
mod simulator;
mod statistics;

use std::num::NonZero;

use advm_load::{Activity, ModelError};
use advm_model::diagnostic::{Diagnostic, Findings, Span, locate};
use advm_protocol::decode_text;

use self::scenario::{MAX_INSTANCES, Scenario};

pub use self::report::{ActionFigures, Bottleneck, PoolFigures, SimulationReport, Spread};
pub use self::simulator::Overwhelmed;

/// An activity with a scenario: its arrivals, durations and workers.
pub struct Simulation {
    scenario: Scenario,
    warnings: Vec<Diagnostic>,
}

impl Simulation {
    /// Reads a scenario, in YAML or JSON. Diagnostics call it `name`. An empty one has all defaults.
    pub fn new(activity: &Activity, name: &str, scenario: &[u8]) -> Result<Self, ModelError> {
        let mut findings = Findings::default();
        let text = decode_text(scenario).unwrap_or_else(|error| {
            let end = error.readable.len();
            findings.error("encoding", Span::from(end..end), &error, "save the file as UTF-8");
            error.readable.into()
        });
        let is_readable = findings.list.is_empty();
        let scenario =
            is_readable.then(|| read::scenario(activity, &text, &mut findings)).flatten();
        let scenario = scenario.filter(|_| findings.errors().next().is_none());
        let warnings = locate(name, &text, findings.list);
        match scenario {
            Some(scenario) => Ok(Self { scenario, warnings }),
            None => Err(ModelError(warnings)),
        }
    }

    /// What the scenario leaves open, and what is assumed for it.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// Replaces the scenario's seed.
    pub fn set_seed(&mut self, seed: u64) {
        self.scenario.seed = seed;
    }

    /// Replaces the scenario's number of measured instances. It is cut to 10,000,000.
    pub fn set_instances(&mut self, instances: NonZero<u64>) {
        self.scenario.instances = instances.get().min(MAX_INSTANCES);
    }

    /// The same scenario and seed give the same report. `progress` is told how many instances have
    /// ended, and of how many.
    pub fn run(&self, mut progress: impl FnMut(u64, u64)) -> Result<SimulationReport, Overwhelmed> {
        simulator::run(&self.scenario, &mut progress)
    }
}
