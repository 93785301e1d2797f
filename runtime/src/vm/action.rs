//! What an action does with its tokens (section V.E).

use std::{collections::BTreeMap, sync::Arc};

use advm_protocol::{EventKind, Fault, Value, Values, codec::as_json};
use serde::{Deserialize, Serialize};

use super::{
    Board, Effect, Node, Work,
    board::{Faulted, Suspended, unfit_value},
    token::{Payload, TokenId},
};
use crate::{
    expr::{Expression, Scope},
    plan::{ANSWER_PIN, Action, Behavior, CHOICE_INPUT, NodeId, Plan},
};

/// One execution of one action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct ExecutionId {
    pub node: NodeId,
    /// The tick at which it first began.
    pub serial: u64,
}

/// How the work of an [`Effect`] ended.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Verdict {
    Done(Values),
    Failed(#[serde(with = "as_json")] Box<Fault>),
    /// A called activity was terminated by hand.
    Terminated,
    /// It failed, and a retry has come since.
    Again,
}

/// The executions that wait for a verdict or a retry.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Executions {
    open: BTreeMap<u64, Execution>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Execution {
    /// One for each input pin.
    tokens: Vec<Payload>,
    faulted: bool,
    /// Whether an asynchronous action has let its caller go on.
    passed_on: bool,
}

/// One action at one tick.
struct Step<'a> {
    plan: &'a Plan,
    action: &'a Action,
    tick: u64,
    board: &'a mut Board,
}

impl Execution {
    fn weight(&self) -> u64 {
        self.tokens.iter().map(Payload::weight).sum()
    }
}

impl Executions {
    pub fn weight(&self) -> u64 {
        self.open.values().map(Execution::weight).sum()
    }
    pub fn count(&self) -> usize {
        self.open.len()
    }

    pub fn any_faulted(&self) -> bool {
        self.open.values().any(|execution| execution.faulted)
    }
    pub fn free_slots(&self, action: &Action) -> usize {
        if action.launch.asynchronous {
            action.concurrency
        } else {
            action.concurrency - self.open.len()
        }
    }
}

impl Node {
    /// Whether that execution waits for its verdict.
    pub fn awaits(&self, serial: u64) -> bool {
        self.executions.open.get(&serial).is_some_and(|execution| !execution.faulted)
    }

    pub(super) fn fire(&mut self, plan: &Plan, tick: u64, round: u64, board: &mut Board) {
        let Some(mut step) = self.step(plan, tick, board) else { return };
        // An action without pins is fired once, at the start.
        let filled = self
            .inputs
            .iter()
            .map(|queue| queue.partition_point(|token| token.id.age < round))
            .min();
        for _ in 0..filled.unwrap_or(1).min(self.executions.free_slots(step.action)) {
            let tokens =
                (0..self.inputs.len()).filter_map(|slot| self.take_oldest(slot, step.board));
            let execution = Execution {
                tokens: tokens.map(|token| token.payload).collect(),
                faulted: false,
                passed_on: false,
            };
            self.begin(step.tick, execution, &mut step);
            step.tick += 1;
        }
    }

    pub(super) fn finish(
        &mut self,
        plan: &Plan,
        tick: u64,
        serial: u64,
        verdict: Verdict,
        board: &mut Board,
    ) {
        let Some(mut step) = self.step(plan, tick, board) else { return };
        let Some(execution) = self.release(serial, &mut step) else { return };
        let finished = match verdict {
            Verdict::Again => return self.begin(serial, execution, &mut step),
            Verdict::Failed(fault) => Err(*fault),
            _ if execution.passed_on => Ok(()),
            Verdict::Done(outputs) => self.complete(&execution, outputs, &mut step),
            Verdict::Terminated => {
                let name = &plan.nodes[self.id].name;
                let message = format!("the activity that `{name}` called was terminated");
                Err(Fault::new("terminated", message, &plan.name, Some(name)))
            }
        };
        if let Err(fault) = finished {
            self.suspend(serial, execution, fault, &mut step);
        }
    }

