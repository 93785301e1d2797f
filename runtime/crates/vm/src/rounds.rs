//! Starts an instance, leads it through rounds, and ends it.
//!
//! A round moves all tokens that can move, tests the ending rules, and starts every enabled action.
//! A turn is one outside event and the rounds that follow from it.

use std::mem;

use advm_protocol::{Fault, Status};

use super::{
    Activity, Completion, ExecutionId, Message, TurnContext,
    activity::Interruption,
    board::{MAX_TOKENS, Suspended, too_many_tokens},
    node::NodeMessage,
    pull::PullMessage,
    token::Payload,
};
use advm_model::plan::{Behavior, NodeId, Plan, Role};

/// After this many action starts a turn ends, so that an endless loop still hears from outside.
const STEPS_PER_TURN: u64 = 1024;
/// The same for the values in its effects, which must all fit into one commit.
const BYTES_PER_TURN: usize = 16 << 20;

/// Few enough that sending them costs little if the next slice puts most of them off again.
const DEFERRED_PER_SLICE: usize = 64;

/// The fault that ends a dry run. No `error` edge catches it.
pub const STEP_LIMIT: &str = "step_limit";

#[derive(Debug, PartialEq, Eq)]
pub enum Progress {
    /// There are letters on the board.
    Working,
    /// The board's events and effects are ready to be committed.
    TurnOver,
    /// Nothing happens until something comes from outside.
    Idle,
}

impl Activity {
    /// To be called whenever no letter is under way. `steps_left` is a dry run's allowance.
    pub fn advance(
        &mut self,
        plan: &Plan,
        board: &mut TurnContext,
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
        if self.turn.is_none() {
            if !self.begin_turn(plan, board) {
                return Progress::Idle;
            }
            self.turn = Some(0);
            board.work.begin_turn();
        }
        board.work.begin_slice();
        if !board.deferred.is_empty() {
            let count = board.deferred.len().min(DEFERRED_PER_SLICE);
            board.messages.extend(board.deferred.drain(..count));
            return Progress::Working;
        }
        let started = mem::take(&mut board.started);
        board.wave += 1;
        *steps_left = steps_left.saturating_sub(started);
        self.turn = Some(self.turn.unwrap_or(0) + started);
        if board.messages.is_empty() {
            self.go_on_moving(plan, board);
        }
        if !board.messages.is_empty() {
            return Progress::Working;
        }
        let progress = self.end_round(plan, board, *steps_left);
        self.hears_signal = progress == Progress::TurnOver && self.signals.next(board).is_some();
        progress
    }

    fn begin_turn(&mut self, plan: &Plan, board: &mut TurnContext) -> bool {
        if self.status() != Status::Running {
            return false;
        }
        if !mem::replace(&mut self.state.started, true) {
            self.start(plan, board);
        } else if !self.suspended.is_empty() {
            self.resume_faulted_parts(board);
        } else if let Some((execution, verdict)) = self.next_outside_event(board) {
            // After a migration, the verdict of a cancelled execution may name no node at all.
            let node = Some(board.node_of(execution)).filter(|&node| node < plan.nodes.len());
            let finish =
                NodeMessage::Finish { tick: self.next_tick(), serial: execution.serial, verdict };
            board.messages.extend(node.map(|node| Message::Node(node, finish)));
        } else {
            return mem::take(&mut self.state.unfinished);
        }
        self.state.unfinished = false;
        true
    }

    /// Signals and verdicts count in the order in which they came. A signal is only used up in its
    /// own turn, so one that loses a race goes on waiting.
    fn next_outside_event(&mut self, board: &TurnContext) -> Option<(ExecutionId, Completion)> {
        let first_verdict = self.state.verdicts.front().map_or(u64::MAX, |(arrival, ..)| *arrival);
        if let Some((_, name, listener)) =
            self.signals.next(board).filter(|(arrival, ..)| *arrival < first_verdict)
        {
            return Some((listener, Completion::Signal(self.signals.take(&name)?)));
        }
        let (_, execution, verdict) = self.state.verdicts.pop_front()?;
        if !matches!(verdict, Completion::Held) {
            self.decided.remove(&execution);
        }
        Some((execution, verdict))
    }

    fn start(&mut self, plan: &Plan, board: &mut TurnContext) {
        for &node in &plan.starters {
            let payload = match plan.nodes[node].role {
                Role::Input(input) => {
                    let value = board.context.inputs.get(&plan.inputs[input].key);
                    Payload::Data(value.cloned().unwrap_or_default())
                }
                Role::Initial => Payload::Control,
                _ => {
                    board.messages.push(Message::Node(node, NodeMessage::Arm));
                    continue;
                }
            };
            board
                .messages
                .push(Message::Node(node, NodeMessage::Start { tick: self.next_tick(), payload }));
        }
        board.occupancy.changed.extend(0..plan.regions.len());
    }

