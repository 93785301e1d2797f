//! How an execution ends: with its variables set and its tokens offered, or in a fault.

use std::sync::Arc;

use advm_protocol::{EventKind, Fault, Producer, Value, Values};
use serde_json::json;

use super::{Execution, Step, perform::evaluate};
use crate::{
    Node,
    board::{Faulted, Suspended},
    token::{Payload, TokenId},
};
use advm_model::plan::{ANSWER_PIN, Behavior};

/// So that any fault fits the token on an `error` pin.
const MAX_FAULT_CHARACTERS: usize = 16 << 10;

impl Node {
    pub(super) fn conclude(
        &mut self,
        mut execution: Execution,
        given: Values,
        step: &mut Step<'_>,
    ) {
        if step.node.is_choice() {
            return self.follow_answer(execution, &given, step);
        }
        let serial = execution.id.serial;
        let results = used_results(&given, step);
        let finished = |name| EventKind::action_finished(name, serial, results.clone());
        if execution.passed_on {
            return step.record(finished);
        }
        if let Some(index) = execution.element {
            step.record(finished);
            return self.collect(serial, index, results, step);
        }
        match self.assignments(&execution, &results, step) {
            Ok(assigned) => {
                step.record(finished);
                self.offer_outputs(&execution, &results, assigned, step);
            }
            Err(fault) => {
                execution.results = Some(given);
                self.fail(execution, fault, step);
            }
        }
    }

    /// The variables' new values, all computed from the old ones. A result hides an input.
    pub(super) fn assignments(
        &self,
        execution: &Execution,
        results: &Values,
        step: &Step<'_>,
    ) -> Result<Values, Fault> {
        if step.action.set.is_empty() {
            return Ok(Values::default());
        }
        let mut pins = self.input_values(execution, step)?;
        for name in &step.action.results {
            pins.insert(name.clone(), results.get(name).cloned().unwrap_or_default());
        }
        evaluate(&step.action.set, &pins, step)
    }

    pub(super) fn offer_outputs(
        &mut self,
        execution: &Execution,
        results: &Values,
        assigned: Values,
        step: &mut Step<'_>,
    ) {
        if !assigned.is_empty() {
            step.board.context.assign(step.plan, &assigned);
            step.record(|name| EventKind::variables_set(name, execution.id.serial, assigned));
        }
        let producers = producer(execution, step);
        for (slot, &queue) in step.node.outputs.iter().enumerate() {
            let payload = match &step.plan.output_queues[queue].pin.name {
                _ if step.action.error_slot == Some(slot) => None,
                Some(name) => results.get(name).cloned().map(Payload::Data),
                None => Some(Payload::Control),
            };
            if let Some(payload) = payload {
                self.yield_token(
                    step.plan,
                    slot,
                    step.tick,
                    payload,
                    producers.clone(),
                    step.board,
                );
            }
        }
        self.armed |= step.node.keeps_listening();
    }

    pub(super) fn fail(&mut self, mut execution: Execution, fault: Fault, step: &mut Step<'_>) {
        let (serial, caught) = (execution.id.serial, step.action.error_slot.is_some());
        step.record(|name| EventKind::action_failed(name, serial, fault.clone(), caught));
        self.halt_elements(serial, step);
        let Some(slot) = step.action.error_slot else {
            // It keeps its tokens, so that a retry can begin it again.
            let order = TokenId { age: step.tick, origin: 0, serial };
            step.board.faults.push(Faulted { order, part: Suspended::Node(self.id), fault });
            return self.hold(Execution { faulted: true, ..execution }, step.action, step.board);
        };
        if matches!(step.action.behavior, Behavior::Task(_) | Behavior::Call(_)) {
            step.abandon(&execution);
        }
        if let Some(whole) = self.end_expansion(step) {
            step.record(|name| {
                EventKind::action_failed(name, whole.id.serial, fault.clone(), true)
            });
            execution = whole;
        }
        let cut = |text: &str| text.chars().take(MAX_FAULT_CHARACTERS).collect::<String>();
        let error = json!({ "code": cut(&fault.code), "message": cut(&fault.message) });
        let payload = Payload::Data(Value::try_from(error).unwrap_or_default());
        self.yield_token(
            step.plan,
            slot,
            step.tick,
            payload,
            producer(&execution, step),
            step.board,
        );
        self.armed |= step.node.keeps_listening();
    }

    fn follow_answer(&mut self, execution: Execution, results: &Values, step: &mut Step<'_>) {
        let given = results.get(ANSWER_PIN).and_then(|answer| answer.as_json().as_str());
        let (plan, queues) = (step.plan, step.node.outputs.iter());
        let answers = queues.filter_map(|&queue| plan.output_queues[queue].pin.name.as_ref());
        let Some((slot, answer)) = answers.enumerate().find(|(_, answer)| given == Some(answer))
        else {
            let fault =
                step.fault("bad_output", format!("`{}` got none of its answers", step.node.name));
            return self.fail(execution, fault, step);
        };
        step.record(|name| EventKind::choice_made(name, execution.id.serial, answer.clone()));
        let (token, producers) = (execution.tokens[0].clone(), producer(&execution, step));
        self.yield_token(plan, slot, step.tick, token, producers, step.board);
    }
}

/// A result that was left out is null, but for a called activity's output, which stays empty.
pub(super) fn used_results(given: &Values, step: &Step<'_>) -> Values {
    let may_stay_empty = matches!(step.action.behavior, Behavior::Call(_));
    let value =
        |name: &Arc<str>| given.get(name).cloned().or((!may_stay_empty).then_some(Value::NULL));
    step.action.results.iter().filter_map(|name| Some((name.clone(), value(name)?))).collect()
}

fn producer(execution: &Execution, step: &Step<'_>) -> Option<Arc<[Producer]>> {
    let producer = || Producer::new(step.node.name.clone(), execution.id.serial);
    step.board.records_events().then(|| [producer()].into())
}
