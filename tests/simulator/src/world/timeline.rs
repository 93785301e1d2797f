//! The record of one run.

use std::{
    collections::BTreeMap,
    fmt,
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use crate::world::{fault::Fault, promise::Breach};

#[derive(Default)]
pub struct Timeline {
    pub lines: Vec<Line>,
    pub faults: BTreeMap<Fault, u64>,
    pub breaches: Vec<Breach>,
    digest: DefaultHasher,
}

#[derive(Hash)]
pub struct Line {
    /// Since the run began.
    pub time: Duration,
    /// `None` if it concerns nodes or the database.
    pub instance: Option<String>,
    pub text: String,
}

impl Timeline {
    pub fn add(&mut self, line: Line) {
        self.add_to_digest(&line);
        self.lines.push(line);
    }

    pub fn add_to_digest(&mut self, detail: impl Hash) {
        detail.hash(&mut self.digest);
    }

    pub fn digest(&self) -> u64 {
        self.digest.finish()
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:8.3} s  ", self.time.as_secs_f64())?;
        if let Some(instance) = &self.instance {
            write!(f, "[{instance}] ")?;
        }
        write!(f, "{:.400}", self.text)
    }
}
