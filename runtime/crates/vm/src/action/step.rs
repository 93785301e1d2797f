//! What all rules of an action work with, and how they close an open execution.

use std::sync::Arc;

use advm_model::plan::{Action, Behavior, Plan, StableNode};
use advm_protocol::{EventKind, Fault};

use crate::{
    clean_segments::{Queue, place_of_execution},
    effect::CONFIRMED_SIGNAL,
    execution::Execution,
    node::Node,
    turn_context::TurnContext,
};

/// One action at one tick.
pub(crate) struct Step<'a> {
    pub plan: &'a Plan,
    pub declared: &'a StableNode,
    pub action: &'a Action,
    pub tick: u64,
    pub turn: &'a mut TurnContext,
}

impl Step<'_> {
    pub fn fault(&self, code: &str, message: String) -> Fault {
        Fault::new(code, message, &self.plan.name, Some(&self.declared.name))
    }

    pub fn record(&mut self, event: impl FnOnce(Arc<str>) -> EventKind) {
        self.turn.record(self.tick, || event(self.declared.name.clone()));
    }

    /// Tells the host that nobody waits for this execution any more.
    pub fn abandon(&mut self, execution: &Execution) {
        let launch = match self.action.behavior {
            Behavior::Send { .. } => CONFIRMED_SIGNAL,
            _ => self.action.launch,
        };
        self.turn.abandoned.insert(execution.id, launch);
    }
}

pub(crate) fn step_of<'a>(
    node: &Node,
    plan: &'a Plan,
    tick: u64,
    turn: &'a mut TurnContext,
) -> Option<Step<'a>> {
    let declared = &plan.nodes[node.id];
    Some(Step { plan, declared, action: declared.action()?, tick, turn })
}

/// Abandons an open execution.
pub(crate) fn cancel(node: &mut Node, serial: u64, region: Option<&Arc<str>>, step: &mut Step<'_>) {
    let Some(execution) = close(node, serial, step) else { return };
    step.abandon(&execution);
    // A faulted execution already has an event that ends it.
    if !execution.faulted {
        step.record(|name| EventKind::action_cancelled(name, serial, region.cloned()));
    }
}

pub(crate) fn close(node: &mut Node, serial: u64, step: &mut Step<'_>) -> Option<Execution> {
    let execution = node.executions.open.remove(&serial)?;
    node.clean_segments.mark_dirty(Queue::Executions, place_of_execution(serial));
    step.turn.running -= 1;
    step.turn.tokens -= execution.weight();
    if let Some(listeners) =
        step.action.accepts().and_then(|signal| step.turn.listeners.get_mut(signal))
    {
        listeners.remove(&serial);
    }
    Some(execution)
}
