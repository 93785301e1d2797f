//! What users have asked and been told. Times are counted from the beginning of the run.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use advm_runtime::{InstanceId, Outcome};

use crate::host::network::Answer;

#[derive(Default)]
pub struct Ledger {
    /// The ids of the model's versions, each with when its deployment was answered.
    pub versions: Vec<(String, Duration)>,
    pub starts: BTreeMap<InstanceId, Attempts>,
    /// By their stamps, which the results carry.
    pub results: Vec<TaskResult>,
    /// By their payloads.
    pub signals: Vec<ClientSignal>,
    /// By task: when a result was first acknowledged.
    pub tasks_done: BTreeMap<String, Duration>,
    /// Each task with each attempt that was handed out.
    pub offers: BTreeSet<(String, u32)>,
    pub terminates: BTreeMap<InstanceId, Attempts>,
    /// When a client first heard that the instance, or one that supervises it, had ended.
    pub known_ends: BTreeMap<InstanceId, Duration>,
    /// Each end that a client was told of.
    pub outcomes: Vec<(InstanceId, Outcome)>,
    pub migrations: BTreeMap<InstanceId, Attempts>,
    /// The instances that need a row which was damaged.
    pub damaged: BTreeSet<InstanceId>,
    /// Whether a model's row was damaged, which any instance may need.
    pub has_damaged_model: bool,
    /// The instances whose damaged rows are never mended.
    pub given_up: BTreeSet<InstanceId>,
    /// Set once the instances are being removed, when a refusal proves nothing any more.
    pub is_closed: bool,
}

/// All requests for one and the same effect.
#[derive(Clone, Copy, Debug)]
pub struct Attempts {
    pub first_sent: Duration,
    pub first_done: Option<Duration>,
    /// How many have not been refused.
    unrefused: u32,
}

pub struct TaskResult {
    pub instance: InstanceId,
    pub task: String,
    /// Whether its instance waits for it.
    pub is_awaited: bool,
    pub attempts: Attempts,
}

pub struct ClientSignal {
    pub instance: InstanceId,
    pub attempts: Attempts,
}

impl Attempts {
    pub fn new(now: Duration) -> Self {
        Self { first_sent: now, first_done: None, unrefused: 0 }
    }

    pub fn note_sent(&mut self) {
        self.unrefused += 1;
    }

    pub fn note_answer<T>(&mut self, answer: &Answer<T>, now: Duration) {
        match answer {
            Answer::Done(_) => _ = self.first_done.get_or_insert(now),
            Answer::Refused(_) => self.unrefused -= 1,
            Answer::Unknown => {}
        }
    }

    pub fn may_have_effect(&self) -> bool {
        self.unrefused > 0
    }
}

impl Ledger {
    /// Returns the new result's stamp.
    pub fn add_result(&mut self, instance: &InstanceId, task: &str, now: Duration) -> usize {
        let attempts = Attempts::new(now);
        let instance = instance.clone();
        self.results.push(TaskResult { instance, task: task.into(), is_awaited: true, attempts });
        self.results.len() - 1
    }
}
