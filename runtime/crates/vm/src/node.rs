//! A stable node and the queues that it owns.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use advm_protocol::Producer;

use super::{
    Element, Message, TurnContext,
    action::{Completion, Executions, Starts},
    pull::PullMessage,
    push::{Stay, push},
    seals::{Queue, Seals},
    token::{Payload, Token, TokenId},
};
use advm_model::plan::{NodeId, Plan, RegionId, Role};

pub struct Node {
    pub(super) id: NodeId,
    /// Oldest first.
    pub(super) inputs: Vec<VecDeque<Token>>,
    pub(super) outputs: Vec<OutputQueue>,
    pub(super) executions: Executions,
    /// For an action without pins: whether it is to start.
    pub(super) armed: bool,
    /// For an action fed by stores alone: by pin, the values put in that it hasn't run for.
    pub(super) unread: BTreeMap<usize, u64>,
    pub(super) empty_inputs: usize,
    /// How many tokens rest in its output queues.
    pub(super) kept: usize,
    /// Whether the board already lists it as enabled.
    pub(super) announced: bool,
    /// Whether the board lists it as holding something of its regions.
    pub(super) occupied: bool,
    pub(super) offered: u64,
    pub(super) seals: Seals,
    /// What is left of a `Fire` or `Retry` that used up its slice. Never set between turns.
    pub(super) postponed: Option<Box<Starts>>,
}

/// The tokens that no push engine could move.
pub(super) type OutputQueue = BTreeMap<TokenId, (Token, Stay)>;

pub enum NodeMessage {
    /// To an input parameter or initial node.
    Start {
        tick: u64,
        payload: Payload,
    },
    /// To an action without pins, at the start or when its regions are entered.
    Arm,
    /// To such an action, when one of its regions is left.
    Disarm {
        tick: u64,
        region: RegionId,
    },
    /// To a node in a region that is interrupted.
    Clear {
        tick: u64,
        region: RegionId,
    },
    /// To a gate, with the token that has won.
    Pass(Token),
    Deliver {
        slot: usize,
        token: Token,
        copies: u64,
    },
    /// From a data store: so many values were put in. With none, it was emptied.
    Stored {
        slot: usize,
        values: u64,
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
    /// To a relay, buffer or data store.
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
        verdict: Completion,
    },
    /// The faulted executions get the ticks from `tick` on.
    Retry {
        tick: u64,
    },
    /// From an action to itself: go on with the executions that it has postponed.
    Resume,
}

impl Element for Node {
    type Message = NodeMessage;

    fn new(plan: &Plan, id: NodeId) -> Self {
        let node = &plan.nodes[id];
        Self {
            id,
            inputs: node.inputs.iter().map(|_| VecDeque::new()).collect(),
            outputs: node.outputs.iter().map(|_| OutputQueue::new()).collect(),
            executions: Executions::default(),
            armed: false,
            unread: BTreeMap::new(),
            empty_inputs: node.inputs.len(),
            kept: 0,
            announced: false,
            occupied: false,
            offered: 0,
            seals: Seals::default(),
            postponed: None,
        }
    }

    fn handle(&mut self, plan: &Plan, message: NodeMessage, board: &mut TurnContext) {
        board.work.start();
        match message {
            NodeMessage::Start { tick, payload } => {
                self.yield_token(plan, 0, tick, payload, None, board)
            }
            NodeMessage::Arm => self.armed = true,
            NodeMessage::Disarm { tick, region } => self.stop(plan, tick, region, board),
            NodeMessage::Clear { tick, region } => self.clear(plan, tick, region, board),
            NodeMessage::Pass(token) => self.pass_on(plan, token, board),
            NodeMessage::Deliver { slot, token, copies } => {
                self.receive(plan, slot, token, copies, board)
            }
            NodeMessage::Stored { slot, values } => self.note_stored(plan, slot, values),
            NodeMessage::Keep { slot, token, stay } => self.keep(slot, token, stay, board),
            NodeMessage::Take { slot, id } => {
                if let Some((token, _)) = self.outputs[slot].remove(&id) {
                    self.seals.break_at(Queue::Output(slot), id);
                    board.tokens -= token.weight();
                    self.kept -= 1;
                }
            }
            NodeMessage::Release => {
                self.release(plan, board);
                self.announced = false;
            }
            NodeMessage::Fire { tick, round } => {
                match plan.nodes[self.id].role {
                    Role::Buffer { .. } => self.release_late(plan, tick, round, board),
                    _ => self.fire(plan, tick, round, board),
                }
                self.announced = false;
            }
            NodeMessage::Finish { tick, serial, verdict } => {
                self.finish(plan, tick, serial, verdict, board)
            }
            NodeMessage::Retry { tick } => {
                self.offer_faulted_tokens(plan, board);
                self.retry_executions(plan, tick, board);
            }
            NodeMessage::Resume => self.resume(plan, board),
        }
        if self.postponed.is_none() {
            self.announce(plan, board);
        }
        board.work.stop();
    }
}

