//! A stable node and the queues that it owns.

use std::collections::{BTreeMap, VecDeque};

use super::{
    Board, Letter, Part,
    action::{Executions, Verdict},
    pull::PullMessage,
    push::{Stay, push},
    token::{Payload, Token, TokenId},
};
use crate::plan::{NodeId, Plan, Role};

pub(crate) struct Node {
    pub(super) id: NodeId,
    /// Oldest first.
    pub(super) inputs: Vec<VecDeque<Token>>,
    pub(super) outputs: Vec<OutputQueue>,
    pub(super) executions: Executions,
    pub(super) empty_inputs: usize,
    /// Whether the board already lists it as enabled.
    pub(super) announced: bool,
    pub(super) offered: u64,
}

/// The tokens that no push engine could move.
pub(super) type OutputQueue = BTreeMap<TokenId, (Payload, Stay)>;

pub(crate) enum NodeMessage {
    /// To an input parameter or initial node.
    Start {
        tick: u64,
        payload: Payload,
    },
    Deliver {
        slot: usize,
        token: Token,
        copies: u64,
    },
    /// From a push engine.
    Keep {
        slot: usize,
        token: Token,
        stay: Stay,
    },
    /// From a pull engine.
    Take {
        slot: usize,
        id: TokenId,
    },
    /// To a relay.
    Release,
    /// To an enabled action, whose executions get the ticks from `tick` on. Tokens from the tick
    /// `round` on are this round's yield, and must wait.
    Fire {
        tick: u64,
        round: u64,
    },
    Finish {
        tick: u64,
        serial: u64,
        verdict: Verdict,
    },
    /// The faulted executions get the ticks from `tick` on.
    Retry {
        tick: u64,
    },
}

impl Part for Node {
    type Message = NodeMessage;

    fn new(plan: &Plan, id: NodeId) -> Self {
        let node = &plan.nodes[id];
        Self {
            id,
            inputs: node.inputs.iter().map(|_| VecDeque::new()).collect(),
            outputs: node.outputs.iter().map(|_| OutputQueue::new()).collect(),
            executions: Executions::default(),
            empty_inputs: node.inputs.len(),
            announced: false,
            offered: 0,
        }
    }

    fn handle(&mut self, plan: &Plan, message: NodeMessage, board: &mut Board) {
        match message {
            NodeMessage::Start { tick, payload } => self.yield_token(plan, 0, tick, payload, board),
            NodeMessage::Deliver { slot, token, copies } => {
                self.receive(plan, slot, token, copies, board)
            }
            NodeMessage::Keep { slot, token, stay } => self.keep(slot, token, stay, board),
            NodeMessage::Take { slot, id } => {
                board.tokens -=
                    self.outputs[slot].remove(&id).map_or(0, |(payload, _)| payload.weight());
            }
            NodeMessage::Release => {
                while let Some(Token { id, payload }) = self.take_oldest(0, board) {
                    self.yield_token(plan, 0, id.age, payload, board);
                }
                self.announced = false;
            }
            NodeMessage::Fire { tick, round } => {
                self.fire(plan, tick, round, board);
                self.announced = false;
            }
            NodeMessage::Finish { tick, serial, verdict } => {
                self.finish(plan, tick, serial, verdict, board)
            }
            NodeMessage::Retry { tick } => {
                self.offer_faulted_tokens(plan, board);
                self.retry_executions(plan, tick, board);
            }
        }
        self.announce(plan, board);
    }
}

impl Node {
    /// Puts a new token into an output queue.
    pub(super) fn yield_token(
        &mut self,
        plan: &Plan,
        slot: usize,
        age: u64,
        payload: Payload,
        board: &mut Board,
    ) {
        let id = TokenId { age, origin: plan.nodes[self.id].outputs[slot], serial: self.offered };
        self.offered += 1;
        board.tokens += payload.weight();
        self.offer(plan, slot, Token { id, payload }, board);
    }

    pub(super) fn take_oldest(&mut self, slot: usize, board: &mut Board) -> Option<Token> {
        let token = self.inputs[slot].pop_front()?;
        self.empty_inputs += usize::from(self.inputs[slot].is_empty());
        board.tokens -= token.payload.weight();
        Some(token)
    }

    fn offer(&mut self, plan: &Plan, slot: usize, token: Token, board: &mut Board) {
        let queue = token.id.origin;
        if plan.output_queues[queue].has_push_engine {
            board.letters.push(Letter::Push(queue, token));
        } else if let Some(stay) = push(plan, queue, &token, board) {
            // With no push path, that only found the subscriber.
            self.keep(slot, token, stay, board);
        }
    }

    /// Holds a token, and publishes it to the pull engine whose path it passes.
    fn keep(&mut self, slot: usize, token: Token, stay: Stay, board: &mut Board) {
        if let Stay::AwaitsJoin(entry) = stay {
            board.letters.push(Letter::Pull(
                entry.engine,
                PullMessage::Offer { entry, token: token.clone() },
            ));
        }
        self.outputs[slot].insert(token.id, (token.payload, stay));
    }

    fn offer_faulted_tokens(&mut self, plan: &Plan, board: &mut Board) {
        for slot in 0..self.outputs.len() {
            let faulted =
                self.outputs[slot].extract_if(.., |_, (_, stay)| matches!(stay, Stay::Faulted));
            for (id, (payload, _)) in faulted.collect::<Vec<_>>() {
                self.offer(plan, slot, Token { id, payload }, board);
            }
        }
    }

    fn receive(&mut self, plan: &Plan, slot: usize, token: Token, copies: u64, board: &mut Board) {
        let weight = copies * token.payload.weight();
        let arriving = std::iter::repeat_n(token, copies as usize);
        match plan.nodes[self.id].role {
            Role::Relay | Role::Action(_) => {
                let queue = &mut self.inputs[slot];
                self.empty_inputs -= usize::from(queue.is_empty());
                for token in arriving {
                    queue.insert(queue.partition_point(|earlier| earlier.id <= token.id), token);
                }
                return;
            }
            Role::Output(output) => board.results.extend(arriving.map(|token| (output, token))),
            Role::ActivityFinal => board.final_reached = true,
            Role::FlowFinal | Role::Initial | Role::Input(_) => {}
        }
        board.tokens -= weight;
    }

    fn announce(&mut self, plan: &Plan, board: &mut Board) {
        if self.announced || self.empty_inputs > 0 || self.inputs.is_empty() {
            return;
        }
        match &plan.nodes[self.id].role {
            Role::Relay => board.full_relays.push(self.id),
            Role::Action(action) if self.executions.free_slots(action) > 0 => {
                board.enabled.push(self.id)
            }
            _ => return,
        }
        self.announced = true;
    }
}
