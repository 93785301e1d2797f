//! The paper's `ActivityR`: how an instance stands, and what it has heard from outside.

use std::{
    collections::{BTreeSet, VecDeque},
    mem,
};

use advm_protocol::{Fault, Status, StuckAt, Values, codec::as_json};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::{
    Completion, ExecutionId, SignalQueues, TurnContext, board::Suspended, context::Context,
    node::NodeMessage, outputs::Outputs,
};
use advm_model::plan::{NodeId, Plan};

/// A completion that waits for its turn, after the tick of its arrival. Ticks increase along the
/// queue.
pub type WaitingCompletion = (u64, ExecutionId, Completion);

pub struct Activity {
    pub(super) state: State,
    pub(super) outputs: Outputs,
    pub(super) signals: SignalQueues,
    /// The parts that a retry goes to.
    pub(super) suspended: BTreeSet<Suspended>,
    /// The executions in `State::verdicts`.
    pub(super) decided: FxHashSet<ExecutionId>,
    /// Letters that may not be under way together, because their order would matter.
    pub(super) agenda: VecDeque<(NodeId, NodeMessage)>,
    /// Between turns: whether an `accept` listens for a signal that waits.
    pub(super) hears_signal: bool,
    /// What ends the turn under way as soon as its letters have come to rest.
    pub(super) interruption: Option<Interruption>,
    /// The steps of the turn under way.
    pub(super) turn: Option<u64>,
}

/// The part of an activity that a snapshot keeps as it is.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct State {
    #[serde(with = "as_json")]
    pub status: Status,
    #[serde(with = "as_json")]
    pub fault: Option<Fault>,
    paused: bool,
    /// After a panic, the parts' state is not to be trusted, and a retry does nothing.
    pub broken: bool,
    pub started: bool,
    /// At most one end for each open execution, each with the tick of its arrival. They wait while
    /// the instance is paused or has failed.
    pub verdicts: VecDeque<WaitingCompletion>,
    /// Whether there is work left that needs no outside event.
    pub unfinished: bool,
    /// The actions without pins that have been started since their regions were last entered.
    pub started_in_regions: BTreeSet<NodeId>,
    pub tick: u64,
}

pub(super) enum Interruption {
    Terminate,
    Breakdown(Fault),
}

impl State {
    pub fn clone_without_completions(&self) -> Self {
        Self {
            fault: self.fault.clone(),
            verdicts: VecDeque::new(),
            started_in_regions: self.started_in_regions.clone(),
            ..*self
        }
    }
}

impl Activity {
    /// Its executions are numbered from `tick` on.
    pub fn new(plan: &Plan, inputs: Values, tick: u64, board: &mut TurnContext) -> Self {
        let (fault, paused, broken, verdicts, started_in_regions) = Default::default();
        let state = State {
            status: Status::Running,
            fault,
            paused,
            broken,
            started: false,
            verdicts,
            unfinished: true,
            started_in_regions,
            tick,
        };
        board.context = Context::new(plan, inputs, plan.vars.clone());
        Self::with(state, Outputs::new(plan), SignalQueues::default())
    }

    pub(super) fn with(state: State, outputs: Outputs, signals: SignalQueues) -> Self {
        let ends =
            state.verdicts.iter().filter(|(.., verdict)| !matches!(verdict, Completion::Held));
        let decided = ends.map(|(_, execution, _)| *execution).collect();
        let (suspended, agenda, hears_signal, interruption, turn) = Default::default();
        Self {
            state,
            outputs,
            signals,
            suspended,
            decided,
            agenda,
            hears_signal,
            interruption,
            turn,
        }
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
            && (self.state.unfinished || self.hears_signal || !self.state.verdicts.is_empty())
    }

    /// Whether its last turn ended only because it had run long enough.
    pub fn has_yielded(&self) -> bool {
        self.status() == Status::Running && self.state.unfinished
    }

    pub fn has_completion(&self, execution: ExecutionId) -> bool {
        self.decided.contains(&execution)
    }

    /// Oldest first. They join at the back and leave at the front. Only `retry` changes them in
    /// place, so a host that stores them apart must write them again after it.
    pub fn waiting_completions(&self) -> &VecDeque<WaitingCompletion> {
        &self.state.verdicts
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

    pub fn receive(&mut self, execution: ExecutionId, verdict: Completion) {
        self.decided.extend((!matches!(verdict, Completion::Held)).then_some(execution));
        let arrival = self.next_tick();
        self.state.verdicts.push_back((arrival, execution, verdict));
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

    pub fn retry(&mut self, plan: &Plan, board: &TurnContext) {
        if self.state.status == Status::Failed && !self.state.broken {
            (self.state.status, self.state.fault, self.state.unfinished) =
                (Status::Running, None, true);
            // Faults that waited behind the first are retried with it, unless the model catches them.
            for (_, execution, verdict) in &mut self.state.verdicts {
                if let Completion::Failed(fault) = verdict
                    && !plan.catches_at(board.node_of(*execution))
                {
                    *verdict = Completion::Again(fault.clone());
                }
            }
        }
    }

    pub(super) fn next_tick(&mut self) -> u64 {
        self.reserve_ticks(1)
    }

    /// The first of `count` new ticks.
    pub(super) fn reserve_ticks(&mut self, count: u64) -> u64 {
        let first = self.state.tick + 1;
        self.state.tick += count.max(1);
        first
    }
}
