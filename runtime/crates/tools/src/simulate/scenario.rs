//! A scenario, checked against its model.

use std::{collections::BTreeMap, sync::Arc, time::SystemTime};

use advm_model::plan::{NodeId, Program};
use advm_protocol::{Value, Values};
use fastrand::Rng;

use super::distribution::{Distribution, Weighted};

pub(super) const MAX_INSTANCES: u64 = 10_000_000;

/// A plan's index in the program, and a node of that plan.
pub(super) type NodeRef = (usize, NodeId);

pub(super) struct Scenario {
    /// The model's plans, in which each decision that the scenario gives probabilities has become a
    /// choice.
    pub program: Program,
    pub activity: usize,
    pub seed: u64,
    pub instances: u64,
    /// Instances that come first and aren't measured.
    pub warm_up: u64,
    pub step_limit: u64,
    pub start: SystemTime,
    /// The time from one arrival to the next.
    pub arrivals: Distribution,
    pub inputs: Samples,
    pub pools: Vec<Pool>,
    /// For every task, choice and `accept` that waits for the outside.
    pub profiles: BTreeMap<NodeRef, Profile>,
}

pub(super) struct Pool {
    pub name: String,
    pub workers: u64,
}

/// How long one action takes, who does it, and how it ends.
#[derive(Clone)]
pub(super) struct Profile {
    pub duration: Distribution,
    /// The pool that does the work. Without one, a task never waits for a worker.
    pub pool: Option<usize>,
    /// The probability that an attempt fails, or that a signal never comes.
    pub failure: f64,
    pub outputs: Samples,
}

#[derive(Clone, Default)]
pub(super) struct Samples(pub Vec<(Arc<str>, Weighted<Value>)>);

impl Profile {
    pub fn with_duration(duration: Distribution) -> Self {
        Self { duration, pool: None, failure: 0.0, outputs: Samples::default() }
    }
}

impl Samples {
    pub fn sample(&self, rng: &mut Rng) -> Values {
        self.0.iter().map(|(name, values)| (name.clone(), values.sample(rng).clone())).collect()
    }
}
