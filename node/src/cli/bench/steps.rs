//! The activities that are run, their one task, and what they must give.

use advm_runtime::{InstanceState, Status, TaskError, Values};
use serde::{Deserialize, Serialize};

use super::error::BenchError;

pub(super) const MODEL: &str = include_str!("workloads.yaml");
pub(super) const TASK: &str = "bench-step";

#[derive(Clone, Copy)]
pub(super) struct Activity {
    pub name: &'static str,
    /// For the input `n`.
    pub result: fn(i64) -> i64,
}

pub(super) const SEQ10: Activity = Activity { name: "BenchSeq10", result: |n| n + 10 };
pub(super) const FORK8: Activity = Activity { name: "BenchFork8", result: |n| 8 * (n + 2) + 1 };
pub(super) const ORDER: Activity =
    Activity { name: "BenchOrder", result: |n| (n + 3) + (n + 4) + 1 };

#[derive(Serialize, Deserialize)]
pub(super) struct Step {
    n: Count,
}

/// After a join it is a list.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Count {
    One(i64),
    Several(Vec<i64>),
}

impl From<i64> for Step {
    fn from(n: i64) -> Self {
        Self { n: Count::One(n) }
    }
}

pub(super) async fn step(Step { n }: Step) -> Result<Step, TaskError> {
    let sum = match n {
        Count::One(n) => n,
        Count::Several(all) => all.iter().sum(),
    };
    Ok(Step::from(sum + 1))
}

pub(super) fn check(status: Status, outputs: &Values, expected: i64) -> Result<(), BenchError> {
    let result = outputs.get("result").and_then(|result| result.as_json().as_i64());
    if (status, result) == (Status::Completed, Some(expected)) {
        return Ok(());
    }
    Err(format!("an instance is {status} with {outputs}, and should have given {expected}").into())
}

pub(super) fn input_of(instance: &InstanceState) -> Result<i64, BenchError> {
    let n = instance.inputs.get("n").and_then(|n| n.as_json().as_i64());
    Ok(n.ok_or("an instance has lost its input")?)
}
