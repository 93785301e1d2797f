//! The paper's `ActivityR`: starts an instance, leads it through rounds, and ends it.
//!
//! A round moves all tokens that can move, tests the ending rules, and starts every enabled action.
//! A turn is one outside event and the rounds that follow from it.

use std::{collections::VecDeque, mem};

use advm_protocol::{Fault, Status, StuckAt, Value, Values};

use super::{
    Board, ExecutionId, Letter, Verdict,
    board::{Suspended, too_many_tokens},
    node::NodeMessage,
    outputs::Outputs,
    pull::PullMessage,
    token::Payload,
};
use crate::plan::{Plan, Role};

/// After this many action starts a turn ends, so that an endless loop still hears from outside.
const STEPS_PER_TURN: u64 = 1024;

pub(crate) struct Activity {
    status: Status,
    fault: Option<Fault>,
    /// After a panic, the parts' state is not to be trusted, and a retry does nothing.
    broken: bool,
    outputs: Outputs,
    /// Until the first turn.
    inputs: Option<Values>,
    /// At most one for each open execution.
    verdicts: VecDeque<(ExecutionId, Verdict)>,
    interruption: Option<Interruption>,
    /// The steps of the turn under way.
    turn: Option<u64>,
    /// Whether there is work left that needs no outside event.
    unfinished: bool,
    tick: u64,
}

/// What ends a turn as soon as its letters have come to rest.
enum Interruption {
    Terminate,
    Breakdown(Fault),
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    /// There are letters on the board.
    Working,
    /// The board's events and effects are ready to be committed.
    TurnOver,
    /// Nothing happens until something comes from outside.
    Idle,
}

impl Activity {
    pub fn new(plan: &Plan, inputs: Values) -> Self {
        Self {
            status: Status::Running,
            fault: None,
            broken: false,
            outputs: Outputs::new(plan),
            inputs: Some(inputs),
            verdicts: VecDeque::new(),
            interruption: None,
            turn: None,
            unfinished: true,
            tick: 0,
        }
    }

