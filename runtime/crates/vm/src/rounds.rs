//! Starts an instance, leads it through rounds, and ends it.
//!
//! A round moves all tokens that can move, tests the ending rules, and starts every enabled action.
//! A turn is one outside event and the rounds that follow from it.

use std::mem;

use advm_model::plan::{Behavior, NodeId, Plan, Role};
use advm_protocol::{Fault, Status};

use crate::{
    activity::{Activity, Interruption},
    execution::{Completion, ExecutionId},
    message::{Message, NodeMessage, PullMessage},
    regions::{follow_regions, interrupt},
    token::Payload,
    turn_context::{MAX_TOKENS, Suspended, TurnContext, too_many_tokens},
};

/// After this many action starts a turn ends, so that an endless loop still hears from outside.
const STEPS_PER_TURN: u64 = 1024;
/// A turn also ends when its effects hold this many bytes, because they must fit into one commit.
const BYTES_PER_TURN: usize = 16 << 20;
/// Few enough that sending them costs little if the next slice puts most of them off again.
const DEFERRED_PER_SLICE: usize = 64;
/// The fault that ends a dry run. No `error` edge catches it.
pub const STEP_LIMIT: &str = "step_limit";

#[derive(Debug, PartialEq, Eq)]
pub enum Progress {
    /// The turn context holds messages to deliver.
    Working,
    /// The turn context's events and effects are ready to be committed.
    TurnOver,
    /// Nothing happens until something comes from outside.
    Idle,
}

impl Activity {
    /// To be called whenever no message is under way. `steps_left` is a dry run's allowance.
    pub fn advance(
        &mut self,
        plan: &Plan,
        turn: &mut TurnContext,
        steps_left: &mut u64,
    ) -> Progress {
        if self.state.status.has_ended() {
            return Progress::Idle;
        }
        match self.interruption.take() {
            Some(Interruption::Terminate) => return self.end_turn(Status::Terminated),
            Some(Interruption::Breakdown(fault)) => return self.fail(fault),
            None => {}
        }
        if self.turn_steps.is_none() {
            if !self.begin_turn(plan, turn) {
                return Progress::Idle;
            }
            self.turn_steps = Some(0);
            turn.work.begin_turn();
        }
        turn.work.begin_slice();
        if !turn.deferred.is_empty() {
            let count = turn.deferred.len().min(DEFERRED_PER_SLICE);
            turn.messages.extend(turn.deferred.drain(..count));
            return Progress::Working;
        }
        let started = mem::take(&mut turn.started);
        turn.wave += 1;
        *steps_left = steps_left.saturating_sub(started);
        self.turn_steps = Some(self.turn_steps.unwrap_or(0) + started);
        if turn.messages.is_empty() {
            self.go_on_moving(plan, turn);
        }
        if !turn.messages.is_empty() {
            return Progress::Working;
        }
        let progress = self.end_round(plan, turn, *steps_left);
        self.hears_signal = progress == Progress::TurnOver && self.signals.next(turn).is_some();
        progress
    }

    fn begin_turn(&mut self, plan: &Plan, turn: &mut TurnContext) -> bool {
        if self.status() != Status::Running {
            return false;
        }
        if !mem::replace(&mut self.state.started, true) {
            self.start(plan, turn);
        } else if !self.suspended.is_empty() {
            self.resume_faulted_elements(turn);
        } else if let Some((execution, completion)) = self.next_outside_event(turn) {
            // After a migration, the completion of a cancelled execution may name no node at all.
            let node = Some(turn.node_of(execution)).filter(|&node| node < plan.nodes.len());
            let finish = NodeMessage::Finish {
                tick: self.next_tick(),
                serial: execution.serial,
                completion,
            };
            turn.messages.extend(node.map(|node| Message::Node(node, finish)));
        } else {
            return mem::take(&mut self.state.unfinished);
        }
        self.state.unfinished = false;
        true
    }

    /// Signals and completions count in the order in which they came. A signal is only used up in its
    /// own turn, so one that loses a race goes on waiting.
    fn next_outside_event(&mut self, turn: &TurnContext) -> Option<(ExecutionId, Completion)> {
        let first_completion =
            self.state.completions.front().map_or(u64::MAX, |(arrival, ..)| *arrival);
        if let Some((_, name, listener)) =
            self.signals.next(turn).filter(|(arrival, ..)| *arrival < first_completion)
        {
            return Some((listener, Completion::Signal(self.signals.take(&name)?)));
        }
        let (_, execution, completion) = self.state.completions.pop_front()?;
        if !matches!(completion, Completion::Held) {
            self.with_completion.remove(&execution);
        }
        Some((execution, completion))
    }

    fn start(&mut self, plan: &Plan, turn: &mut TurnContext) {
        for &node in &plan.starters {
            let payload = match plan.nodes[node].role {
                Role::Input(input) => {
                    let value = turn.variables.inputs.get(&plan.inputs[input].key);
                    Payload::Data(value.cloned().unwrap_or_default())
                }
                Role::Initial => Payload::Control,
                _ => {
                    turn.messages.push(Message::Node(node, NodeMessage::Arm));
                    continue;
                }
            };
            turn.messages
                .push(Message::Node(node, NodeMessage::Start { tick: self.next_tick(), payload }));
        }
        turn.occupancy.changed.extend(0..plan.regions.len());
    }

