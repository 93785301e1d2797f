//! The paper's `ActivityR`: how an instance stands, and what it has heard from outside.

use std::{
    collections::{BTreeSet, VecDeque},
    mem,
    sync::Arc,
};

use advm_model::{
    native::SIGNAL_PIN,
    plan::{NodeId, Plan},
};
use advm_protocol::{EventKind, Fault, InstanceId, Status, StuckAt, Value, Values};
use rustc_hash::FxHashSet;

use crate::{
    execution::{Completion, ExecutionId, WaitingCompletion},
    message::NodeMessage,
    outputs::{Outputs, SegmentedOutputs},
    signals::{Admission, Signal, SignalKey, SignalQueues},
    snapshot::{SavedActivity, SavedNode, Snapshot},
    state::State,
    turn_context::{Suspended, TurnContext},
    variables::Variables,
};

/// One instance of an activity. A host hands it outside events, and calls `advance` whenever no
/// message is under way. It may be saved only between turns.
pub struct Activity {
    pub(crate) state: State,
    pub(crate) outputs: Outputs,
    pub(crate) signals: SignalQueues,
    /// The elements that a retry goes to.
    pub(crate) suspended: BTreeSet<Suspended>,
    /// The executions in `State::completions`.
    pub(crate) with_completion: FxHashSet<ExecutionId>,
    /// Messages that may not be under way together, because their order would matter.
    pub(crate) scheduled: VecDeque<(NodeId, NodeMessage)>,
    /// Between turns: whether an `accept` listens for a signal that waits.
    pub(crate) hears_signal: bool,
    /// What ends the turn under way as soon as its messages have come to rest.
    pub(crate) interruption: Option<Interruption>,
    /// The steps of the turn under way.
    pub(crate) turn_steps: Option<u64>,
}

pub(crate) enum Interruption {
    Terminate,
    Breakdown(Fault),
}

impl Activity {
    /// Its executions are numbered from `tick` on.
    pub fn new(plan: &Plan, inputs: Values, tick: u64, turn: &mut TurnContext) -> Self {
        let state = State {
            status: Status::Running,
            fault: None,
            paused: false,
            broken: false,
            started: false,
            completions: VecDeque::new(),
            unfinished: true,
            started_in_regions: BTreeSet::new(),
            tick,
        };
        turn.variables = Variables::new(plan, inputs, plan.vars.clone());
        Self::with(state, Outputs::new(plan), SignalQueues::default())
    }

    pub(crate) fn with(state: State, outputs: Outputs, signals: SignalQueues) -> Self {
        let ends = state
            .completions
            .iter()
            .filter(|(.., completion)| !matches!(completion, Completion::Held));
        let with_completion = ends.map(|(_, execution, _)| *execution).collect();
        Self {
            state,
            outputs,
            signals,
            suspended: BTreeSet::new(),
            with_completion,
            scheduled: VecDeque::new(),
            hears_signal: false,
            interruption: None,
            turn_steps: None,
        }
    }

    pub fn status(&self) -> Status {
        match self.state.status {
            Status::Running if self.state.paused => Status::Paused,
            status => status,
        }
    }

    /// Whether it would take another turn without an outside event.
    pub fn has_work(&self) -> bool {
        self.status() == Status::Running
            && (self.state.unfinished || self.hears_signal || !self.state.completions.is_empty())
    }

    /// Whether its last turn ended only because it had run long enough.
    pub fn has_yielded(&self) -> bool {
        self.status() == Status::Running && self.state.unfinished
    }

    pub fn has_completion(&self, execution: ExecutionId) -> bool {
        self.with_completion.contains(&execution)
    }

    /// Oldest first. They join at the back and leave at the front. Only `retry` changes them in
    /// place, so a host that stores them apart must write them again after it.
    pub fn waiting_completions(&self) -> &VecDeque<WaitingCompletion> {
        &self.state.completions
    }

    pub fn is_paused(&self) -> bool {
        self.state.paused
    }

    /// Returns whether that changed anything.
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