    pub fn status(&self) -> Status {
        self.status
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.status, Status::Completed | Status::Terminated)
    }

    pub fn fault(&self) -> Option<&Fault> {
        self.fault.as_ref()
    }

    pub fn outputs(&self, plan: &Plan) -> Values {
        self.outputs.values(plan)
    }

    pub fn unfilled_outputs(&self, plan: &Plan) -> Vec<StuckAt> {
        let reason = "no token is left to fill this output";
        let unfilled = self.outputs.unfilled(plan);
        unfilled
            .map(|output| StuckAt::new(&plan.name, &plan.nodes[output.node].name, reason.into()))
            .collect()
    }

    /// While the instance has failed, verdicts wait.
    pub fn receive(&mut self, execution: ExecutionId, verdict: Verdict) {
        self.verdicts.push_back((execution, verdict));
    }

    pub fn terminate(&mut self) {
        self.interruption = Some(Interruption::Terminate);
    }

    /// Fails the instance for good, after a panic.
    pub fn break_down(&mut self, fault: Fault) {
        if !mem::replace(&mut self.broken, true) {
            self.interruption.get_or_insert(Interruption::Breakdown(fault));
        }
    }

    pub fn retry(&mut self) {
        if self.status == Status::Failed && !self.broken {
            (self.status, self.fault, self.unfinished) = (Status::Running, None, true);
        }
    }

    /// To be called whenever no letter is under way. `steps_left` is a dry run's allowance.
    pub fn advance(&mut self, plan: &Plan, board: &mut Board, steps_left: &mut u64) -> Progress {
        if self.has_ended() {
            return Progress::Idle;
        }
        match self.interruption.take() {
            Some(Interruption::Terminate) => return self.end_turn(Status::Terminated),
            Some(Interruption::Breakdown(fault)) => return self.fail(fault),
            None => {}
        }
        if self.turn.is_none() && !self.begin_turn(plan, board) {
            return Progress::Idle;
        }
        let started = mem::take(&mut board.started);
        *steps_left = steps_left.saturating_sub(started);
        self.turn = Some(self.turn.unwrap_or(0) + started);
        if board.letters.is_empty() {
            go_on_moving(board);
        }
        if board.letters.is_empty() {
            self.end_round(plan, board, *steps_left)
        } else {
            Progress::Working
        }
    }

    fn begin_turn(&mut self, plan: &Plan, board: &mut Board) -> bool {
        if self.status != Status::Running {
            return false;
        }
        if let Some(inputs) = self.inputs.take() {
            self.start(plan, &inputs, board);
        } else if !board.faults.is_empty() {
            self.resume_faulted_parts(board);
        } else if let Some((ExecutionId { node, serial }, verdict)) = self.verdicts.pop_front() {
            board.letters.push(Letter::Node(
                node,
                NodeMessage::Finish { tick: self.next_tick(), serial, verdict },
            ));
        }
        mem::take(&mut self.unfinished) || !board.letters.is_empty()
    }

    fn start(&mut self, plan: &Plan, inputs: &Values, board: &mut Board) {
        for &node in &plan.starters {
            let payload = match plan.nodes[node].role {
                Role::Input(input) => Payload::Data(
                    inputs.get(&plan.inputs[input].key).cloned().unwrap_or(Value::NULL),
                ),
                Role::Initial => Payload::Control,
                _ => {
                    board.enabled.push(node);
                    continue;
                }
            };
            board
                .letters
                .push(Letter::Node(node, NodeMessage::Start { tick: self.next_tick(), payload }));
        }
    }

    fn resume_faulted_parts(&mut self, board: &mut Board) {
        let mut parts: Vec<_> = board.faults.drain(..).map(|faulted| faulted.part).collect();
        parts.sort();
        parts.dedup();
        for part in parts {
            match part {
                Suspended::Node(node) => board
                    .letters
                    .push(Letter::Node(node, NodeMessage::Retry { tick: self.next_tick() })),
                Suspended::Pull(engine) => board.engines_with_news.push(engine),
            }
        }
    }

    /// All tokens are at rest: tests the ending rules, then starts the enabled actions.
    fn end_round(&mut self, plan: &Plan, board: &mut Board, steps_left: u64) -> Progress {
        let collected = self.outputs.collect(plan, &mut board.results);
        let first_fault = board.faults.iter().min_by_key(|faulted| (faulted.order, faulted.part));
        if let Some(fault) = first_fault.map(|faulted| faulted.fault.clone()).or(collected.err()) {
            return self.fail(fault);
        }
        if board.final_reached || (plan.ends_when_filled && self.outputs.all_filled()) {
            return self.end_turn(Status::Completed);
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
            return self.fail(Fault::new("step_limit", message, &plan.name, None));
        }
        if self.turn >= Some(STEPS_PER_TURN) {
            self.unfinished = true;
            return self.end_turn(Status::Running);
        }
        let round = self.tick + 1;
        board.enabled.sort_unstable();
        for node in board.enabled.drain(..) {
            board
                .letters
                .push(Letter::Node(node, NodeMessage::Fire { tick: self.next_tick(), round }));
        }
        Progress::Working
    }

    fn fail(&mut self, fault: Fault) -> Progress {
        self.end_turn(Status::Failed);
        self.fault = Some(fault);
        Progress::TurnOver
    }

    fn end_turn(&mut self, status: Status) -> Progress {
        (self.status, self.fault, self.turn) = (status, None, None);
        Progress::TurnOver
    }

    fn next_tick(&mut self) -> u64 {
        self.tick += 1;
        self.tick
    }
}

/// Relays go first, so that a join sees the tokens that come through one together with the others.
fn go_on_moving(board: &mut Board) {
    if board.full_relays.is_empty() {
        let engines = board.engines_with_news.drain(..);
        board.letters.extend(engines.map(|engine| Letter::Pull(engine, PullMessage::Match)));
    } else {
        board.letters.extend(
            board.full_relays.drain(..).map(|relay| Letter::Node(relay, NodeMessage::Release)),
        );
    }
}
