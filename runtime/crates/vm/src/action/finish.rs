//! Ends open executions when their completion arrives or their region is left.

use std::sync::Arc;

use advm_model::plan::Plan;
use advm_protocol::{EventKind, Values};

use crate::{
    action::{
        outcome::{conclude, end_expansion, fail, halt_expansion},
        perform::{accept, results_by_pin},
        start::begin,
        step::{cancel, close, step_of},
    },
    execution::Completion,
    node::Node,
    turn_context::TurnContext,
};

pub(crate) fn finish(
    node: &mut Node,
    plan: &Plan,
    tick: u64,
    serial: u64,
    completion: Completion,
    turn: &mut TurnContext,
) {
    let Some(mut step) = step_of(node, plan, tick, turn) else { return };
    if let Completion::Held = completion {
        return halt_expansion(node, serial);
    }
    let Some(execution) = close(node, serial, &mut step) else { return };
    // A dry run makes up one signal for an `accept`, or it would never end.
    let is_made_up = matches!(completion, Completion::Done(_));
    let results = match completion {
        Completion::Again(fault) => {
            step.record(|name| EventKind::action_failed(name, serial, *fault, false));
            return begin(node, execution, &mut step);
        }
        Completion::Failed(fault) => Err(*fault),
        _ if execution.passed_on => Ok(Values::default()),
        Completion::Done(results) => results_by_pin(node, &execution, results, &step),
        Completion::Signal(payload) => accept(node, &execution, payload, &step),
        Completion::Terminated | Completion::Held => {
            let message =
                format!("the activity that `{}` called was terminated", step.declared.name);
            Err(step.fault("terminated", message))
        }
    };
    match results {
        Ok(results) => conclude(node, execution, results, &mut step),
        Err(fault) => fail(node, execution, fault, &mut step),
    }
    node.armed &= !(is_made_up && step.declared.keeps_listening());
}

pub(crate) fn cancel_executions(
    node: &mut Node,
    plan: &Plan,
    tick: u64,
    region: &Arc<str>,
    turn: &mut TurnContext,
) {
    let Some(mut step) = step_of(node, plan, tick, turn) else { return };
    for serial in node.executions.open.keys().copied().collect::<Vec<_>>() {
        cancel(node, serial, Some(region), &mut step);
    }
    if let Some(whole) = end_expansion(node, &mut step) {
        let serial = whole.id.serial;
        let region = Some(region.clone());
        step.record(|name| EventKind::action_cancelled(name, serial, region));
    }
}
