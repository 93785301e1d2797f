//! How an execution ends: with its variables set and its tokens offered, or in a fault.
//!
//! An element of an `each` hands its result to the expansion, which ends after the last one.

use std::sync::Arc;

use advm_model::plan::{ANSWER_PIN, Behavior};
use advm_protocol::{EventKind, Fault, Producer, Value, Values};
use serde_json::json;

use crate::{
    action::{
        perform::{evaluate, input_values},
        step::{Step, cancel, close},
    },
    execution::Execution,
    node::Node,
    token::{Payload, TokenId},
    turn_context::{Faulted, Suspended, unfit_value},
    variables::MAX_VARIABLE_BYTES,
};

/// A fault's text is cut to this length, so that it always fits the token on an `error` pin.
const MAX_FAULT_CHARACTERS: usize = 16 << 10;

/// Hands an element's results to its expansion, which ends with the last of them.
fn collect(
    node: &mut Node,
    mut execution: Execution,
    index: usize,
    results: Values,
    step: &mut Step<'_>,
) {
    let serial = execution.id.serial;
    let Some(expansion) = &mut node.executions.expansion else { return };
    let lists = match expansion.lists_with(index, &results, &step.action.results) {
        Ok(lists) => lists,
        Err(error) => {
            // If the list failed as a whole, a retry would do the work of every element again.
            execution.results = Some(results);
            return fail(
                node,
                execution,
                unfit_value(step.plan, &step.declared.name, &error),
                step,
            );
        }
    };
    step.record(|name| EventKind::action_finished(name, serial, results.clone()));
    expansion.halted_by.take_if(|halted_by| *halted_by == serial);
    let Some(lists) = lists else { return expansion.add(index, results) };
    if let Some(whole) = end_expansion(node, step) {
        conclude(node, whole, lists, step);
    }
}

/// Starts no further element until that one has finished. Those under way go on.
pub(crate) fn halt_expansion(node: &mut Node, culprit: u64) {
    if let Some(expansion) = &mut node.executions.expansion
        && node.executions.open.contains_key(&culprit)
    {
        expansion.halted_by = Some(culprit);
    }
}

/// For an expansion whose fault is caught.
fn cancel_elements(node: &mut Node, step: &mut Step<'_>) {
    let sends = matches!(step.action.behavior, Behavior::Send { .. });
    for serial in Vec::from_iter(node.executions.open.keys().copied()) {
        if sends && !node.executions.open[&serial].faulted {
            finish_unconfirmed_send(node, serial, step);
        } else {
            cancel(node, serial, None, step);
        }
    }
}

/// Its signal is already on its way, so it can't be cancelled.
fn finish_unconfirmed_send(node: &mut Node, serial: u64, step: &mut Step<'_>) {
    let Some(execution) = close(node, serial, step) else { return };
    step.abandon(&execution);
    let inputs = input_values(node, &execution, step).unwrap_or_default();
    let results = used_results(&inputs, step);
    step.record(|name| EventKind::action_finished(name, serial, results));
}

pub(crate) fn end_expansion(node: &mut Node, step: &mut Step<'_>) -> Option<Execution> {
    let whole = node.executions.expansion.take()?.whole;
    step.turn.tokens -= whole.weight();
    Some(whole)
}

pub(crate) fn conclude(
    node: &mut Node,
    mut execution: Execution,
    given: Values,
    step: &mut Step<'_>,
) {
    if step.declared.is_choice() {
        return follow_answer(node, execution, &given, step);
    }
    let serial = execution.id.serial;
    let results = used_results(&given, step);
    let finished = |name| EventKind::action_finished(name, serial, results.clone());
    if execution.passed_on {
        return step.record(finished);
    }
    if let Some(index) = execution.element {
        return collect(node, execution, index, results, step);
    }
    match assignments(node, &execution, &results, step) {
        Ok(assigned) => {
            step.record(finished);
            offer_outputs(node, &execution, &results, assigned, step);
        }
        Err(fault) => {
            execution.results = Some(given);
            fail(node, execution, fault, step);
        }
    }
}

