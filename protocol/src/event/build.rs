//! Constructors for the engine, which lives in another crate. They change as fields are added.

use std::{sync::Arc, time::Duration};

use super::{Element, Event, EventKind, Producer};
use crate::{
    id::InstanceId,
    outcome::{Cause, Fault, Status},
    values::Values,
};

#[doc(hidden)]
impl Event {
    pub fn new(instance: InstanceId, activity: Arc<str>, depth: usize, kind: EventKind) -> Self {
        Self { instance, activity, depth, kind }
    }
}

#[doc(hidden)]
impl Producer {
    pub fn new(action: Arc<str>, serial: u64) -> Self {
        Self { serial, action }
    }
}

#[doc(hidden)]
impl Element {
    pub fn new(expansion: u64, index: usize) -> Self {
        Self { expansion, index }
    }
}

#[doc(hidden)]
impl EventKind {
    /// The values that it carries, if it has any.
    pub fn values(&self) -> Option<&Values> {
        match self {
            Self::Started { inputs, .. } | Self::ActionStarted { inputs, .. } => Some(inputs),
            Self::ActionFinished { outputs, .. } => Some(outputs),
            Self::VariablesSet { values, .. } | Self::SignalReceived { values, .. } => Some(values),
            _ => None,
        }
    }

    pub fn values_mut(&mut self) -> Option<&mut Values> {
        match self {
            Self::Started { inputs, .. } | Self::ActionStarted { inputs, .. } => Some(inputs),
            Self::ActionFinished { outputs, .. } => Some(outputs),
            Self::VariablesSet { values, .. } | Self::SignalReceived { values, .. } => Some(values),
            _ => None,
        }
    }

    pub fn without_values(&self) -> Self {
        let mut event = self.clone();
        if let Some(values) = event.values_mut() {
            *values = Values::default();
        }
        event
    }

    pub fn token_moved(
        from: Vec<Arc<str>>,
        to: Arc<str>,
        guards: Vec<Arc<str>>,
        joins: Vec<Arc<str>>,
        producers: Vec<Producer>,
    ) -> Self {
        Self::TokenMoved { from, to, pulled: !joins.is_empty(), guards, joins, producers }
    }

    pub fn started(parent: Option<InstanceId>, inputs: Values) -> Self {
        Self::Started { parent, inputs }
    }

    pub fn action_started(
        action: Arc<str>,
        serial: u64,
        label: Option<Arc<str>>,
        inputs: Values,
        element: Option<Element>,
        accepts: Option<Arc<str>>,
    ) -> Self {
        Self::ActionStarted { action, serial, label, inputs, element, accepts }
    }

    pub fn expansion_started(
        action: Arc<str>,
        serial: u64,
        label: Option<Arc<str>>,
        elements: usize,
    ) -> Self {
        Self::ExpansionStarted { action, serial, label, elements }
    }

    pub fn choice_offered(choice: Arc<str>, serial: u64, label: Option<Arc<str>>) -> Self {
        Self::ChoiceOffered { choice, serial, label }
    }

    pub fn action_finished(action: Arc<str>, serial: u64, outputs: Values) -> Self {
        Self::ActionFinished { action, serial, outputs }
    }

    pub fn choice_made(choice: Arc<str>, serial: u64, answer: Arc<str>) -> Self {
        Self::ChoiceMade { choice, serial, answer }
    }

    pub fn action_failed(action: Arc<str>, serial: u64, fault: Fault, caught: bool) -> Self {
        Self::ActionFailed { action, serial, fault, caught }
    }

    pub fn action_cancelled(action: Arc<str>, serial: u64, region: Option<Arc<str>>) -> Self {
        Self::ActionCancelled { action, serial, region }
    }

    pub fn region_interrupted(region: Arc<str>, by: Arc<str>) -> Self {
        Self::RegionInterrupted { region, by }
    }

    pub fn variables_set(action: Arc<str>, serial: u64, values: Values) -> Self {
        Self::VariablesSet { action, serial, values }
    }

    pub fn signal_sent(signal: Arc<str>, serial: u64, to: Option<InstanceId>) -> Self {
        Self::SignalSent { signal, serial, to }
    }

    pub fn signal_received(signal: Arc<str>, from: Option<InstanceId>, values: Values) -> Self {
        Self::SignalReceived { signal, from, values }
    }

    pub fn signal_dropped(signal: Arc<str>, from: Option<InstanceId>) -> Self {
        Self::SignalDropped { signal, from }
    }

    pub fn migrated(from: Arc<str>, to: Arc<str>) -> Self {
        Self::Migrated { from, to }
    }

    pub fn attempt_failed(fault: Fault, attempt: u32, retry_in: Option<Duration>) -> Self {
        Self::AttemptFailed { fault, attempt, retry_in }
    }

    pub fn status_changed(
        status: Status,
        fault: Option<Fault>,
        cause: Option<Cause>,
        caught: bool,
    ) -> Self {
        Self::StatusChanged { status, fault, cause, caught }
    }
}
