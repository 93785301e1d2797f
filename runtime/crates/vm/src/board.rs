use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use advm_protocol::{EventKind, Fault, InstanceId, Producer, Value, Values};

use super::{
    Deadline, ExecutionId, SeededRng, SendWindow,
    context::Context,
    node::NodeMessage,
    pull::PullMessage,
    regions::Occupancy,
    token::{BYTES_PER_TOKEN, Token, TokenId},
    work::WorkMeter,
};
use advm_model::{
    native::{Launch, Placement},
    plan::{
        ControlId, EdgeId, InputQueue, NodeId, Plan, PullEngineId, QueueId, Source, Target,
        TaskInfo,
    },
};

/// The most weight of tokens that one instance may hold.
pub(super) const MAX_TOKENS: u64 = 1_000_000;

/// A message, and the part of the same instance that it is for.
pub enum Message {
    Node(NodeId, NodeMessage),
    Push(QueueId, Token),
    Pull(PullEngineId, PullMessage),
}

/// Work that an execution needs from outside the instance. The host answers each with a verdict:
/// when the work has ended or, if nobody waits for it, when it has started. A signal needs one only
/// if it is confirmed.
pub struct Effect {
    pub execution: ExecutionId,
    pub launch: Launch,
    pub work: Work,
}

pub enum Work {
    Task {
        task: TaskInfo,
        inputs: Values,
    },
    Wait(Deadline),
    Call {
        callee: usize,
        placement: Placement,
        inputs: Values,
    },
    /// In a dry run, a signal that is made up.
    Listen,
    Signal {
        to: InstanceId,
        name: Arc<str>,
        payload: Value,
        /// Whether its `send` stays open until the host answers with an empty `Completion::Done`.
        is_confirmed: bool,
    },
}

/// What a token or group has crossed on its way to an input queue.
#[derive(Default)]
pub(super) struct Journey {
    pub from: Vec<QueueId>,
    /// The edges whose guards it passed.
    pub guards: Vec<EdgeId>,
    pub joins: Vec<ControlId>,
    pub producers: Vec<Producer>,
}

/// Where an instance's parts put their letters, and their notes for the activity.
#[derive(Default)]
pub struct TurnContext {
    pub messages: Vec<Message>,
    /// Set in a dry run.
    pub rng: Option<SeededRng>,
    /// Set by a host that wants some signals to other instances confirmed.
    pub send_window: Option<SendWindow>,
    pub(super) work: WorkMeter,
    /// Messages that were put off because their slice was used up. They still belong to the current
    /// wave, and messages may arrive in any order, so the delay changes no result.
    pub(super) deferred: VecDeque<Message>,
    /// Whether a region has been interrupted, or an action stopped because one was left.
    pub has_left_a_region: bool,
    /// The weight of all tokens outside the output parameters, those of open executions included.
    pub(super) tokens: u64,
    /// Executions that the activity waits for.
    pub(super) running: u64,
    /// Executions begun since the activity last looked.
    pub(super) started: u64,
    /// Also buffers and data stores: all that hands its tokens on within the round. By stage, so
    /// that each has all its tokens before it does.
    pub(super) full_relays: BTreeMap<usize, Vec<NodeId>>,
    pub(super) engines_with_news: Vec<PullEngineId>,
    pub(super) enabled: Vec<NodeId>,
    /// Tokens at output parameters, each with its parameter.
    pub(super) results: Vec<(usize, Token)>,
    pub(super) final_reached: bool,
    pub(super) faults: Vec<Faulted>,
    pub(super) context: Context,
    pub(super) occupancy: Occupancy,
    /// What the data stores hold. They change it only while no action starts.
    pub(super) stores: BTreeMap<NodeId, Token>,
    /// The executions that wait for a signal, by its name and then their serials.
    pub(super) listeners: BTreeMap<Arc<str>, BTreeMap<u64, ExecutionId>>,
    /// Signals to the instance itself, by the ticks at which they were sent.
    pub(super) own_signals: BTreeMap<u64, (Arc<str>, Value)>,
    /// Where executions are now whose nodes a migration has numbered anew.
    pub(super) moved: BTreeMap<ExecutionId, NodeId>,
    /// Executions that nobody waits for any more.
    pub(super) abandoned: BTreeMap<ExecutionId, Launch>,
    /// How often the letters have come to rest.
    pub(super) wave: u64,
    /// The size of the values in `effects`.
    pub(super) effect_bytes: usize,
    /// Each with its wave and cause, by which they are put in order. There are no events where
    /// nobody listens.
    effects: Vec<((u64, TokenId), Effect)>,
    events: Option<Vec<((u64, TokenId), EventKind)>>,
}

