//! What came of a run.

use std::{collections::BTreeMap, fmt::Write, time::Duration};

use serde_json::json;

use crate::world::{fault::Fault, promise::Breach, timeline::Line};

/// The rest mostly follow from these.
const BREACHES_SHOWN: usize = 10;
const EVENTS_SHOWN: usize = 60;

pub struct Report {
    pub seed: u64,
    /// Of every request, answer, commit and fault, with their times.
    pub digest: u64,
    pub faults: BTreeMap<Fault, u64>,
    pub virtual_time: Duration,
    pub breaches: Vec<Breach>,
    /// The text of the model's first version.
    pub model: String,
    pub(crate) timeline: Vec<Line>,
    /// What the store has of the history of the instance that shows the first breach.
    pub(crate) history: String,
    /// By instance: the first of its call tree.
    pub(crate) roots: BTreeMap<String, String>,
}

impl Report {
    pub fn is_ok(&self) -> bool {
        self.breaches.is_empty()
    }

    pub fn fault_count(&self) -> u64 {
        self.faults.values().sum()
    }

    pub fn summary(&self) -> String {
        let verdict =
            self.breaches.first().map_or("ok".into(), |it| format!("BROKEN: {}", it.promise));
        format!(
            "seed {}: {} faults, {:.1} virtual s, digest {:016x}, {verdict}",
            self.seed,
            self.fault_count(),
            self.virtual_time.as_secs_f64(),
            self.digest
        )
    }

    pub fn json(&self) -> String {
        let line = json!({
            "seed": self.seed,
            "digest": format!("{:016x}", self.digest),
            "faults": self.fault_count(),
            "virtual_s": self.virtual_time.as_secs_f64(),
            "ok": self.is_ok(),
        });
        line.to_string()
    }

    pub fn whole_timeline(&self) -> String {
        self.lines(|_| true)
    }

    /// What happened to the nodes and to the call tree of the first breach, the breaches, and the
    /// command that repeats the run.
    pub fn explanation(&self) -> String {
        let root_of = |id: &String| self.roots.get(id).unwrap_or(id).clone();
        let tree = self.breaches.first().and_then(|breach| breach.instance.as_ref()).map(root_of);
        let mut text = self.lines(|line| {
            tree.is_none() || line.instance.as_ref().is_none_or(|id| Some(root_of(id)) == tree)
        });
        text += "\nIts history ends with:\n";
        let events = Vec::from_iter(self.history.lines());
        for event in &events[events.len().saturating_sub(EVENTS_SHOWN)..] {
            _ = writeln!(text, "  {event:.200}");
        }
        text += "\nBroken:\n";
        for breach in self.breaches.iter().take(BREACHES_SHOWN) {
            _ = writeln!(text, "  {:.600}", breach.to_string());
        }
        let seed = self.seed;
        text + &format!(
            "\nTo repeat it: tests/sim --seed {seed}\nAdd --timeline to see the model and all events.\n"
        )
    }

    fn lines(&self, is_wanted: impl Fn(&Line) -> bool) -> String {
        self.timeline
            .iter()
            .filter(|line| is_wanted(line))
            .map(|line| format!("{line}\n"))
            .collect()
    }
}
