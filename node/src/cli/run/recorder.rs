//! Follows a run's events, to know what it waits for and what ends it, and passes them on to its
//! steps and its trace.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use advm_runtime::{Event, EventKind, Fault, InstanceId, Outcome, Status, StuckAt, TaskInfo};
use tokio::sync::Notify;

use super::{steps::Steps, trace::Trace};
use crate::cli::output::note;

pub(super) struct Recorder {
    record: Mutex<Record>,
    faulted: Notify,
    listener_started: Notify,
}

#[derive(Default)]
struct Record {
    trace: Option<Trace>,
    steps: Option<Steps>,
    root: Option<InstanceId>,
    root_ended: bool,
    /// The live instances outside the root's tree.
    detached: HashSet<InstanceId>,
    live: HashSet<InstanceId>,
    stuck: Vec<InstanceId>,
    /// By activity and node: whether the instance waits for it.
    detached_tasks: HashMap<(String, String), bool>,
    listeners: BTreeMap<(InstanceId, u64), Listener>,
    first_fault: Option<Fault>,
}

/// An `accept` that waits.
struct Listener {
    signal: Arc<str>,
    place: StuckAt,
    /// Whether a signal from the command line is on its way to it.
    is_served: bool,
}

/// Holds back the steps while a question is on the screen.
pub(super) struct Pause<'a>(&'a Recorder);

impl Recorder {
    pub fn new(keep_trace: bool, steps: Option<Steps>, tasks: &[TaskInfo]) -> Self {
        let detached = tasks.iter().filter(|task| task.is_detached());
        let detached_tasks = detached.map(|task| (place(task), task.is_awaited())).collect();
        let record = Record {
            trace: keep_trace.then(Trace::default),
            steps,
            detached_tasks,
            ..Record::default()
        };
        Self { record: Mutex::new(record), faulted: Notify::new(), listener_started: Notify::new() }
    }

    pub fn record(&self, event: &Event) {
        let mut record = self.lock();
        if record.first_fault.is_some() {
            return;
        }
        if let Some(steps) = &mut record.steps {
            steps.show(event);
        }
        if let Some(trace) = &mut record.trace {
            trace.add(event);
        }
        record.follow_listeners(event);
        if matches!(event.kind, EventKind::ActionStarted { accepts: Some(_), .. }) {
            self.listener_started.notify_one();
        }
        record.first_fault = record.follow(event).cloned();
        if record.first_fault.is_some() {
            self.faulted.notify_one();
        }
    }

    pub async fn faulted(&self) {
        self.faulted.notified().await;
    }

    pub fn first_fault(&self) -> Option<Fault> {
        self.lock().first_fault.clone()
    }

    pub async fn listener_started(&self) {
        self.listener_started.notified().await;
    }

    /// The instance and signal of an `accept` that waits, each `accept` only once.
    pub fn next_listener(&self, wanted: impl Fn(&str) -> bool) -> Option<(InstanceId, Arc<str>)> {
        let listeners = &mut self.lock().listeners;
        let ((instance, _), listener) =
            listeners.iter_mut().find(|(_, it)| !it.is_served && wanted(&it.signal))?;
        listener.is_served = true;
        Some((instance.clone(), listener.signal.clone()))
    }

    /// The `accept`s that wait, and the instances that are stuck.
    pub fn waiting(&self) -> (Vec<StuckAt>, Vec<InstanceId>) {
        let record = self.lock();
        let stuck = record.stuck.iter().filter(|instance| record.live.contains(instance));
        (record.listeners.values().map(|it| it.place.clone()).collect(), stuck.cloned().collect())
    }

    pub fn remark(&self, text: &str) {
        self.with_steps(|steps| steps.remark(text));
    }

    pub fn stop_steps(&self) {
        if let Some(steps) = self.lock().steps.take() {
            steps.finish();
        }
    }

    pub fn pause_steps(&self) -> Pause<'_> {
        self.with_steps(Steps::pause);
        Pause(self)
    }

    /// Ends the record, and returns the outcome with its trace as a line of JSON.
    pub fn finish(&self, outcome: &Outcome) -> String {
        let Record { trace, steps, .. } = std::mem::take(&mut *self.lock());
        if let Some(steps) = steps {
            steps.finish();
        }
        trace.unwrap_or_default().with_outcome(outcome)
    }

    fn with_steps(&self, change: impl FnOnce(&mut Steps)) {
        if let Some(steps) = &mut self.lock().steps {
            change(steps);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Record> {
        self.record.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Record {
    fn follow_listeners(&mut self, event: &Event) {
        let key = |serial: &u64| (event.instance.clone(), *serial);
        match &event.kind {
            EventKind::ActionStarted { action, serial, accepts: Some(signal), .. } => {
                let reason =
                    format!("waiting for the signal `{signal}`, which nobody is left to send");
                let place = StuckAt::new(&event.activity, action, reason);
                self.listeners.insert(
                    key(serial),
                    Listener { signal: signal.clone(), place, is_served: false },
                );
            }
            EventKind::ActionFinished { serial, .. }
            | EventKind::ActionFailed { serial, .. }
            | EventKind::ActionCancelled { serial, .. } => _ = self.listeners.remove(&key(serial)),
            EventKind::Started { .. } => _ = self.live.insert(event.instance.clone()),
            EventKind::StatusChanged { status: Status::Stuck, .. } => {
                self.stuck.push(event.instance.clone())
            }
            EventKind::StatusChanged { status, .. } if status.has_ended() => {
                self.live.remove(&event.instance);
                self.listeners.extract_if(key(&0)..=key(&u64::MAX), |_, _| true).for_each(drop);
            }
            _ => {}
        }
    }

    /// Whether the fault is a detached task's that no instance waits for, so that none fails or catches it.
    fn is_unobserved(&self, instance: &InstanceId, fault: &Fault) -> bool {
        let place = (fault.activity.clone(), fault.node.clone().unwrap_or_default());
        let awaited = self.detached_tasks.get(&place);
        awaited.is_some_and(|awaited| !awaited || !self.live.contains(instance))
    }

    /// The event's fault, if it ends the run. One that a caller will catch doesn't, nor one in a
    /// child that is being terminated.
    fn follow<'e>(&mut self, event: &'e Event) -> Option<&'e Fault> {
        let instance = &event.instance;
        match &event.kind {
            EventKind::Started { .. } if self.root.is_none() => self.root = Some(instance.clone()),
            EventKind::Started { parent, .. }
                if parent.as_ref().is_none_or(|parent| self.detached.contains(parent)) =>
            {
                self.detached.insert(instance.clone());
            }
            EventKind::StatusChanged { status: Status::Completed | Status::Terminated, .. } => {
                self.root_ended |= self.root.as_ref() == Some(instance);
                self.detached.remove(instance);
            }
            EventKind::StatusChanged { status: Status::Stuck, .. }
                if self.detached.contains(instance) =>
            {
                note(format_args!("warning: a detached `{}` is stuck", event.activity));
            }
            EventKind::StatusChanged { fault, caught: false, .. }
                if !self.root_ended || self.detached.contains(instance) =>
            {
                return fault.as_ref();
            }
            EventKind::AttemptFailed { fault, retry_in: None, .. }
                if self.is_unobserved(instance, fault) =>
            {
                return Some(fault);
            }
            _ => {}
        }
        None
    }
}

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        self.0.with_steps(Steps::resume);
    }
}

/// A task's activity and node.
pub(super) fn place(task: &TaskInfo) -> (String, String) {
    (task.activity().to_owned(), task.node().to_owned())
}
