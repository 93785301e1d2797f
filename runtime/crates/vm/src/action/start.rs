//! How an action takes its tokens and begins executions.

use std::collections::BTreeSet;

use advm_model::plan::{Action, Pin, Plan};
use advm_protocol::{EventKind, Fault, Value, Values};
use serde_json::Value as Json;

use crate::{
    action::{
        outcome::{assignments, conclude, fail, offer_outputs},
        perform::{Performed, input_values, perform},
        step::{Step, close, step_of},
    },
    buffers::read_store,
    effect::Effect,
    execution::{Execution, ExecutionId},
    executions::Starts,
    expansion::Expansion,
    message::{Message, NodeMessage},
    node::Node,
    token::Payload,
    turn_context::{MAX_TOKENS, TurnContext, unfit_value},
};

fn expand(node: &mut Node, mut whole: Execution, step: &mut Step<'_>) {
    let length = list_length(&mut whole, step);
    let serial = whole.id.serial;
    let label = step.declared.label.clone();
    let elements = *length.as_ref().unwrap_or(&0);
    step.record(|name| EventKind::expansion_started(name, serial, label, elements));
    match (length, whole.results.take()) {
        (Err(fault), _) => fail(node, whole, fault, step),
        (Ok(_), Some(results)) => conclude(node, whole, results, step),
        (Ok(0), None) => {
            let empty = Value::try_from(Json::Array(Vec::new())).unwrap_or_default();
            let lists = step.action.results.iter().map(|pin| (pin.clone(), empty.clone()));
            conclude(node, whole, lists.collect(), step);
        }
        (Ok(length), None) => {
            step.turn.tokens += whole.weight();
            let expansion = Expansion {
                whole,
                length,
                next: 0,
                cancelled: BTreeSet::new(),
                halted_by: None,
                finished: 0,
                result_bytes: 0,
                batches: Vec::new(),
                latest: Vec::new(),
            };
            node.executions.expansion = Some(expansion.into());
        }
    }
}

/// The length of the list that `each` runs over. Also turns each group into one value, so that no
/// element has to do that again.
fn list_length(whole: &mut Execution, step: &Step<'_>) -> Result<usize, Fault> {
    let mut length = 0;
    for (pin, token) in step.declared.inputs.iter().zip(&mut whole.tokens) {
        let Some(name) = &pin.name else { continue };
        let value =
            token.value().map_err(|error| unfit_value(step.plan, &step.declared.name, &error))?;
        if step.action.each.as_ref() == Some(name) {
            length = match value.as_json() {
                Json::Array(elements) => elements.len(),
                // A placeholder stands for a list of one.
                _ if step.turn.rng.is_some() => 1,
                other => {
                    let title = &pin.title;
                    let other = other.to_string();
                    let message = format!("`each` needs a list at `{title}`, but got {other:.100}");
                    return Err(step.fault("bad_input", message));
                }
            };
        }
        *token = Payload::Data(value);
    }
    Ok(length)
}

pub(crate) fn fire(node: &mut Node, plan: &Plan, tick: u64, round: u64, turn: &mut TurnContext) {
    let Some(mut step) = step_of(node, plan, tick, turn) else { return };
    // An action with `each` takes one list at a time, and has its concurrency for the elements.
    let room = match step.action.each {
        Some(_) => usize::from(node.executions.is_empty()),
        None => node.executions.free_slots(step.action),
    };
    let fresh = possible_starts(node, round, &step).min(room).min(MAX_TOKENS as usize);
    begin_all(node, Starts { fresh, expands: true, ..Starts::default() }, &mut step);
}

pub(crate) fn resume(node: &mut Node, plan: &Plan, turn: &mut TurnContext) {
    let Some(starts) = node.postponed.take() else { return };
    let Some(mut step) = step_of(node, plan, starts.tick, turn) else { return };
    begin_all(node, *starts, &mut step);
}

/// Begins executions until none is left, or the slice is used up. The rest then get the same
/// ticks later in the same wave, so the pause shows in no trace.
fn begin_all(node: &mut Node, mut starts: Starts, step: &mut Step<'_>) {
    while has_next_start(node, &mut starts, step.action) {
        if step.turn.work.is_slice_used_up() {
            starts.tick = step.tick;
            node.postponed = Some(starts.into());
            step.turn.deferred.push_back(Message::Node(node.id, NodeMessage::Resume));
            return;
        }
        if let Some(execution) = next_start(node, &mut starts, step) {
            begin(node, execution, step);
            step.tick += 1;
        }
    }
}

