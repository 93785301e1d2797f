//! What each kind of action does with its inputs, and makes of what comes back.

use std::{sync::Arc, time::Duration};

use advm_model::{
    expr::{Expression, work_done},
    native::{RECEIVER_PIN, SIGNAL_PIN},
    plan::{Behavior, CHOICE_INPUT, Timer},
};
use advm_protocol::{EventKind, Fault, InstanceId, Value, Values};

use crate::{
    action::step::Step,
    effect::{CONFIRMED_SIGNAL, Deadline, Effect, UNCONFIRMED_SIGNAL, Work},
    execution::{Execution, ExecutionId},
    node::Node,
    turn_context::unfit_value,
    work::Allowance,
};

/// For the results of one `eval` or `set` together.
const MAX_RESULT_MEMORY: usize = 256 << 20;
/// Longer than any instance's id.
const MAX_RECEIVER_BYTES: usize = 256;

pub(crate) enum Performed {
    Done(Values),
    /// With the work to request. An `accept` needs none, and a `send` has made its own request.
    Waits(Option<Work>),
}

/// Runs an action that needs nothing from outside. For any other, returns the work to wait for.
pub(crate) fn perform(
    id: ExecutionId,
    inputs: Values,
    step: &mut Step<'_>,
) -> Result<Performed, Fault> {
    let work = match &step.action.behavior {
        Behavior::Noop => return Ok(Performed::Done(inputs)),
        Behavior::Eval(results) => {
            let results = evaluate(results, &inputs, step)?;
            return fit_results(results, step).map(Performed::Done);
        }
        Behavior::Send { signal } => return send(id, signal, inputs, step),
        Behavior::Accept { .. } => {
            return Ok(Performed::Waits(step.turn.rng.map(|_| Work::Listen)));
        }
        Behavior::Wait(timer) => Work::Wait(deadline(timer, &inputs, step)?),
        Behavior::Task(task) | Behavior::Choice(task) => Work::Task { task: task.clone(), inputs },
        Behavior::Call(call) => Work::Call {
            callee: call.callee,
            placement: call.placement.clone(),
            inputs: rename(&inputs, call.inputs.iter().map(|(pin, key)| (pin, key))),
        },
    };
    Ok(Performed::Waits(Some(work)))
}

pub(crate) fn evaluate(
    results: &[(Arc<str>, Expression)],
    pins: &Values,
    step: &Step<'_>,
) -> Result<Values, Fault> {
    let allowance = Allowance::of_seconds(1);
    let mut memory = 0;
    let compute = |(name, expression): &(Arc<str>, Expression)| {
        let work_before = work_done();
        let result = if allowance.is_used_up() {
            Err("the action's other expressions have done too much work".to_owned())
        } else if memory > MAX_RESULT_MEMORY {
            Err("the action's other results take too much memory".to_owned())
        } else {
            expression.value(&step.turn.variables.scope(expression, pins))
        };
        match result {
            Ok(value) => {
                // A value that is only passed on takes no work, and no new memory.
                if work_done() > work_before {
                    memory += value.byte_len() + value.structure_bytes();
                }
                Ok((name.clone(), value))
            }
            // A dry run's inputs are placeholders, so its results may be too.
            Err(_) if step.turn.rng.is_some() => Ok((name.clone(), Value::NULL)),
            Err(cause) => Err(eval_error(name, expression, &cause, step)),
        }
    };
    results.iter().map(compute).collect()
}

/// Makes sure that an `int` pin of an `eval` gets an int.
fn fit_results(mut results: Values, step: &Step<'_>) -> Result<Values, Fault> {
    for (pin, declared) in step.action.result_types.iter().filter(|_| step.turn.rng.is_none()) {
        let Some(result) = results.get(pin) else { continue };
        let fitted = declared.fit_result(result).map_err(|cause| {
            let name = &step.declared.name;
            let result = result.to_string();
            step.fault("eval_error", format!("`{name}.{pin}` {cause}: {result:.100}"))
        })?;
        results.insert(pin.clone(), fitted);
    }
    Ok(results)
}

/// Results from outside may have `5.0` where their type has an integer.
fn with_integers(mut results: Values, step: &Step<'_>) -> Values {
    for (pin, declared) in &step.action.result_types {
        if let Some(result) = results.get(pin).map(|result| declared.with_integers(result)) {
            results.insert(pin.clone(), result);
        }
    }
    results
}

fn eval_error(name: &str, expression: &Expression, cause: &str, step: &Step<'_>) -> Fault {
    let message = format!("`{}` can't compute `{name}: {expression}`: {cause}", step.declared.name);
    step.fault("eval_error", message)
}

