use advm_protocol::{EventKind, Fault, Values};

use super::{
    Dice, ExecutionId,
    node::NodeMessage,
    pull::PullMessage,
    token::{BYTES_PER_TOKEN, Token, TokenId},
};
use crate::{
    model::{Launch, Period},
    plan::{InputQueue, NodeId, Plan, PullEngineId, QueueId, Source, Target, TaskInfo},
};

/// The most weight of tokens that one instance may hold.
pub(super) const MAX_TOKENS: u64 = 1_000_000;

/// A message, and the part of the same instance that it is for.
pub(crate) enum Letter {
    Node(NodeId, NodeMessage),
    Push(QueueId, Token),
    Pull(PullEngineId, PullMessage),
}

/// Work that an execution needs from outside the instance. The host answers each with a verdict:
/// when the work has ended or, if nobody waits for it, when it has started.
pub(crate) struct Effect {
    pub execution: ExecutionId,
    pub launch: Launch,
    pub work: Work,
}

pub(crate) enum Work {
    Task { task: TaskInfo, inputs: Values },
    Wait(Period),
    Call { callee: usize, inputs: Values },
}

/// Where an instance's parts put their letters, and their notes for the activity.
#[derive(Default)]
pub(crate) struct Board {
    pub letters: Vec<Letter>,
    /// Set in a dry run.
    pub dice: Option<Dice>,
    /// The weight of all tokens outside the output parameters, those of open executions included.
    pub(super) tokens: u64,
    /// Executions that the activity waits for.
    pub(super) running: u64,
    /// Executions begun since the activity last looked.
    pub(super) started: u64,
    pub(super) full_relays: Vec<NodeId>,
    pub(super) engines_with_news: Vec<PullEngineId>,
    pub(super) enabled: Vec<NodeId>,
    /// Tokens at output parameters, each with its parameter.
    pub(super) results: Vec<(usize, Token)>,
    pub(super) final_reached: bool,
    pub(super) faults: Vec<Faulted>,
    /// How often the letters have come to rest.
    pub(super) wave: u64,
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

impl Board {
    pub fn new(dice: Option<Dice>, record_events: bool) -> Self {
        Self { dice, events: record_events.then(Vec::new), ..Self::default() }
    }

    pub fn running(&self) -> u64 {
        self.running
    }

    /// What happened since the last call, in the order of the rules.
    pub fn take_events(&mut self) -> impl Iterator<Item = EventKind> + use<> {
        in_order(self.events.as_mut().map(std::mem::take).unwrap_or_default())
    }

    pub fn take_effects(&mut self) -> impl Iterator<Item = Effect> + use<> {
        in_order(std::mem::take(&mut self.effects))
    }

    /// Records what an action did at `tick`, which comes before the moves of its tokens.
    pub(super) fn record(&mut self, tick: u64, event: impl FnOnce() -> EventKind) {
        self.record_at(TokenId { age: tick, origin: 0, serial: 0 }, event);
    }

    pub(super) fn record_move(
        &mut self,
        plan: &Plan,
        token: TokenId,
        from: impl Iterator<Item = QueueId>,
        to: InputQueue,
    ) {
        self.record_at(token, || {
            let from = from.map(|queue| plan.source_name(Source::Queue(queue)).clone()).collect();
            let pulled = token.origin >= plan.output_queues.len();
            EventKind::token_moved(from, plan.target_name(Target::Queue(to)).clone(), pulled)
        });
    }

    pub(super) fn request(&mut self, tick: u64, effect: Effect) {
        self.effects.push(((self.wave, TokenId { age: tick, origin: 0, serial: 0 }), effect));
    }

    fn record_at(&mut self, cause: TokenId, event: impl FnOnce() -> EventKind) {
        if let Some(events) = &mut self.events {
            events.push(((self.wave, cause), event()));
        }
    }

    pub(super) fn deliver(&mut self, queue: InputQueue, token: Token, copies: u64) {
        self.letters.push(Letter::Node(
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
