//! What an action does with its tokens (section V.E): the life of its executions.

mod execution;
mod expansion;
mod outcome;
mod perform;

use std::{collections::VecDeque, sync::Arc};

use advm_protocol::{EventKind, Fault, Values};

pub(super) use self::execution::{Execution, Executions};
use self::perform::Performed;
pub use self::{
    execution::{Completion, ExecutionId},
    perform::Deadline,
};
use super::{
    Effect, Message, Node, TurnContext,
    board::MAX_TOKENS,
    node::NodeMessage,
    seals::{Queue, place_of_execution},
    token::Payload,
};
use advm_model::plan::{Action, Behavior, Pin, Plan, StableNode};

/// The executions that one `Fire` or `Retry` has still to begin, in the order of the fields.
#[derive(Default)]
pub(crate) struct Starts {
    /// The tick of the next one.
    tick: u64,
    /// The serials of faulted executions.
    retries: VecDeque<u64>,
    /// Executions that take new tokens.
    fresh: usize,
    /// Whether to go on with the elements of an `each`.
    expands: bool,
    /// How many more elements may start. It is fixed when the first of them is due.
    elements: Option<usize>,
}

/// One action at one tick.
struct Step<'a> {
    plan: &'a Plan,
    node: &'a StableNode,
    action: &'a Action,
    tick: u64,
    board: &'a mut TurnContext,
}

impl Step<'_> {
    fn fault(&self, code: &str, message: String) -> Fault {
        Fault::new(code, message, &self.plan.name, Some(&self.node.name))
    }

    fn record(&mut self, event: impl FnOnce(Arc<str>) -> EventKind) {
        self.board.record(self.tick, || event(self.node.name.clone()));
    }

    /// Nobody waits for that execution any more.
    fn abandon(&mut self, execution: &Execution) {
        let launch = match self.action.behavior {
            Behavior::Send { .. } => perform::CONFIRMED_SIGNAL,
            _ => self.action.launch,
        };
        self.board.abandoned.insert(execution.id, launch);
    }
}

impl Node {
    /// Whether that execution waits for its verdict.
    pub fn awaits(&self, id: ExecutionId) -> bool {
        let open = self.executions.open.get(&id.serial);
        open.is_some_and(|execution| execution.id == id && !execution.faulted)
    }

    pub(super) fn is_enabled(&self, action: &Action, board: &TurnContext) -> bool {
        if self.executions.free_slots(action) == 0 {
            return false;
        }
        match &self.executions.expansion {
            Some(expansion) => expansion.has_more(),
            None if self.inputs.is_empty() => self.armed,
            None if self.inputs.len() == action.store_pins.len() && self.unread.is_empty() => false,
            None => self.is_supplied(action, board),
        }
    }

    pub(super) fn fire(&mut self, plan: &Plan, tick: u64, round: u64, board: &mut TurnContext) {
        let Some(mut step) = self.step(plan, tick, board) else { return };
        // An action with `each` takes one list at a time, and has its concurrency for the elements.
        let room = match step.action.each {
            Some(_) => usize::from(self.executions.is_empty()),
            None => self.executions.free_slots(step.action),
        };
        let fresh = self.possible_starts(round, &step).min(room).min(MAX_TOKENS as usize);
        self.begin_all(Starts { fresh, expands: true, ..Starts::default() }, &mut step);
    }

    pub(super) fn resume(&mut self, plan: &Plan, board: &mut TurnContext) {
        let Some(starts) = self.postponed.take() else { return };
        let Some(mut step) = self.step(plan, starts.tick, board) else { return };
        self.begin_all(*starts, &mut step);
    }

    /// Begins executions until none is left, or the slice is used up. The rest then get the same
    /// ticks later in the same wave, so the pause shows in no trace.
    fn begin_all(&mut self, mut starts: Starts, step: &mut Step<'_>) {
        while self.has_next_start(&mut starts, step.action) {
            if step.board.work.is_slice_used_up() {
                starts.tick = step.tick;
                self.postponed = Some(starts.into());
                step.board.deferred.push_back(Message::Node(self.id, NodeMessage::Resume));
                return;
            }
            if let Some(execution) = self.next_start(&mut starts, step) {
                self.begin(execution, step);
                step.tick += 1;
            }
        }
    }