    pub fn receive(&mut self, execution: ExecutionId, completion: Completion) {
        if !matches!(completion, Completion::Held) {
            self.with_completion.insert(execution);
        }
        let arrival = self.next_tick();
        self.state.completions.push_back((arrival, execution, completion));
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

    /// Whether it has failed for good.
    pub fn is_broken(&self) -> bool {
        self.state.broken
    }

    /// Returns whether it had a fault to go on from.
    pub fn retry(&mut self, plan: &Plan, turn: &TurnContext) -> bool {
        if self.state.status != Status::Failed || self.state.broken {
            return false;
        }
        self.state.status = Status::Running;
        self.state.fault = None;
        self.state.unfinished = true;
        // Faults that waited behind the first are retried with it, unless the model catches them.
        for (_, execution, completion) in &mut self.state.completions {
            if let Completion::Failed(fault) = completion
                && !plan.catches_at(turn.node_of(*execution))
            {
                *completion = Completion::Again(fault.clone());
            }
        }
        true
    }

    pub(crate) fn next_tick(&mut self) -> u64 {
        self.reserve_ticks(1)
    }

    /// The first of `count` new ticks.
    pub(crate) fn reserve_ticks(&mut self, count: u64) -> u64 {
        let first = self.state.tick + 1;
        self.state.tick += count.max(1);
        first
    }

    pub fn signals(&self) -> &SignalQueues {
        &self.signals
    }

    /// Takes in a signal from outside. It is delivered in a turn of its own.
    pub fn receive_signal(
        &mut self,
        name: Arc<str>,
        payload: Value,
        key: SignalKey,
        from: Option<InstanceId>,
        turn: &mut TurnContext,
    ) -> Admission {
        // Signals that nobody wants must not shut out one that an `accept` waits for.
        let has_room = self.signals.fits(&payload) || self.signals.is_awaited(&name, turn);
        if !has_room && !self.signals.knows(key) {
            return Admission::NoRoom;
        }
        self.receive_signal_past_limit(name, payload, key, from, turn)
    }

    /// Whether a sender that waits for a confirmation may go on. Half of the room is kept free,
    /// because that sender's next signals come without one.
    pub fn has_room_for_signal(&self, name: &str, turn: &TurnContext) -> bool {
        self.signals.is_at_most_half_full() || self.signals.is_awaited(name, turn)
    }

    /// Like [`Self::receive_signal`], but never `NoRoom`: for a signal that may not be dropped.
    pub fn receive_signal_past_limit(
        &mut self,
        name: Arc<str>,
        payload: Value,
        key: SignalKey,
        from: Option<InstanceId>,
        turn: &mut TurnContext,
    ) -> Admission {
        if self.signals.knows(key) {
            return Admission::Repeated;
        }
        self.admit(name, payload, Some(key), from, turn);
        self.hears_signal = self.signals.next(turn).is_some();
        Admission::New
    }

    pub(crate) fn admit_own_signals(
        &mut self,
        plan: &Plan,
        turn: &mut TurnContext,
    ) -> Result<(), Fault> {
        let sent = std::mem::take(&mut turn.own_signals);
        let any_sent = !sent.is_empty();
        for (name, payload) in sent.into_values() {
            self.admit(name, payload, None, None, turn);
        }
        if any_sent && self.signals.has_too_many_own_signals() {
            let message =
                format!("the instance sends itself too many signals: {}", SignalQueues::limit());
            return Err(Fault::new("signal_limit", message, &plan.name, None));
        }
        Ok(())
    }

    fn admit(
        &mut self,
        name: Arc<str>,
        payload: Value,
        key: Option<SignalKey>,
        from: Option<InstanceId>,
        turn: &mut TurnContext,
    ) {
        turn.record(self.next_tick(), || {
            let values = Values::from_iter([(SIGNAL_PIN, payload.clone())]);
            EventKind::signal_received(name.clone(), from, values)
        });
        let arrival = self.next_tick();
        self.signals.add(name, Signal { arrival, payload, key });
    }

    pub fn save(&self, turn: &TurnContext) -> SavedActivity {
        let mut saved = self.save_without_completions(turn);
        saved.state.completions = self.state.completions.clone();
        saved
    }

    /// For a host that stores [`Self::waiting_completions`] apart, and puts them back with
    /// [`Snapshot::prepend_completions`].
    pub fn save_without_completions(&self, turn: &TurnContext) -> SavedActivity {
        SavedActivity {
            state: self.state.clone_without_completions(),
            vars: turn.variables.vars().clone(),
            stores: turn.stores.clone(),
            results: turn.results.clone(),
            final_reached: turn.final_reached,
            join_faulted: self
                .suspended
                .iter()
                .any(|element| matches!(element, Suspended::Pull(_))),
        }
    }

    /// `None` if they are as last saved.
    pub fn save_outputs(&mut self) -> Option<SegmentedOutputs> {
        self.outputs.save_changes()
    }

    pub fn forget_saved_outputs(&mut self) {
        self.outputs.changed = true;
    }

    /// `None` if it is as last saved.
    pub fn save_signals(&mut self) -> Option<SignalQueues> {
        self.signals.save_changes()
    }

    /// All of it, whatever has been saved before.
    pub fn snapshot(&self, turn: &TurnContext, nodes: Vec<SavedNode>) -> Snapshot {
        let outputs = self.outputs.save();
        let signals = self.signals.clone();
        Snapshot { activity: self.save(turn), outputs, signals, nodes }
    }
}