    pub(super) fn retry_executions(&mut self, plan: &Plan, tick: u64, board: &mut Board) {
        let Some(mut step) = self.step(plan, tick, board) else { return };
        let faulted = self.executions.open.iter().filter(|(_, execution)| execution.faulted);
        for serial in faulted.map(|(serial, _)| *serial).collect::<Vec<_>>() {
            if let Some(execution) = self.release(serial, &mut step) {
                self.begin(serial, Execution { faulted: false, ..execution }, &mut step);
                step.tick += 1;
            }
        }
    }

    fn step<'a>(&self, plan: &'a Plan, tick: u64, board: &'a mut Board) -> Option<Step<'a>> {
        Some(Step { plan, action: plan.nodes[self.id].action()?, tick, board })
    }

    fn begin(&mut self, serial: u64, mut execution: Execution, step: &mut Step<'_>) {
        step.board.started += 1;
        let work = match self.perform(&execution, step) {
            Ok(Some(work)) => work,
            Ok(None) => return,
            Err(fault) => return self.suspend(serial, execution, fault, step),
        };
        let launch = step.action.launch;
        step.board.request(
            step.tick,
            Effect { execution: ExecutionId { node: self.id, serial }, launch, work },
        );
        if launch.asynchronous && !execution.passed_on {
            execution.passed_on = true;
            self.offer_outputs(Values::default(), step);
        }
        self.hold(serial, execution, step);
    }

    /// Does at once what needs nothing from outside, and returns the rest.
    fn perform(
        &mut self,
        execution: &Execution,
        step: &mut Step<'_>,
    ) -> Result<Option<Work>, Fault> {
        let inputs = self.input_values(execution, step.plan)?;
        let node = &step.plan.nodes[self.id];
        if !node.is_choice() {
            let started =
                || EventKind::action_started(node.name.clone(), node.label.clone(), inputs.clone());
            step.board.record(step.tick, started);
        }
        let outputs = match &step.action.behavior {
            Behavior::Noop => inputs,
            Behavior::Eval(results) => self.evaluate(results, &inputs, step)?,
            Behavior::Wait(period) => return Ok(Some(Work::Wait(*period))),
            Behavior::Task(task) | Behavior::Choice(task) => {
                return Ok(Some(Work::Task { task: task.clone(), inputs }));
            }
            Behavior::Call(call) => {
                let inputs = rename(&inputs, call.inputs.iter().map(|(pin, key)| (pin, key)));
                return Ok(Some(Work::Call { callee: call.callee, inputs }));
            }
        };
        self.offer_outputs(outputs, step);
        Ok(None)
    }

    fn input_values(&self, execution: &Execution, plan: &Plan) -> Result<Values, Fault> {
        let node = &plan.nodes[self.id];
        let mut values = Values::default();
        for (pin, token) in node.inputs.iter().zip(&execution.tokens) {
            if let Some(name) =
                pin.name.clone().or_else(|| node.is_choice().then(|| CHOICE_INPUT.into()))
            {
                values.insert(
                    name,
                    token.value().map_err(|error| unfit_value(plan, &node.name, &error))?,
                );
            }
        }
        Ok(values)
    }

    fn evaluate(
        &self,
        results: &[(Arc<str>, Expression)],
        inputs: &Values,
        step: &Step<'_>,
    ) -> Result<Values, Fault> {
        let scope =
            inputs.iter().fold(Scope::new(), |scope, (name, value)| scope.with(name, value));
        let compute = |(pin, expression): &(Arc<str>, Expression)| match expression.value(&scope) {
            Ok(value) => Ok((pin.clone(), value)),
            // A dry run's inputs are placeholders, so its results may be too.
            Err(_) if step.board.dice.is_some() => Ok((pin.clone(), Value::NULL)),
            Err(cause) => {
                let name = &step.plan.nodes[self.id].name;
                let message = format!("`{name}` can't compute `{pin}: {expression}`: {cause}");
                Err(Fault::new("eval_error", message, &step.plan.name, Some(name)))
            }
        };
        results.iter().map(compute).collect()
    }