    fn has_next_start(&self, starts: &mut Starts, action: &Action) -> bool {
        if !starts.retries.is_empty() || starts.fresh > 0 {
            return true;
        }
        let free_slots = || self.executions.free_slots(action).min(MAX_TOKENS as usize);
        starts.expands
            && self.executions.expansion.as_ref().is_some_and(|expansion| expansion.has_more())
            && *starts.elements.get_or_insert_with(free_slots) > 0
    }

    /// `None` for a faulted execution that an earlier retry has cancelled.
    fn next_start(&mut self, starts: &mut Starts, step: &mut Step<'_>) -> Option<Execution> {
        if let Some(serial) = starts.retries.pop_front() {
            return Some(Execution { faulted: false, ..self.close(serial, step)? });
        }
        let id = ExecutionId { node: self.id, serial: step.tick };
        if starts.fresh > 0 {
            starts.fresh -= 1;
            return Some(Execution::new(id, self.take_tokens(step), None));
        }
        *starts.elements.as_mut()? -= 1;
        let index = self.executions.expansion.as_mut()?.take_next();
        Some(Execution::new(id, Vec::new(), Some(index)))
    }

    pub(super) fn finish(
        &mut self,
        plan: &Plan,
        tick: u64,
        serial: u64,
        verdict: Completion,
        board: &mut TurnContext,
    ) {
        let Some(mut step) = self.step(plan, tick, board) else { return };
        if let Completion::Held = verdict {
            return self.halt_expansion(serial, &mut step);
        }
        let Some(execution) = self.close(serial, &mut step) else { return };
        // A dry run makes up one signal for an `accept`, or it would never end.
        let is_made_up = matches!(verdict, Completion::Done(_));
        let results = match verdict {
            Completion::Again(fault) => {
                step.record(|name| EventKind::action_failed(name, serial, *fault, false));
                return self.begin(execution, &mut step);
            }
            Completion::Failed(fault) => Err(*fault),
            _ if execution.passed_on => Ok(Values::default()),
            Completion::Done(results) => self.results(&execution, results, &step),
            Completion::Signal(payload) => self.accept(&execution, payload, &step),
            Completion::Terminated | Completion::Held => {
                let message =
                    format!("the activity that `{}` called was terminated", step.node.name);
                Err(step.fault("terminated", message))
            }
        };
        match results {
            Ok(results) => self.conclude(execution, results, &mut step),
            Err(fault) => self.fail(execution, fault, &mut step),
        }
        self.armed &= !(is_made_up && step.node.keeps_listening());
    }

    pub(super) fn retry_executions(&mut self, plan: &Plan, tick: u64, board: &mut TurnContext) {
        let Some(mut step) = self.step(plan, tick, board) else { return };
        let faulted = self.executions.open.iter().filter(|(_, execution)| execution.faulted);
        let retries = faulted.map(|(serial, _)| *serial).collect();
        self.begin_all(Starts { retries, ..Starts::default() }, &mut step);
    }

    pub(super) fn cancel_executions(
        &mut self,
        plan: &Plan,
        tick: u64,
        region: &Arc<str>,
        board: &mut TurnContext,
    ) {
        let Some(mut step) = self.step(plan, tick, board) else { return };
        for serial in self.executions.open.keys().copied().collect::<Vec<_>>() {
            self.cancel(serial, Some(region), &mut step);
        }
        if let Some(whole) = self.end_expansion(&mut step) {
            let (serial, region) = (whole.id.serial, Some(region.clone()));
            step.record(|name| EventKind::action_cancelled(name, serial, region));
        }
    }

    fn step<'a>(&self, plan: &'a Plan, tick: u64, board: &'a mut TurnContext) -> Option<Step<'a>> {
        let node = &plan.nodes[self.id];
        Some(Step { plan, node, action: node.action()?, tick, board })
    }

    fn possible_starts(&self, round: u64, step: &Step<'_>) -> usize {
        if !self.is_supplied(step.action, step.board) {
            return 0;
        }
        let queues =
            self.inputs.iter().zip(&step.node.inputs).filter(|(_, pin)| pin.store.is_none());
        let tokens = queues.map(|(queue, _)| queue.partition_point(|token| token.id.age < round));
        let unread = || self.unread.values().max().map(|&values| values as usize);
        tokens.min().or_else(unread).unwrap_or(usize::from(self.armed))
    }