/// A fault, and the part that would take the retry.
pub(super) struct Faulted {
    pub order: TokenId,
    pub part: Suspended,
    pub fault: Fault,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Suspended {
    Node(NodeId),
    Pull(PullEngineId),
}

impl TurnContext {
    pub fn new(rng: Option<SeededRng>, record_events: bool) -> Self {
        Self { rng, events: record_events.then(Vec::new), ..Self::default() }
    }

    /// The work of the instance's expressions since the last call, in units of about a nanosecond.
    pub fn take_work(&mut self) -> u64 {
        self.work.take_unreported()
    }

    pub fn running(&self) -> u64 {
        self.running
    }

    /// The node that has this execution, if any has.
    pub fn node_of(&self, execution: ExecutionId) -> NodeId {
        self.moved.get(&execution).copied().unwrap_or(execution.node)
    }

    /// What happened since the last call, in the order of the rules.
    pub fn take_events(&mut self) -> impl Iterator<Item = EventKind> + use<> {
        in_order(self.events.as_mut().map(std::mem::take).unwrap_or_default())
    }

    /// The work to begin, and the work that nobody waits for any more. What was abandoned in the turn
    /// that asked for it never begins, unless it is detached.
    pub fn take_effects(&mut self) -> (Vec<Effect>, BTreeMap<ExecutionId, Launch>) {
        self.effect_bytes = 0;
        let wanted = in_order(std::mem::take(&mut self.effects)).filter(|effect| {
            effect.launch.detached || !self.abandoned.contains_key(&effect.execution)
        });
        (wanted.collect(), std::mem::take(&mut self.abandoned))
    }

    pub fn records_events(&self) -> bool {
        self.events.is_some()
    }

    /// Records what an action did at `tick`, which comes before the moves of its tokens.
    pub(super) fn record(&mut self, tick: u64, event: impl FnOnce() -> EventKind) {
        self.record_at(TokenId { age: tick, origin: 0, serial: 0 }, event);
    }

    pub(super) fn record_move(
        &mut self,
        plan: &Plan,
        token: TokenId,
        to: InputQueue,
        journey: impl FnOnce() -> Journey,
    ) {
        self.record_at(token, || {
            let Journey { from, guards, joins, producers } = journey();
            let from = from.into_iter().map(|queue| plan.source_name(Source::Queue(queue)).clone());
            let guards = guards.into_iter().filter_map(|edge| plan.edges[edge].guard.as_ref());
            EventKind::token_moved(
                from.collect(),
                plan.target_name(Target::Queue(to)).clone(),
                guards.map(|guard| guard.to_string().into()).collect(),
                joins.into_iter().map(|join| plan.controls[join].name.clone()).collect(),
                producers,
            )
        });
    }

    pub(super) fn request(&mut self, tick: u64, effect: Effect) {
        self.effect_bytes += match &effect.work {
            Work::Task { inputs, .. } | Work::Call { inputs, .. } => inputs.byte_len(),
            Work::Signal { payload, .. } => payload.byte_len(),
            Work::Wait(_) | Work::Listen => 0,
        };
        self.effects.push(((self.wave, TokenId { age: tick, origin: 0, serial: 0 }), effect));
    }

    fn record_at(&mut self, cause: TokenId, event: impl FnOnce() -> EventKind) {
        if let Some(events) = &mut self.events {
            events.push(((self.wave, cause), event()));
        }
    }

    /// The copies count from here on.
    pub(super) fn deliver(
        &mut self,
        plan: &Plan,
        queue: InputQueue,
        mut token: Token,
        copies: u64,
    ) {
        if !plan.nodes[queue.node].is_invisible() {
            token.seen = None;
        }
        self.tokens += copies * token.weight();
        self.messages.push(Message::Node(
            queue.node,
            NodeMessage::Deliver { slot: queue.slot, token, copies },
        ));
    }

    pub(super) fn has_room_for(&self, tokens: u64) -> bool {
        tokens.saturating_add(self.tokens) <= MAX_TOKENS
    }
}

fn in_order<T>(mut items: Vec<((u64, TokenId), T)>) -> impl Iterator<Item = T> {
    items.sort_by_key(|(order, _)| *order);
    items.into_iter().map(|(_, item)| item)
}

pub(super) fn too_many_tokens(plan: &Plan, node: Option<&str>) -> Fault {
    let message = format!(
        "the instance would hold more than {MAX_TOKENS} tokens, counting one more for every {BYTES_PER_TOKEN} bytes of a value"
    );
    Fault::new("token_limit", message, &plan.name, node)
}

pub(super) fn unfit_value(plan: &Plan, node: &str, error: &advm_protocol::ValueError) -> Fault {
    Fault::new(
        "value_limit",
        format!("the tokens at `{node}` don't fit one value: {error}"),
        &plan.name,
        Some(node),
    )
}