    fn complete(
        &mut self,
        execution: &Execution,
        results: Values,
        step: &mut Step<'_>,
    ) -> Result<(), Fault> {
        let outputs = match &step.action.behavior {
            Behavior::Wait(_) => self.input_values(execution, step.plan)?,
            Behavior::Call(call) => {
                rename(&results, call.outputs.iter().map(|(pin, key)| (key, pin)))
            }
            Behavior::Choice(_) => return self.follow_answer(execution, &results, step),
            Behavior::Task(_) | Behavior::Noop | Behavior::Eval(_) => results,
        };
        self.offer_outputs(outputs, step);
        Ok(())
    }

    fn offer_outputs(&mut self, values: Values, step: &mut Step<'_>) {
        let node = &step.plan.nodes[self.id];
        let may_stay_empty = matches!(step.action.behavior, Behavior::Call(_));
        let value_at =
            |name: &str| values.get(name).cloned().or((!may_stay_empty).then_some(Value::NULL));
        let pins =
            || node.outputs.iter().map(|&queue| step.plan.output_queues[queue].pin.name.as_ref());
        step.board.record(step.tick, || {
            let outputs = pins().flatten().filter_map(|name| Some((name.clone(), value_at(name)?)));
            EventKind::action_finished(node.name.clone(), outputs.collect())
        });
        for (slot, name) in pins().enumerate() {
            if let Some(payload) =
                name.map_or(Some(Payload::Control), |name| value_at(name).map(Payload::Data))
            {
                self.yield_token(step.plan, slot, step.tick, payload, step.board);
            }
        }
    }

    fn follow_answer(
        &mut self,
        execution: &Execution,
        results: &Values,
        step: &mut Step<'_>,
    ) -> Result<(), Fault> {
        let node = &step.plan.nodes[self.id];
        let given = results.get(ANSWER_PIN).and_then(|answer| answer.as_json().as_str());
        let answers = node
            .outputs
            .iter()
            .filter_map(|&queue| step.plan.output_queues[queue].pin.name.as_ref());
        let Some((slot, answer)) = answers.enumerate().find(|(_, answer)| given == Some(answer))
        else {
            let message = format!("`{}` got none of its answers", node.name);
            return Err(Fault::new("bad_output", message, &step.plan.name, Some(&node.name)));
        };
        step.board.record(step.tick, || EventKind::choice_made(node.name.clone(), answer.clone()));
        self.yield_token(step.plan, slot, step.tick, execution.tokens[0].clone(), step.board);
        Ok(())
    }

    /// The execution keeps its tokens, so that a retry can begin it again.
    fn suspend(&mut self, serial: u64, execution: Execution, fault: Fault, step: &mut Step<'_>) {
        let order = TokenId { age: step.tick, origin: 0, serial };
        step.board.faults.push(Faulted { order, part: Suspended::Node(self.id), fault });
        self.hold(serial, Execution { faulted: true, ..execution }, step);
    }

    fn hold(&mut self, serial: u64, execution: Execution, step: &mut Step<'_>) {
        step.board.running += 1;
        step.board.tokens += execution.weight();
        self.executions.open.insert(serial, execution);
    }

    fn release(&mut self, serial: u64, step: &mut Step<'_>) -> Option<Execution> {
        let execution = self.executions.open.remove(&serial)?;
        step.board.running -= 1;
        step.board.tokens -= execution.weight();
        Some(execution)
    }
}

fn rename<'a>(
    values: &Values,
    names: impl Iterator<Item = (&'a Arc<str>, &'a Arc<str>)>,
) -> Values {
    names.filter_map(|(old, new)| Some((new.clone(), values.get(old)?.clone()))).collect()
}
