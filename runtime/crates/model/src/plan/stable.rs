//! The nodes at which tokens can rest, and what actions do.

use std::sync::Arc;

use advm_protocol::Value;

use super::{
    ids::{NodeId, QueueId, RegionId},
    queues::Pin,
    task::TaskInfo,
    types::Type,
};
use crate::{
    expr::Expression,
    native::{Launch, Period, Placement},
};

pub struct StableNode {
    pub name: Arc<str>,
    pub label: Option<Arc<str>>,
    pub role: Role,
    pub inputs: Vec<Pin>,
    pub outputs: Vec<QueueId>,
    /// Sorted.
    pub regions: Vec<RegionId>,
    /// Whether it is an action without pins that runs only while its regions are entered.
    pub follows_regions: bool,
    /// The most relays and buffers that a token can cross within one round before it gets here.
    pub stage: usize,
}

pub enum Role {
    /// By its place in `Plan::inputs`.
    Input(usize),
    /// By its place in `Plan::outputs`.
    Output(usize),
    Initial,
    ActivityFinal,
    FlowFinal,
    /// The invisible node that splits a path with both a fork and a join. It is named after the
    /// first of the two.
    Relay,
    /// The invisible node on an interrupting edge. Tokens wait there until one is chosen to
    /// interrupt. It is named after the edge's source, and `behind` lists the regions of that
    /// source.
    Gate {
        interrupts: RegionId,
        behind: Vec<RegionId>,
    },
    /// A buffer on a cycle without an action passes its tokens on only in the next round. Otherwise
    /// the round would never end.
    Buffer {
        in_cycle: bool,
    },
    DataStore,
    Action(Box<Action>),
}

#[derive(Default)]
pub struct Action {
    pub behavior: Behavior,
    pub concurrency: usize,
    pub launch: Launch,
    /// The input pin whose list it runs over.
    pub each: Option<Arc<str>>,
    /// Expressions by variable.
    pub set: Vec<(Arc<str>, Expression)>,
    /// The results that an edge or `set` reads.
    pub results: Vec<Arc<str>>,
    /// Those results that have a type. With `each`, it is the type of one element's result.
    pub result_types: Vec<(Arc<str>, Type)>,
    /// The pin `each`, with the type that is declared for one element.
    pub element_type: Option<(Arc<str>, Type)>,
    /// The place of the pin `error` among its outputs.
    pub error_slot: Option<usize>,
    /// The input pins that read a data store, each with that store.
    pub store_pins: Vec<(usize, NodeId)>,
}

#[derive(Default)]
pub enum Behavior {
    #[default]
    Noop,
    Eval(Vec<(Arc<str>, Expression)>),
    Wait(Timer),
    Task(TaskInfo),
    /// Its output pins are named for the answers.
    Choice(TaskInfo),
    Call(Call),
    Accept {
        signal: Arc<str>,
        payload: Option<Type>,
    },
    Send {
        signal: Arc<str>,
    },
}

pub enum Timer {
    Fixed(Period),
    For(Expression),
    Until(Expression),
}

pub struct Call {
    /// By its place in the `Program`.
    pub callee: usize,
    pub placement: Placement,
    /// Pins, each with the key of its parameter.
    pub inputs: Vec<(Arc<str>, Arc<str>)>,
    pub outputs: Vec<(Arc<str>, Arc<str>)>,
}

impl StableNode {
    pub fn action(&self) -> Option<&Action> {
        match &self.role {
            Role::Action(action) => Some(action),
            _ => None,
        }
    }

    pub fn is_choice(&self) -> bool {
        matches!(self.action(), Some(Action { behavior: Behavior::Choice(_), .. }))
    }

    /// Whether it stands in the middle of a path that the author drew as one.
    pub fn is_invisible(&self) -> bool {
        matches!(self.role, Role::Relay | Role::Gate { .. })
    }

    /// Whether it is an action that no edge enters.
    pub fn starts_itself(&self) -> bool {
        self.action().is_some() && self.inputs.is_empty()
    }

    /// Whether it is an `accept` that listens again after each signal.
    pub fn keeps_listening(&self) -> bool {
        self.inputs.is_empty() && self.action().and_then(Action::accepts).is_some()
    }

    /// Whether it is an `accept` or a `wait`.
    pub fn is_event(&self) -> bool {
        matches!(
            self.action().map(|it| &it.behavior),
            Some(Behavior::Accept { .. } | Behavior::Wait(_))
        )
    }

    pub fn is_fed_by_stores_alone(&self) -> bool {
        let store_pins = self.action().map_or(0, |action| action.store_pins.len());
        store_pins > 0 && store_pins == self.inputs.len()
    }
}

impl Action {
    pub fn task(&self) -> Option<&TaskInfo> {
        match &self.behavior {
            Behavior::Task(task) | Behavior::Choice(task) => Some(task),
            _ => None,
        }
    }

    pub fn check_payload(&self, payload: &Value) -> Result<(), String> {
        let Behavior::Accept { signal, payload: Some(wanted) } = &self.behavior else {
            return Ok(());
        };
        wanted.check(payload).map_err(|cause| format!("the payload of `{signal}` {cause}"))
    }

    /// The signal that it waits for.
    pub fn accepts(&self) -> Option<&Arc<str>> {
        if let Behavior::Accept { signal, .. } = &self.behavior { Some(signal) } else { None }
    }
}
