//! The paper's `ActivityR`: starts an instance, leads it through rounds, and ends it.
//!
//! A round moves all tokens that can move, tests the ending rules, and starts every enabled action.
//! A turn is one outside event and the rounds that follow from it.

use std::{
    collections::{BTreeSet, HashSet, VecDeque},
    mem,
};

use advm_protocol::{Fault, Status, StuckAt, Value, Values, codec::as_json};
use serde::{Deserialize, Serialize};

use super::{
    Board, ExecutionId, Letter, Verdict,
    board::{MAX_TOKENS, Suspended, too_many_tokens},
    node::NodeMessage,
    outputs::Outputs,
    pull::PullMessage,
    token::Payload,
};
use crate::plan::{Plan, Role};

/// After this many action starts a turn ends, so that an endless loop still hears from outside.
const STEPS_PER_TURN: u64 = 1024;

pub(crate) struct Activity {
    pub(super) state: State,
    pub(super) outputs: Outputs,
    /// The parts that a retry goes to.
    pub(super) suspended: BTreeSet<Suspended>,
    /// The executions in `State::verdicts`.
    pub(super) decided: HashSet<ExecutionId>,
    /// What ends the turn under way as soon as its letters have come to rest.
    interruption: Option<Interruption>,
    /// The steps of the turn under way.
    turn: Option<u64>,
}

/// The part of an activity that a snapshot keeps as it is.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct State {
    #[serde(with = "as_json")]
    status: Status,
    #[serde(with = "as_json")]
    fault: Option<Fault>,
    paused: bool,
    /// After a panic, the parts' state is not to be trusted, and a retry does nothing.
    broken: bool,
    /// Until the first turn.
    inputs: Option<Values>,
    /// At most one for each open execution. They wait while the instance is paused or has failed.
    pub verdicts: VecDeque<(ExecutionId, Verdict)>,
    /// Whether there is work left that needs no outside event.
    unfinished: bool,
    tick: u64,
}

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
    /// Its executions are numbered from `tick` on.
    pub fn new(plan: &Plan, inputs: Values, tick: u64) -> Self {
        let (fault, paused, broken, verdicts) = Default::default();
        let state = State {
            status: Status::Running,
            fault,
            paused,
            broken,
            inputs: Some(inputs),
            verdicts,
            unfinished: true,
            tick,
        };
        Self::with(state, Outputs::new(plan))
    }

    pub(super) fn with(state: State, outputs: Outputs) -> Self {
        let decided = state.verdicts.iter().map(|(execution, _)| *execution).collect();
        Self { state, outputs, suspended: BTreeSet::new(), decided, interruption: None, turn: None }
    }

    pub fn status(&self) -> Status {
        match self.state.status {
            Status::Running if self.state.paused => Status::Paused,
            status => status,
        }
    }

    /// Whether it would take another turn without any news.
    pub fn has_work(&self) -> bool {
        self.status() == Status::Running
            && (self.state.unfinished || !self.state.verdicts.is_empty())
    }

    /// Whether its last turn ended only because it had run long enough.
    pub fn has_yielded(&self) -> bool {
        self.status() == Status::Running && self.state.unfinished
    }

    pub fn has_verdict(&self, execution: ExecutionId) -> bool {
        self.decided.contains(&execution)
    }

    pub fn is_paused(&self) -> bool {
        self.state.paused
    }

    /// Whether that changed anything.
    pub fn set_paused(&mut self, paused: bool) -> bool {
        mem::replace(&mut self.state.paused, paused) != paused
    }

    pub fn fault(&self) -> Option<&Fault> {
        self.state.fault.as_ref()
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

    pub fn receive(&mut self, execution: ExecutionId, verdict: Verdict) {
        self.decided.insert(execution);
        self.state.verdicts.push_back((execution, verdict));
    }

    pub fn terminate(&mut self) {
        self.interruption = Some(Interruption::Terminate);
    }

    /// Fails the instance for good, after a panic.
    pub fn break_down(&mut self, fault: Fault) {
        if !mem::replace(&mut self.state.broken, true) {
            self.interruption.get_or_insert(Interruption::Breakdown(fault));
        }
    }

    pub fn retry(&mut self) {
        if self.state.status == Status::Failed && !self.state.broken {
            (self.state.status, self.state.fault, self.state.unfinished) =
                (Status::Running, None, true);
            // Faults that waited behind the first are retried with it.
            for (_, verdict) in &mut self.state.verdicts {
                if let Verdict::Failed(_) = verdict {
                    *verdict = Verdict::Again;
                }
            }
        }
    }

    /// To be called whenever no letter is under way. `steps_left` is a dry run's allowance.
    pub fn advance(&mut self, plan: &Plan, board: &mut Board, steps_left: &mut u64) -> Progress {
        if self.state.status.has_ended() {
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
        board.wave += 1;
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
        if self.status() != Status::Running {
            return false;
        }
        if let Some(inputs) = self.state.inputs.take() {
            self.start(plan, &inputs, board);
        } else if !self.suspended.is_empty() {
            self.resume_faulted_parts(board);
        } else if let Some((execution @ ExecutionId { node, serial }, verdict)) =
            self.state.verdicts.pop_front()
        {
            self.decided.remove(&execution);
            board.letters.push(Letter::Node(
                node,
                NodeMessage::Finish { tick: self.next_tick(), serial, verdict },
            ));
        }
        mem::take(&mut self.state.unfinished) || !board.letters.is_empty()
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
        for part in mem::take(&mut self.suspended) {
            match part {
                Suspended::Node(node) => board.letters.push(Letter::Node(
                    node,
                    NodeMessage::Retry { tick: self.reserve_ticks(board.running) },
                )),
                Suspended::Pull(engine) => board.engines_with_news.push(engine),
            }
        }
    }

    /// All tokens are at rest: tests the ending rules, then starts the enabled actions.
    fn end_round(&mut self, plan: &Plan, board: &mut Board, steps_left: u64) -> Progress {
        let collected = self.outputs.collect(plan, &mut board.results);
        let first_fault = board.faults.iter().min_by_key(|faulted| (faulted.order, faulted.part));
        if let Some(fault) = first_fault.map(|faulted| faulted.fault.clone()).or(collected.err()) {
            self.suspended.extend(board.faults.drain(..).map(|faulted| faulted.part));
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
            self.state.unfinished = true;
            return self.end_turn(Status::Running);
        }
        let round = self.state.tick + 1;
        board.enabled.sort_unstable();
        for node in board.enabled.drain(..) {
            let executions =
                plan.nodes[node].action().map_or(1, |action| action.concurrency as u64);
            board.letters.push(Letter::Node(
                node,
                NodeMessage::Fire { tick: self.reserve_ticks(executions.min(MAX_TOKENS)), round },
            ));
        }
        Progress::Working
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

    fn next_tick(&mut self) -> u64 {
        self.reserve_ticks(1)
    }

    /// The first of `count` new ticks.
    fn reserve_ticks(&mut self, count: u64) -> u64 {
        let first = self.state.tick + 1;
        self.state.tick += count.max(1);
        first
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
