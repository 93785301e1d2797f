//! The state that the elements of one instance share with its activity.

use crate::token::BYTES_PER_TOKEN;
use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    sync::Arc,
};

use advm_model::{
    native::Launch,
    plan::{
        ControlId, EdgeId, InputQueue, NodeId, Plan, PullEngineId, QueueId, RegionId, Source,
        Target,
    },
};
use advm_protocol::{EventKind, Fault, Producer, Value};

use crate::{
    effect::{Effect, Work},
    execution::ExecutionId,
    message::{Message, NodeMessage},
    rng::SeededRng,
    send_window::SendWindow,
    token::{Token, TokenId},
    variables::Variables,
    work::WorkMeter,
};

/// The most weight of tokens that one instance may hold.
pub(crate) const MAX_TOKENS: u64 = 1_000_000;

/// What a token or group has crossed on its way to an input queue.
#[derive(Default)]
pub(crate) struct PathTaken {
    pub from: Vec<QueueId>,
    /// The edges whose guards it passed.
    pub guards: Vec<EdgeId>,
    pub joins: Vec<ControlId>,
    pub producers: Vec<Producer>,
}

/// The state that an instance's elements share. They put their messages here, and what the activity
/// must know to lead the next round.
#[derive(Default)]
pub struct TurnContext {
    pub messages: Vec<Message>,
    /// Set in a dry run.
    pub rng: Option<SeededRng>,
    /// Set by a host that wants some signals to other instances confirmed.
    pub send_window: Option<SendWindow>,
    pub(crate) work: WorkMeter,
    /// Messages that were put off because their slice was used up. They still belong to the current
    /// wave, and messages may arrive in any order, so the delay changes no result.
    pub(crate) deferred: VecDeque<Message>,
    /// Whether a region has been interrupted, or an action stopped because one was left.
    pub has_left_a_region: bool,
    /// The weight of all tokens outside the output parameters, those of open executions included.
    pub(crate) tokens: u64,
    /// Executions that the activity waits for.
    pub(crate) running: u64,
    /// Executions begun since the activity last looked.
    pub(crate) started: u64,
    /// The relays, buffers and data stores that hold tokens. They are released stage by stage, so
    /// that each has received all its tokens before it hands them on.
    pub(crate) full_relays: BTreeMap<usize, Vec<NodeId>>,
    pub(crate) engines_to_match: Vec<PullEngineId>,
    pub(crate) enabled: Vec<NodeId>,
    /// Tokens at output parameters, each with its parameter.
    pub(crate) results: Vec<(usize, Token)>,
    pub(crate) final_reached: bool,
    pub(crate) faults: Vec<Faulted>,
    pub(crate) variables: Variables,
    pub(crate) occupancy: Occupancy,
    /// What the data stores hold. They change it only while no action starts.
    pub(crate) stores: BTreeMap<NodeId, Token>,
    /// The executions that wait for a signal, by its name and then their serials.
    pub(crate) listeners: BTreeMap<Arc<str>, BTreeMap<u64, ExecutionId>>,
    /// Signals to the instance itself, by the ticks at which they were sent.
    pub(crate) own_signals: BTreeMap<u64, (Arc<str>, Value)>,
    /// For an execution whose node a migration has renumbered: the new number.
    pub(crate) moved: BTreeMap<ExecutionId, NodeId>,
    /// Executions that nobody waits for any more.
    pub(crate) abandoned: BTreeMap<ExecutionId, Launch>,
    /// The number of the current wave: the messages that `advance` sends at once, and all that follow
    /// from them.
    pub(crate) wave: u64,
    /// The size of the values in `effects`.
    pub(crate) effect_bytes: usize,
    /// Effects and events are sorted by wave and cause, which hides the order in which messages
    /// arrived. `events` is `None` when nobody records them.
    effects: Vec<((u64, TokenId), Effect)>,
    events: Option<Vec<((u64, TokenId), EventKind)>>,
}

/// A fault, and the element that would take the retry.
pub(crate) struct Faulted {
    pub order: TokenId,
    pub element: Suspended,
    pub fault: Fault,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Suspended {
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
    pub(crate) fn record(&mut self, tick: u64, event: impl FnOnce() -> EventKind) {
        self.record_at(TokenId { age: tick, origin: 0, serial: 0 }, event);
    }

    pub(crate) fn record_move(
        &mut self,
        plan: &Plan,
        token: TokenId,
        to: InputQueue,
        path_taken: impl FnOnce() -> PathTaken,
    ) {
        self.record_at(token, || {
            let PathTaken { from, guards, joins, producers } = path_taken();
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

    pub(crate) fn request(&mut self, tick: u64, effect: Effect) {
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

    /// Sends copies of a token to an input queue. They count towards the token limit at once.
    pub(crate) fn deliver(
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

    pub(crate) fn has_room_for(&self, tokens: u64) -> bool {
        tokens.saturating_add(self.tokens) <= MAX_TOKENS
    }
}

fn in_order<T>(mut items: Vec<((u64, TokenId), T)>) -> impl Iterator<Item = T> {
    items.sort_by_key(|(order, _)| *order);
    items.into_iter().map(|(_, item)| item)
}

pub(crate) fn too_many_tokens(plan: &Plan, node: Option<&str>) -> Fault {
    let message = format!(
        "the instance would hold more than {MAX_TOKENS} tokens, counting one more for every {BYTES_PER_TOKEN} bytes of a value"
    );
    Fault::new("token_limit", message, &plan.name, node)
}

pub(crate) fn unfit_value(plan: &Plan, node: &str, error: &advm_protocol::ValueError) -> Fault {
    Fault::new(
        "value_limit",
        format!("the tokens at `{node}` don't fit one value: {error}"),
        &plan.name,
        Some(node),
    )
}

/// Which regions hold tokens or executions, and which tokens are about to interrupt one.
#[derive(Default)]
pub(crate) struct Occupancy {
    /// By region: the nodes that hold its tokens or executions, and so keep it entered.
    pub holders: BTreeMap<RegionId, BTreeSet<NodeId>>,
    /// The regions that may have been entered or left since the activity last looked.
    pub changed: BTreeSet<RegionId>,
    /// The tokens on interrupting edges. None is left when a round ends.
    pub at_gates: Vec<(NodeId, Token)>,
}