    fn resume_faulted_parts(&mut self, board: &mut TurnContext) {
        for part in mem::take(&mut self.suspended) {
            match part {
                Suspended::Node(node) => {
                    let tick = self.reserve_ticks(board.running);
                    self.agenda.push_back((node, NodeMessage::Retry { tick }));
                }
                Suspended::Pull(engine) => board.engines_with_news.push(engine),
            }
        }
    }

    /// Relays go before joins, so that a join sees the tokens that come through one together with
    /// the others. A region is interrupted last, so that tokens on their way out of it get out.
    fn go_on_moving(&mut self, plan: &Plan, board: &mut TurnContext) {
        if !self.agenda.is_empty() {
            self.follow_agenda(plan, board);
        } else if let Some((_, relays)) = board.full_relays.pop_first() {
            board
                .messages
                .extend(relays.into_iter().map(|relay| Message::Node(relay, NodeMessage::Release)));
        } else if !board.engines_with_news.is_empty() {
            let engines = board.engines_with_news.drain(..);
            board.messages.extend(engines.map(|engine| Message::Pull(engine, PullMessage::Match)));
        } else if !board.occupancy.at_gates.is_empty() {
            self.interrupt(plan, board);
            if board.messages.is_empty() {
                self.follow_agenda(plan, board);
            }
        }
    }

    /// An action that sets variables runs alone, so that each sees what those declared before it set.
    /// So does a `send` that counts in a window, so that the same signal is confirmed in every run.
    fn follow_agenda(&mut self, plan: &Plan, board: &mut TurnContext) {
        let counts_sends = board.send_window.is_some();
        let runs_alone = |node: NodeId| {
            plan.nodes[node].action().is_some_and(|action| {
                let sends = matches!(action.behavior, Behavior::Send { .. });
                !action.set.is_empty() || (counts_sends && sends)
            })
        };
        let together = self.agenda.iter().position(|(node, _)| runs_alone(*node));
        let letters = self.agenda.drain(..together.map_or(self.agenda.len(), |count| count.max(1)));
        board.messages.extend(letters.map(|(node, message)| Message::Node(node, message)));
    }

    /// All tokens are at rest: tests the ending rules, then starts the enabled actions.
    fn end_round(&mut self, plan: &Plan, board: &mut TurnContext, steps_left: u64) -> Progress {
        let collected = self.outputs.collect(plan, &mut board.results);
        let admitted = self.admit_own_signals(plan, board);
        let first_fault = board.faults.iter().min_by_key(|faulted| (faulted.order, faulted.part));
        let first_fault = first_fault.map(|faulted| faulted.fault.clone());
        if let Some(fault) = first_fault.or(collected.err()).or(admitted.err()) {
            self.suspended.extend(board.faults.drain(..).map(|faulted| faulted.part));
            return self.fail(fault);
        }
        if board.final_reached || (plan.ends_when_filled && self.outputs.all_filled()) {
            return self.end_turn(Status::Completed);
        }
        self.follow_regions(plan, board);
        if !board.messages.is_empty() {
            return Progress::Working;
        }
        if board.enabled.is_empty() {
            return self.end_turn(match (board.running, board.tokens) {
                (0, 0) if self.outputs.all_filled() => Status::Completed,
                (0, _) => Status::Stuck,
                _ => Status::Running,
            });
        }
        if !board.has_room_for(0) {
            return self.fail(too_many_tokens(plan, None));
        }
        if steps_left == 0 {
            let message =
                "the dry run has used up its steps; the diagram may loop without end".to_owned();
            return self.fail(Fault::new(STEP_LIMIT, message, &plan.name, None));
        }
        if self.turn >= Some(STEPS_PER_TURN)
            || board.effect_bytes >= BYTES_PER_TURN
            || board.work.is_turn_used_up()
        {
            self.state.unfinished = true;
            return self.end_turn(Status::Running);
        }
        self.fire_enabled(plan, board);
        Progress::Working
    }

    fn fire_enabled(&mut self, plan: &Plan, board: &mut TurnContext) {
        let round = self.state.tick + 1;
        board.enabled.sort_unstable();
        for node in board.enabled.drain(..) {
            let executions = plan.nodes[node].action().map_or(1, |action| {
                (action.concurrency as u64).min(MAX_TOKENS) + u64::from(action.each.is_some())
            });
            let tick = self.reserve_ticks(executions);
            self.agenda.push_back((node, NodeMessage::Fire { tick, round }));
        }
        self.follow_agenda(plan, board);
    }

    fn fail(&mut self, fault: Fault) -> Progress {
        self.end_turn(Status::Failed);
        self.state.fault = Some(fault);
        Progress::TurnOver
    }

    fn end_turn(&mut self, status: Status) -> Progress {
        (self.state.status, self.state.fault, self.turn) = (status, None, None);
        Progress::TurnOver
    }
}