    fn take_tokens(&mut self, step: &mut Step<'_>) -> Vec<Payload> {
        self.armed = false;
        self.unread.retain(|_, values| {
            *values -= 1;
            *values > 0
        });
        let take = |(slot, pin): (usize, &Pin)| match pin.store {
            Some(store) => self.read_store(step.plan, (slot, store), step.tick, step.board),
            None => self.take_oldest(slot, step.board).map(|token| token.payload),
        };
        step.node.inputs.iter().enumerate().filter_map(take).collect()
    }

    fn begin(&mut self, mut execution: Execution, step: &mut Step<'_>) {
        step.board.started += 1;
        if step.action.each.is_some() && execution.element.is_none() {
            return self.expand(execution, step);
        }
        let inputs = self.input_values(&execution, step);
        self.record_start(&execution, inputs.as_ref().ok(), step);
        let performed = match execution.results.take() {
            Some(results) => Ok(Performed::Done(results)),
            None => inputs.and_then(|inputs| perform::perform(execution.id, inputs, step)),
        };
        let launch = step.action.launch;
        let work = match performed {
            Ok(Performed::Done(results)) => return self.conclude(execution, results, step),
            Ok(Performed::Waits(work)) => work,
            Err(fault) => return self.fail(execution, fault, step),
        };
        if launch.asynchronous && !execution.passed_on {
            match self.assignments(&execution, &Values::default(), step) {
                Ok(assigned) => self.offer_outputs(&execution, &Values::default(), assigned, step),
                Err(fault) => return self.fail(execution, fault, step),
            }
            execution.passed_on = true;
        }
        if let Some(work) = work {
            step.board.request(step.tick, Effect { execution: execution.id, launch, work });
        }
        self.hold(execution, step.action, step.board);
    }

    fn record_start(&self, execution: &Execution, inputs: Option<&Values>, step: &mut Step<'_>) {
        let (serial, node, accepts) = (execution.id.serial, step.node, step.action.accepts());
        let whole = self.executions.expansion.as_ref().map(|expansion| expansion.whole.id.serial);
        step.record(|name| {
            if node.is_choice() {
                return EventKind::choice_offered(name, serial, node.label.clone());
            }
            let element = whole
                .zip(execution.element)
                .map(|(whole, at)| advm_protocol::Element::new(whole, at));
            let inputs = inputs.cloned().unwrap_or_default();
            EventKind::action_started(
                name,
                serial,
                node.label.clone(),
                inputs,
                element,
                accepts.cloned(),
            )
        });
    }

    /// Returns the element that it worked on.
    fn cancel(
        &mut self,
        serial: u64,
        region: Option<&Arc<str>>,
        step: &mut Step<'_>,
    ) -> Option<usize> {
        let execution = self.close(serial, step)?;
        step.abandon(&execution);
        // One that has faulted has had its end.
        if !execution.faulted {
            step.record(|name| EventKind::action_cancelled(name, serial, region.cloned()));
        }
        execution.element
    }

    pub(super) fn hold(&mut self, execution: Execution, action: &Action, board: &mut TurnContext) {
        board.running += 1;
        board.tokens += execution.weight();
        if let Some(signal) = action.accepts().filter(|_| !execution.faulted) {
            board
                .listeners
                .entry(signal.clone())
                .or_default()
                .insert(execution.id.serial, execution.id);
        }
        self.seals.break_at(Queue::Executions, place_of_execution(execution.id.serial));
        self.executions.open.insert(execution.id.serial, execution);
    }

    fn close(&mut self, serial: u64, step: &mut Step<'_>) -> Option<Execution> {
        let execution = self.executions.open.remove(&serial)?;
        self.seals.break_at(Queue::Executions, place_of_execution(serial));
        step.board.running -= 1;
        step.board.tokens -= execution.weight();
        if let Some(listeners) =
            step.action.accepts().and_then(|signal| step.board.listeners.get_mut(signal))
        {
            listeners.remove(&serial);
        }
        Some(execution)
    }
}