    fn resume_faulted_elements(&mut self, turn: &mut TurnContext) {
        for element in mem::take(&mut self.suspended) {
            match element {
                Suspended::Node(node) => {
                    let tick = self.reserve_ticks(turn.running);
                    self.scheduled.push_back((node, NodeMessage::Retry { tick }));
                }
                Suspended::Pull(engine) => turn.engines_to_match.push(engine),
            }
        }
    }

    /// Relays go before joins, so that a join sees the tokens that come through one together with
    /// the others. A region is interrupted last, so that tokens on their way out of it get out.
    fn go_on_moving(&mut self, plan: &Plan, turn: &mut TurnContext) {
        if !self.scheduled.is_empty() {
            self.send_scheduled(plan, turn);
        } else if let Some((_, relays)) = turn.full_relays.pop_first() {
            turn.messages
                .extend(relays.into_iter().map(|relay| Message::Node(relay, NodeMessage::Release)));
        } else if !turn.engines_to_match.is_empty() {
            let engines = turn.engines_to_match.drain(..);
            turn.messages.extend(engines.map(|engine| Message::Pull(engine, PullMessage::Match)));
        } else if !turn.occupancy.at_gates.is_empty() {
            interrupt(self, plan, turn);
            if turn.messages.is_empty() {
                self.send_scheduled(plan, turn);
            }
        }
    }

    /// An action that sets variables runs alone, so that each sees what those declared before it set.
    /// So does a `send` that counts in a window, so that the same signal is confirmed in every run.
    fn send_scheduled(&mut self, plan: &Plan, turn: &mut TurnContext) {
        let counts_sends = turn.send_window.is_some();
        let runs_alone = |node: NodeId| {
            plan.nodes[node].action().is_some_and(|action| {
                let sends = matches!(action.behavior, Behavior::Send { .. });
                !action.set.is_empty() || (counts_sends && sends)
            })
        };
        let together = self.scheduled.iter().position(|(node, _)| runs_alone(*node));
        let messages =
            self.scheduled.drain(..together.map_or(self.scheduled.len(), |count| count.max(1)));
        turn.messages.extend(messages.map(|(node, message)| Message::Node(node, message)));
    }

    /// All tokens are at rest: tests the ending rules, then starts the enabled actions.
    fn end_round(&mut self, plan: &Plan, turn: &mut TurnContext, steps_left: u64) -> Progress {
        let collected = self.outputs.collect(plan, &mut turn.results);
        let admitted = self.admit_own_signals(plan, turn);
        let first_fault = turn.faults.iter().min_by_key(|faulted| (faulted.order, faulted.element));
        let first_fault = first_fault.map(|faulted| faulted.fault.clone());
        if let Some(fault) = first_fault.or(collected.err()).or(admitted.err()) {
            self.suspended.extend(turn.faults.drain(..).map(|faulted| faulted.element));
            return self.fail(fault);
        }
        if turn.final_reached || (plan.ends_when_filled && self.outputs.all_filled()) {
            return self.end_turn(Status::Completed);
        }
        follow_regions(self, plan, turn);
        if !turn.messages.is_empty() {
            return Progress::Working;
        }
        if turn.enabled.is_empty() {
            return self.end_turn(match (turn.running, turn.tokens) {
                (0, 0) if self.outputs.all_filled() => Status::Completed,
                (0, _) => Status::Stuck,
                _ => Status::Running,
            });
        }
        if !turn.has_room_for(0) {
            return self.fail(too_many_tokens(plan, None));
        }
        if steps_left == 0 {
            let message =
                "the dry run has used up its steps; the diagram may loop without end".to_owned();
            return self.fail(Fault::new(STEP_LIMIT, message, &plan.name, None));
        }
        if self.turn_steps >= Some(STEPS_PER_TURN)
            || turn.effect_bytes >= BYTES_PER_TURN
            || turn.work.is_turn_used_up()
        {
            self.state.unfinished = true;
            return self.end_turn(Status::Running);
        }
        self.fire_enabled(plan, turn);
        Progress::Working
    }

    fn fire_enabled(&mut self, plan: &Plan, turn: &mut TurnContext) {
        let round = self.state.tick + 1;
        turn.enabled.sort_unstable();
        for node in turn.enabled.drain(..) {
            let executions = plan.nodes[node].action().map_or(1, |action| {
                (action.concurrency as u64).min(MAX_TOKENS) + u64::from(action.each.is_some())
            });
            let tick = self.reserve_ticks(executions);
            self.scheduled.push_back((node, NodeMessage::Fire { tick, round }));
        }
        self.send_scheduled(plan, turn);
    }

    fn fail(&mut self, fault: Fault) -> Progress {
        self.end_turn(Status::Failed);
        self.state.fault = Some(fault);
        Progress::TurnOver
    }

    fn end_turn(&mut self, status: Status) -> Progress {
        self.state.status = status;
        self.state.fault = None;
        self.turn_steps = None;
        Progress::TurnOver
    }
}
