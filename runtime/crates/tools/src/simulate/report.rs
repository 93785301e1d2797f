//! The figures that a simulation gives. Times are in seconds.

use std::collections::BTreeMap;

use serde::Serialize;

#[cfg(feature = "draw")]
use crate::draw::Drawing;

/// The figures of one simulation, without its warm-up. Times are in seconds.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SimulationReport {
    /// The activity that was started.
    pub activity: String,
    /// The seed that gives these figures again.
    pub seed: u64,
    /// How many instances were measured.
    pub instances: u64,
    /// How many of them completed.
    pub completed: u64,
    /// How many could not go on, or waited for a signal that never came.
    pub stuck: u64,
    /// How many failed, by the fault's code.
    pub failed: BTreeMap<String, u64>,
    /// From the first arrival to the last event.
    pub elapsed: f64,
    /// From arrival to completion. `None` if no instance completed.
    pub cycle_time: Option<Spread>,
    /// The actions that take time, in the order of the model.
    pub actions: Vec<ActionFigures>,
    /// The limited workers.
    pub pools: Vec<PoolFigures>,
    /// `None` if nothing takes time.
    pub bottleneck: Option<Bottleneck>,
}

/// How some lengths of time are distributed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
#[expect(missing_docs)]
pub struct Spread {
    pub mean: f64,
    pub p50: f64,
    pub p90: f64,
    pub p95: f64,
    pub p99: f64,
    pub max: f64,
}

/// One task, choice, wait, `accept` or call.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ActionFigures {
    /// Its activity.
    pub activity: String,
    /// Its name there.
    pub node: String,
    /// Its label, or else its name.
    pub label: String,
    /// How often it ended or was cancelled.
    pub executions: u64,
    /// For a worker or for the next attempt, in one execution.
    pub mean_waiting: f64,
    /// The longest of those waits.
    pub max_waiting: f64,
    /// The rest of an execution.
    pub mean_duration: f64,
    /// Its workers, if they are limited.
    pub pool: Option<String>,
}

/// Workers that share one queue.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PoolFigures {
    /// Its name in the scenario.
    pub name: String,
    /// How many there are.
    pub workers: u64,
    /// The share of their time that they worked, from their first work to their last, or for as
    /// long as instances arrived if that is longer.
    pub utilisation: f64,
    /// The work that came, done or cancelled, as a share of what they can do while it comes. Above
    /// 1, they can't keep up.
    pub load: Option<f64>,
    /// In their queue, for one execution. Delays between attempts don't count.
    pub mean_waiting: f64,
}

/// The action at which instances spend the most time: among the busiest pool's tasks, or else
/// among all but calls.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bottleneck {
    /// Its activity.
    pub activity: String,
    /// Its name there.
    pub node: String,
    /// That pool.
    pub pool: Option<String>,
}

impl Spread {
    /// Percentiles are by nearest rank.
    pub(super) fn of(lengths: &mut [f64]) -> Option<Self> {
        lengths.sort_unstable_by(f64::total_cmp);
        let max = *lengths.last()?;
        let [p50, p90, p95, p99] =
            [50, 90, 95, 99].map(|p| lengths[(lengths.len() * p).div_ceil(100) - 1]);
        Some(Self {
            mean: lengths.iter().sum::<f64>() / lengths.len() as f64,
            p50,
            p90,
            p95,
            p99,
            max,
        })
    }
}

impl SimulationReport {
    /// Tints each action of `activity` by the time that instances spend there.
    #[cfg(feature = "draw")]
    pub fn heat_map(&self, activity: &str) -> Drawing {
        let total =
            |it: &ActionFigures| it.executions as f64 * (it.mean_waiting + it.mean_duration);
        let own = || self.actions.iter().filter(|it| it.activity == activity && total(it) > 0.0);
        let most = own().map(total).fold(0.0, f64::max);
        own().fold(Drawing::default(), |drawing, action| {
            let mut caption = format!("takes {}", Self::spell(action.mean_duration));
            if action.mean_waiting > 0.0 {
                caption = format!("waits {}, {caption}", Self::spell(action.mean_waiting));
            }
            if self
                .bottleneck
                .as_ref()
                .is_some_and(|it| it.activity == activity && it.node == action.node)
            {
                caption += "\n▲ bottleneck";
            }
            drawing.heat(&action.node, total(action) / most, caption)
        })
    }

    /// A length of time for people, like `2.5 min`.
    #[doc(hidden)]
    pub fn spell(seconds: f64) -> String {
        let units = [
            (172_800.0, 86_400.0, "d"),
            (7200.0, 3600.0, "h"),
            (120.0, 60.0, "min"),
            (1.0, 1.0, "s"),
        ];
        match units.into_iter().find(|(least, ..)| seconds >= *least) {
            Some((_, unit, name)) => format!("{:.1} {name}", seconds / unit),
            None if seconds == 0.0 => "0".into(),
            None => format!("{:.1} ms", seconds * 1000.0),
        }
    }
}
