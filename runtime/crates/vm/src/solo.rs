//! One instance without actors, for the tools that ask what a model would do.

use std::collections::BTreeMap;

use advm_model::plan::{ControlId, NodeId, Plan, PullEngineId};
use advm_protocol::{StuckAt, Values, codec};

use crate::{
    activity::Activity,
    element::Element,
    execution::ExecutionId,
    message::{Message, WaitReason},
    node::Node,
    pull::engine::PullEngine,
    push::PushEngine,
    resting::resting_tokens,
    restore::{Restored, restore},
    rng::SeededRng,
    rounds::Progress,
    turn_context::TurnContext,
};

// A host may move an instance to another thread whenever no message is under way.
const _: () = {
    const fn assert_send<T: Send>() {}
    assert_send::<Activity>();
    assert_send::<TurnContext>();
    assert_send::<Node>();
    assert_send::<PushEngine>();
    assert_send::<PullEngine>();
};

pub struct Solo {
    pub activity: Activity,
    /// Its turn context.
    pub board: TurnContext,
    pub(crate) nodes: BTreeMap<NodeId, Node>,
    pull_engines: BTreeMap<PullEngineId, PullEngine>,
}

/// Something that an instance can hold a number of. Values and ages are left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Holding {
    /// Tokens on an input pin, by its slot.
    Input(NodeId, usize),
    /// Tokens at a node that wait for a join, by the operand that they are there.
    AtJoin(NodeId, usize, ControlId),
    /// Tokens in an output queue that pass no path.
    Rejected(NodeId, usize),
    Running(NodeId),
    Unread(NodeId, usize),
    /// A data store or an output parameter that has a value.
    Filled(NodeId),
    /// An action without pins that has been started for its regions.
    Armed(NodeId),
}

impl Solo {
    pub fn new(plan: &Plan, inputs: Values, rng: Option<SeededRng>) -> Self {
        let mut turn = TurnContext::new(rng, false);
        let activity = Activity::new(plan, inputs, 0, &mut turn);
        Self { activity, board: turn, nodes: BTreeMap::new(), pull_engines: BTreeMap::new() }
    }

    /// Takes turns until it needs something from outside.
    pub fn settle(&mut self, plan: &Plan, steps_left: &mut u64) {
        let Self { activity, board: turn, nodes, pull_engines } = self;
        while activity.advance(plan, turn, steps_left) != Progress::Idle {
            while let Some(message) = turn.messages.pop() {
                match message {
                    Message::Node(id, message) => {
                        let node = nodes.entry(id).or_insert_with(|| Node::new(plan, id));
                        node.handle(plan, message, turn)
                    }
                    Message::Push(id, token) => PushEngine::new(plan, id).handle(plan, token, turn),
                    Message::Pull(id, message) => {
                        let new = || PullEngine::new(plan, id);
                        pull_engines.entry(id).or_insert_with(new).handle(plan, message, turn)
                    }
                }
            }
        }
    }

    /// Its state between turns, without its inputs.
    pub fn save(&self) -> Option<Vec<u8>> {
        let nodes = self.nodes.values().filter_map(Node::save).collect();
        codec::encode(&self.activity.snapshot(&self.board, nodes)).ok()
    }

    pub fn load(plan: &Plan, saved: &[u8]) -> Option<Self> {
        let mut turn = TurnContext::new(None, false);
        let Restored { activity, nodes, pull_engines } =
            restore(plan, codec::decode(saved).ok()?, Values::default(), &mut turn)?;
        Some(Self { activity, board: turn, nodes, pull_engines })
    }

    /// The oldest open execution of a node.
    pub fn execution_at(&self, node: NodeId) -> Option<ExecutionId> {
        Some(self.nodes.get(&node)?.executions.open.first_key_value()?.1.id)
    }

    /// All that it holds, in order. Tokens that wait for a join count at their node's `peer`, since
    /// the join doesn't care which way they came.
    pub fn holdings(&self, plan: &Plan, peer: &[NodeId]) -> Vec<(Holding, usize)> {
        let mut held = BTreeMap::new();
        let mut add = |holding, count| {
            if count > 0 {
                *held.entry(holding).or_default() += count;
            }
        };
        for (&id, node) in &self.nodes {
            add(Holding::Running(id), node.executions.open.len());
            for (slot, queue) in node.inputs.iter().enumerate() {
                add(Holding::Input(id, slot), queue.len());
            }
            for (&slot, &values) in &node.unread {
                add(Holding::Unread(id, slot), values as usize);
            }
            for (slot, queue) in node.outputs.iter().enumerate() {
                for (_, reason) in queue.values() {
                    let holding = match reason {
                        WaitReason::AwaitsJoin(entry) => {
                            let join = plan.pull_engines[entry.engine].terms[entry.term].control;
                            Holding::AtJoin(peer[id], entry.operand, join)
                        }
                        WaitReason::PassesNoPath | WaitReason::Faulted => {
                            Holding::Rejected(id, slot)
                        }
                    };
                    add(holding, 1);
                }
            }
        }
        let outputs = self.activity.outputs(plan);
        let filled = plan.outputs.iter().filter(|output| outputs.get(&output.key).is_some());
        let filled = filled.map(|output| output.node).chain(self.board.stores.keys().copied());
        filled.for_each(|node| add(Holding::Filled(node), 1));
        self.activity
            .state
            .started_in_regions
            .iter()
            .for_each(|&node| add(Holding::Armed(node), 1));
        held.into_iter().collect()
    }

    /// Why it is stuck.
    pub fn resting(&self, plan: &Plan) -> Vec<StuckAt> {
        let engines = self.pull_engines.iter().map(|(id, engine)| (*id, engine)).collect();
        let resting =
            resting_tokens(plan, &Vec::from_iter(self.nodes.values()), &self.board, &engines);
        if resting.is_empty() { self.activity.unfilled_outputs(plan) } else { resting }
    }
}

impl Holding {
    pub fn node(self) -> NodeId {
        match self {
            Self::Input(node, _)
            | Self::AtJoin(node, ..)
            | Self::Rejected(node, _)
            | Self::Running(node)
            | Self::Unread(node, _)
            | Self::Filled(node)
            | Self::Armed(node) => node,
        }
    }
}