impl Node {
    /// Whether a new one would do as well.
    pub fn is_blank(&self) -> bool {
        !(self.holds_something() || self.announced || self.occupied)
    }

    pub(super) fn holds_something(&self) -> bool {
        self.empty_inputs < self.inputs.len()
            || self.kept > 0
            || !self.executions.is_empty()
            || self.armed
            || !self.unread.is_empty()
    }

    /// Puts a new token into an output queue.
    pub(super) fn yield_token(
        &mut self,
        plan: &Plan,
        slot: usize,
        age: u64,
        payload: Payload,
        producers: Option<Arc<[Producer]>>,
        board: &mut TurnContext,
    ) {
        let id = self.next_id(plan, slot, age);
        let token = Token { id, payload, seen: board.context.seen(), producers };
        board.tokens += token.weight();
        self.offer(plan, slot, token, board);
    }

    /// Lets a token go on along the path that it came by, as old as it was.
    pub(super) fn pass_on(&mut self, plan: &Plan, token: Token, board: &mut TurnContext) {
        let id = self.next_id(plan, 0, token.id.age);
        board.tokens += token.weight();
        self.offer(plan, 0, Token { id, ..token }, board);
    }

    pub(super) fn take_oldest(&mut self, slot: usize, board: &mut TurnContext) -> Option<Token> {
        let token = self.inputs[slot].pop_front()?;
        self.seals.break_at(Queue::Input(slot), token.id);
        self.empty_inputs += usize::from(self.inputs[slot].is_empty());
        board.tokens -= token.weight();
        Some(token)
    }

    /// Tells the board what it can do next, and whether it holds anything.
    pub(super) fn announce(&mut self, plan: &Plan, board: &mut TurnContext) {
        self.note_occupancy(plan, board);
        if self.announced {
            return;
        }
        match &plan.nodes[self.id].role {
            Role::Action(action) if self.is_enabled(action, board) => board.enabled.push(self.id),
            _ if self.empty_inputs > 0 => return,
            Role::Buffer { in_cycle: true } => board.enabled.push(self.id),
            Role::Relay | Role::Buffer { .. } | Role::DataStore => {
                board.full_relays.entry(plan.nodes[self.id].stage).or_default().push(self.id)
            }
            _ => return,
        }
        self.announced = true;
    }

    fn next_id(&mut self, plan: &Plan, slot: usize, age: u64) -> TokenId {
        self.offered += 1;
        TokenId { age, origin: plan.nodes[self.id].outputs[slot], serial: self.offered - 1 }
    }

    fn offer(&mut self, plan: &Plan, slot: usize, token: Token, board: &mut TurnContext) {
        let queue = token.id.origin;
        if plan.output_queues[queue].has_push_engine {
            board.messages.push(Message::Push(queue, token));
        } else if let Some(stay) = push(plan, queue, &token, board) {
            // With no push path, that only found the subscriber.
            self.keep(slot, token, stay, board);
        }
    }

    /// Holds a token, and publishes it to the pull engine whose path it passes.
    fn keep(&mut self, slot: usize, token: Token, stay: Stay, board: &mut TurnContext) {
        if let Stay::AwaitsJoin(entry) = stay {
            board.messages.push(Message::Pull(
                entry.engine,
                PullMessage::Offer { entry, token: token.clone() },
            ));
        }
        self.kept += 1;
        self.seals.break_at(Queue::Output(slot), token.id);
        self.outputs[slot].insert(token.id, (token, stay));
    }

    fn offer_faulted_tokens(&mut self, plan: &Plan, board: &mut TurnContext) {
        for slot in 0..self.outputs.len() {
            let faulted =
                self.outputs[slot].extract_if(.., |_, (_, stay)| matches!(stay, Stay::Faulted));
            for (id, (token, _)) in faulted.collect::<Vec<_>>() {
                self.seals.break_at(Queue::Output(slot), id);
                self.kept -= 1;
                self.offer(plan, slot, token, board);
            }
        }
    }

    fn receive(
        &mut self,
        plan: &Plan,
        slot: usize,
        token: Token,
        copies: u64,
        board: &mut TurnContext,
    ) {
        let weight = copies * token.weight();
        let arriving = std::iter::repeat_n(token, copies as usize);
        match plan.nodes[self.id].role {
            Role::Relay | Role::Buffer { .. } | Role::DataStore | Role::Action(_) => {
                let queue = &mut self.inputs[slot];
                self.empty_inputs -= usize::from(queue.is_empty());
                for token in arriving {
                    self.seals.break_at(Queue::Input(slot), token.id);
                    queue.insert(queue.partition_point(|earlier| earlier.id <= token.id), token);
                }
                return;
            }
            Role::Output(output) => board.results.extend(arriving.map(|token| (output, token))),
            // Of several copies, only one could win.
            Role::Gate { .. } => {
                board.occupancy.at_gates.extend(arriving.take(1).map(|token| (self.id, token)))
            }
            Role::ActivityFinal => board.final_reached = true,
            Role::FlowFinal | Role::Initial | Role::Input(_) => {}
        }
        board.tokens -= weight;
    }
}