fn deadline(timer: &Timer, inputs: &Values, step: &Step<'_>) -> Result<Deadline, Fault> {
    let (key, expression, parse): (_, _, fn(&str) -> _) = match timer {
        Timer::Fixed(period) => return Ok(Deadline::After(*period)),
        Timer::For(length) => ("for", length, Deadline::from_length),
        Timer::Until(time) => ("until", time, Deadline::from_time),
    };
    let deadline =
        expression.value(&step.turn.variables.scope(expression, inputs)).and_then(|value| {
            let parsed = parse(value.as_json().as_str().unwrap_or_default());
            parsed.map_err(|cause| format!("it gives {:.100}, {cause}", value.to_string()))
        });
    match deadline {
        Err(_) if step.turn.rng.is_some() => Ok(Deadline::In(Duration::from_secs(1))),
        deadline => deadline.map_err(|cause| eval_error(key, expression, &cause, step)),
    }
}

fn send(
    id: ExecutionId,
    signal: &Arc<str>,
    inputs: Values,
    step: &mut Step<'_>,
) -> Result<Performed, Fault> {
    let is_id =
        |id: &&str| (1..=MAX_RECEIVER_BYTES).contains(&id.len()) && !id.contains(char::is_control);
    let receiver = inputs.get(RECEIVER_PIN).filter(|to| **to != Value::NULL);
    let to = receiver.and_then(|to| to.as_json().as_str()).filter(is_id).map(InstanceId::from);
    if let Some(odd) = receiver.filter(|_| to.is_none() && step.turn.rng.is_none()) {
        let name = &step.declared.name;
        let odd = odd.to_string();
        let message = format!("`{name}.{RECEIVER_PIN}` takes an instance's id, but got {odd:.100}");
        return Err(step.fault("bad_input", message));
    }
    step.record(|_| EventKind::signal_sent(signal.clone(), id.serial, to.clone()));
    let name = signal.clone();
    let payload = inputs.get(SIGNAL_PIN).cloned().unwrap_or_default();
    let Some(to) = to else {
        step.turn.own_signals.insert(step.tick, (name, payload));
        return Ok(Performed::Done(inputs));
    };
    let is_confirmed = step.turn.send_window.as_mut().is_some_and(|window| window.count(&to));
    let launch = if is_confirmed { CONFIRMED_SIGNAL } else { UNCONFIRMED_SIGNAL };
    let work = Work::Signal { to, name, payload, is_confirmed };
    step.turn.request(step.tick, Effect { execution: id, launch, work });
    Ok(if is_confirmed { Performed::Waits(None) } else { Performed::Done(inputs) })
}

pub(crate) fn input_values(
    node: &Node,
    execution: &Execution,
    step: &Step<'_>,
) -> Result<Values, Fault> {
    let declared = step.declared;
    if let Some((index, expansion)) = execution.element.zip(node.executions.expansion.as_ref()) {
        let mut values = input_values(node, &expansion.whole, step)?;
        if let Some(each) = &step.action.each {
            let element = values.get(each).map(|list| list.as_json()[index].clone());
            let element = Value::try_from(element.unwrap_or_default());
            values.insert(each.clone(), element.unwrap_or_default());
        }
        return Ok(values);
    }
    let mut values = Vec::new();
    for (pin, token) in declared.inputs.iter().zip(&execution.tokens) {
        if let Some(name) =
            pin.name.clone().or_else(|| declared.is_choice().then(|| CHOICE_INPUT.into()))
        {
            let value =
                token.value().map_err(|error| unfit_value(step.plan, &declared.name, &error))?;
            values.push((name, value));
        }
    }
    Ok(values.into_iter().collect())
}

/// The values for the output pins, made from what the work gave.
pub(crate) fn results_by_pin(
    node: &Node,
    execution: &Execution,
    given: Values,
    step: &Step<'_>,
) -> Result<Values, Fault> {
    match &step.action.behavior {
        Behavior::Wait(_) | Behavior::Accept { .. } | Behavior::Send { .. } => {
            input_values(node, execution, step)
        }
        Behavior::Call(call) => {
            Ok(rename(&given, call.outputs.iter().map(|(pin, key)| (key, pin))))
        }
        _ => Ok(with_integers(given, step)),
    }
}

pub(crate) fn accept(
    node: &Node,
    execution: &Execution,
    payload: Value,
    step: &Step<'_>,
) -> Result<Values, Fault> {
    if step.turn.rng.is_none() {
        step.action.check_payload(&payload).map_err(|cause| step.fault("bad_signal", cause))?;
    }
    let mut results = input_values(node, execution, step)?;
    results.insert(SIGNAL_PIN, payload);
    Ok(with_integers(results, step))
}

fn rename<'a>(
    values: &Values,
    names: impl Iterator<Item = (&'a Arc<str>, &'a Arc<str>)>,
) -> Values {
    names.filter_map(|(old, new)| Some((new.clone(), values.get(old)?.clone()))).collect()
}