/// The variables' new values, all computed from the old ones. A result hides an input.
pub(crate) fn assignments(
    node: &Node,
    execution: &Execution,
    results: &Values,
    step: &Step<'_>,
) -> Result<Values, Fault> {
    if step.action.set.is_empty() {
        return Ok(Values::default());
    }
    let mut pins = input_values(node, execution, step)?;
    for name in &step.action.results {
        pins.insert(name.clone(), results.get(name).cloned().unwrap_or_default());
    }
    let assigned = evaluate(&step.action.set, &pins, step)?;
    if !step.turn.variables.has_room_for(&assigned) {
        let name = &step.declared.name;
        let limit = MAX_VARIABLE_BYTES >> 20;
        let message = format!("`{name}` would make the variables larger than {limit} MiB in all");
        return Err(step.fault("value_limit", message));
    }
    Ok(assigned)
}

pub(crate) fn offer_outputs(
    node: &mut Node,
    execution: &Execution,
    results: &Values,
    assigned: Values,
    step: &mut Step<'_>,
) {
    if !assigned.is_empty() {
        step.turn.variables.assign(step.plan, &assigned);
        step.record(|name| EventKind::variables_set(name, execution.id.serial, assigned));
    }
    let producers = producer(execution, step);
    for (slot, &queue) in step.declared.outputs.iter().enumerate() {
        let payload = match &step.plan.output_queues[queue].pin.name {
            _ if step.action.error_slot == Some(slot) => None,
            Some(name) => results.get(name).cloned().map(Payload::Data),
            None => Some(Payload::Control),
        };
        if let Some(payload) = payload {
            node.yield_token(step.plan, slot, step.tick, payload, producers.clone(), step.turn);
        }
    }
    node.armed |= step.declared.keeps_listening();
}

pub(crate) fn fail(node: &mut Node, mut execution: Execution, fault: Fault, step: &mut Step<'_>) {
    let serial = execution.id.serial;
    let caught = step.action.error_slot.is_some();
    step.record(|name| EventKind::action_failed(name, serial, fault.clone(), caught));
    let Some(slot) = step.action.error_slot else {
        // It keeps its tokens, so that a retry can begin it again.
        let order = TokenId { age: step.tick, origin: 0, serial };
        step.turn.faults.push(Faulted { order, element: Suspended::Node(node.id), fault });
        node.hold(Execution { faulted: true, ..execution }, step.action, step.turn);
        return halt_expansion(node, serial);
    };
    if node.executions.expansion.is_some() {
        cancel_elements(node, step);
    }
    if matches!(step.action.behavior, Behavior::Task(_) | Behavior::Call(_)) {
        step.abandon(&execution);
    }
    if let Some(whole) = end_expansion(node, step) {
        step.record(|name| EventKind::action_failed(name, whole.id.serial, fault.clone(), true));
        execution = whole;
    }
    let cut = |text: &str| text.chars().take(MAX_FAULT_CHARACTERS).collect::<String>();
    let error = json!({ "code": cut(&fault.code), "message": cut(&fault.message) });
    let payload = Payload::Data(Value::try_from(error).unwrap_or_default());
    node.yield_token(step.plan, slot, step.tick, payload, producer(&execution, step), step.turn);
    node.armed |= step.declared.keeps_listening();
}

fn follow_answer(node: &mut Node, execution: Execution, results: &Values, step: &mut Step<'_>) {
    let given = results.get(ANSWER_PIN).and_then(|answer| answer.as_json().as_str());
    let plan = step.plan;
    let queues = step.declared.outputs.iter();
    let answers = queues.filter_map(|&queue| plan.output_queues[queue].pin.name.as_ref());
    let Some((slot, answer)) = answers.enumerate().find(|(_, answer)| given == Some(answer)) else {
        let fault =
            step.fault("bad_output", format!("`{}` got none of its answers", step.declared.name));
        return fail(node, execution, fault, step);
    };
    step.record(|name| EventKind::choice_made(name, execution.id.serial, answer.clone()));
    let token = execution.tokens[0].clone();
    let producers = producer(&execution, step);
    node.yield_token(plan, slot, step.tick, token, producers, step.turn);
}

/// The results that an edge or `set` reads. A missing one is null, except that a called activity's
/// missing output stays empty.
pub(crate) fn used_results(given: &Values, step: &Step<'_>) -> Values {
    let may_stay_empty = matches!(step.action.behavior, Behavior::Call(_));
    let value =
        |name: &Arc<str>| given.get(name).cloned().or((!may_stay_empty).then_some(Value::NULL));
    step.action.results.iter().filter_map(|name| Some((name.clone(), value(name)?))).collect()
}

fn producer(execution: &Execution, step: &Step<'_>) -> Option<Arc<[Producer]>> {
    let producer = || Producer::new(step.declared.name.clone(), execution.id.serial);
    step.turn.records_events().then(|| [producer()].into())
}