fn has_next_start(node: &Node, starts: &mut Starts, action: &Action) -> bool {
    if !starts.retries.is_empty() || starts.fresh > 0 {
        return true;
    }
    let free_slots = || node.executions.free_slots(action).min(MAX_TOKENS as usize);
    starts.expands
        && node.executions.expansion.as_ref().is_some_and(|expansion| expansion.has_more())
        && *starts.elements.get_or_insert_with(free_slots) > 0
}

/// `None` for a faulted execution that the caught fault of another has cancelled.
fn next_start(node: &mut Node, starts: &mut Starts, step: &mut Step<'_>) -> Option<Execution> {
    if let Some(serial) = starts.retries.pop_front() {
        return Some(Execution { faulted: false, ..close(node, serial, step)? });
    }
    let id = ExecutionId { node: node.id, serial: step.tick };
    if starts.fresh > 0 {
        starts.fresh -= 1;
        return Some(Execution::new(id, take_tokens(node, step), None));
    }
    *starts.elements.as_mut()? -= 1;
    let index = node.executions.expansion.as_mut()?.take_next();
    Some(Execution::new(id, Vec::new(), Some(index)))
}

pub(crate) fn retry_executions(node: &mut Node, plan: &Plan, tick: u64, turn: &mut TurnContext) {
    let Some(mut step) = step_of(node, plan, tick, turn) else { return };
    let faulted = node.executions.open.iter().filter(|(_, execution)| execution.faulted);
    let retries = faulted.map(|(serial, _)| *serial).collect();
    begin_all(node, Starts { retries, ..Starts::default() }, &mut step);
}

fn possible_starts(node: &Node, round: u64, step: &Step<'_>) -> usize {
    if !node.is_supplied(step.action, step.turn) {
        return 0;
    }
    let queues =
        node.inputs.iter().zip(&step.declared.inputs).filter(|(_, pin)| pin.store.is_none());
    let tokens = queues.map(|(queue, _)| queue.partition_point(|token| token.id.age < round));
    let unread = || node.unread.values().max().map(|&values| values as usize);
    tokens.min().or_else(unread).unwrap_or(usize::from(node.armed))
}

fn take_tokens(node: &mut Node, step: &mut Step<'_>) -> Vec<Payload> {
    node.armed = false;
    node.unread.retain(|_, values| {
        *values -= 1;
        *values > 0
    });
    let take = |(slot, pin): (usize, &Pin)| match pin.store {
        Some(store) => read_store(node, step.plan, (slot, store), step.tick, step.turn),
        None => node.take_oldest(slot, step.turn).map(|token| token.payload),
    };
    step.declared.inputs.iter().enumerate().filter_map(take).collect()
}

pub(crate) fn begin(node: &mut Node, mut execution: Execution, step: &mut Step<'_>) {
    step.turn.started += 1;
    if step.action.each.is_some() && execution.element.is_none() {
        return expand(node, execution, step);
    }
    let inputs = input_values(node, &execution, step);
    record_start(node, &execution, inputs.as_ref().ok(), step);
    let performed = match execution.results.take() {
        Some(results) => Ok(Performed::Done(results)),
        None => inputs.and_then(|inputs| perform(execution.id, inputs, step)),
    };
    let launch = step.action.launch;
    let work = match performed {
        Ok(Performed::Done(results)) => return conclude(node, execution, results, step),
        Ok(Performed::Waits(work)) => work,
        Err(fault) => return fail(node, execution, fault, step),
    };
    if launch.asynchronous && !execution.passed_on {
        match assignments(node, &execution, &Values::default(), step) {
            Ok(assigned) => offer_outputs(node, &execution, &Values::default(), assigned, step),
            Err(fault) => return fail(node, execution, fault, step),
        }
        execution.passed_on = true;
    }
    if let Some(work) = work {
        step.turn.request(step.tick, Effect { execution: execution.id, launch, work });
    }
    node.hold(execution, step.action, step.turn);
}

fn record_start(node: &Node, execution: &Execution, inputs: Option<&Values>, step: &mut Step<'_>) {
    let serial = execution.id.serial;
    let declared = step.declared;
    let accepts = step.action.accepts();
    let whole = node.executions.expansion.as_ref().map(|expansion| expansion.whole.id.serial);
    step.record(|name| {
        if declared.is_choice() {
            return EventKind::choice_offered(name, serial, declared.label.clone());
        }
        let element =
            whole.zip(execution.element).map(|(whole, at)| advm_protocol::Element::new(whole, at));
        let inputs = inputs.cloned().unwrap_or_default();
        EventKind::action_started(
            name,
            serial,
            declared.label.clone(),
            inputs,
            element,
            accepts.cloned(),
        )
    });
}
