//! A stable node and the queues that it owns.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use advm_model::plan::{Action, NodeId, Plan, Role};
use advm_protocol::Producer;

use crate::{
    clean_segments::{CleanSegments, Queue, place_of_execution},
    execution::{Execution, ExecutionId},
    executions::{Executions, Starts},
    message::{Message, PullMessage, WaitReason},
    push::push,
    token::{Payload, Token, TokenId},
    turn_context::TurnContext,
};

/// The state of one stable node. `dispatch` decides what each message does to it.
pub struct Node {
    pub(crate) id: NodeId,
    /// Oldest first.
    pub(crate) inputs: Vec<VecDeque<Token>>,
    pub(crate) outputs: Vec<OutputQueue>,
    pub(crate) executions: Executions,
    /// For an action without pins: whether it is to start.
    pub(crate) armed: bool,
    /// For an action fed by stores alone: by pin, the values put in that it hasn't run for.
    pub(crate) unread: BTreeMap<usize, u64>,
    pub(crate) empty_inputs: usize,
    /// How many tokens rest in its output queues.
    pub(crate) kept: usize,
    /// Whether the turn context already lists it as enabled.
    pub(crate) announced: bool,
    /// Whether the turn context lists it as holding something of its regions.
    pub(crate) occupied: bool,
    pub(crate) offered: u64,
    pub(crate) clean_segments: CleanSegments,
    /// What is left of a `Fire` or `Retry` that used up its slice. Never set between turns.
    pub(crate) postponed: Option<Box<Starts>>,
}

/// The tokens that no push engine could move.
pub(crate) type OutputQueue = BTreeMap<TokenId, (Token, WaitReason)>;

impl Node {
    /// Whether that execution waits for its completion.
    pub fn awaits(&self, id: ExecutionId) -> bool {
        let open = self.executions.open.get(&id.serial);
        open.is_some_and(|execution| execution.id == id && !execution.faulted)
    }

    /// The executions that wait for their completions.
    pub fn awaited(&self) -> impl Iterator<Item = ExecutionId> {
        let open = self.executions.open.values();
        open.filter(|execution| !execution.faulted).map(|execution| execution.id)
    }

    pub(crate) fn is_enabled(&self, action: &Action, turn: &TurnContext) -> bool {
        if self.executions.free_slots(action) == 0 {
            return false;
        }
        match &self.executions.expansion {
            Some(expansion) => expansion.has_more(),
            None if self.inputs.is_empty() => self.armed,
            None if self.inputs.len() == action.store_pins.len() && self.unread.is_empty() => false,
            None => self.is_supplied(action, turn),
        }
    }

    pub(crate) fn hold(&mut self, execution: Execution, action: &Action, turn: &mut TurnContext) {
        turn.running += 1;
        turn.tokens += execution.weight();
        if let Some(signal) = action.accepts().filter(|_| !execution.faulted) {
            turn.listeners
                .entry(signal.clone())
                .or_default()
                .insert(execution.id.serial, execution.id);
        }
        self.clean_segments.mark_dirty(Queue::Executions, place_of_execution(execution.id.serial));
        self.executions.open.insert(execution.id.serial, execution);
    }

    /// Whether every pin holds a token, or reads a store that has a value.
    pub(crate) fn is_supplied(&self, action: &Action, turn: &TurnContext) -> bool {
        self.empty_inputs == action.store_pins.len()
            && action.store_pins.iter().all(|(_, store)| turn.stores.contains_key(store))
    }

    /// Whether it has no state, so that a host may drop it and make a new one when needed.
    pub fn is_blank(&self) -> bool {
        !(self.holds_something() || self.announced || self.occupied)
    }

    pub(crate) fn holds_something(&self) -> bool {
        self.empty_inputs < self.inputs.len()
            || self.kept > 0
            || !self.executions.is_empty()
            || self.armed
            || !self.unread.is_empty()
    }

    /// Puts a new token into an output queue.
    pub(crate) fn yield_token(
        &mut self,
        plan: &Plan,
        slot: usize,
        age: u64,
        payload: Payload,
        producers: Option<Arc<[Producer]>>,
        turn: &mut TurnContext,
    ) {
        let id = self.next_id(plan, slot, age);
        let token = Token { id, payload, seen: turn.variables.seen(), producers };
        turn.tokens += token.weight();
        self.offer(plan, slot, token, turn);
    }

    /// Offers a token that only passes through this node. It keeps its age, and so its place among
    /// the others.
    pub(crate) fn pass_on(&mut self, plan: &Plan, token: Token, turn: &mut TurnContext) {
        let id = self.next_id(plan, 0, token.id.age);
        turn.tokens += token.weight();
        self.offer(plan, 0, Token { id, ..token }, turn);
    }

    pub(crate) fn take_oldest(&mut self, slot: usize, turn: &mut TurnContext) -> Option<Token> {
        let token = self.inputs[slot].pop_front()?;
        self.clean_segments.mark_dirty(Queue::Input(slot), token.id);
        self.empty_inputs += usize::from(self.inputs[slot].is_empty());
        turn.tokens -= token.weight();
        Some(token)
    }

    /// Lists the node in the turn context as enabled or ready to release, if it is. Also updates
    /// whether it keeps its regions entered.
    pub(crate) fn announce(&mut self, plan: &Plan, turn: &mut TurnContext) {
        self.note_occupancy(plan, turn);
        if self.announced {
            return;
        }
        match &plan.nodes[self.id].role {
            Role::Action(action) if self.is_enabled(action, turn) => turn.enabled.push(self.id),
            _ if self.empty_inputs > 0 => return,
            Role::Buffer { in_cycle: true } => turn.enabled.push(self.id),
            Role::Relay | Role::Buffer { .. } | Role::DataStore => {
                turn.full_relays.entry(plan.nodes[self.id].stage).or_default().push(self.id)
            }
            _ => return,
        }
        self.announced = true;
    }

    fn next_id(&mut self, plan: &Plan, slot: usize, age: u64) -> TokenId {
        self.offered += 1;
        TokenId { age, origin: plan.nodes[self.id].outputs[slot], serial: self.offered - 1 }
    }

    fn offer(&mut self, plan: &Plan, slot: usize, token: Token, turn: &mut TurnContext) {
        let queue = token.id.origin;
        if plan.output_queues[queue].has_push_engine {
            turn.messages.push(Message::Push(queue, token));
        } else if let Some(reason) = push(plan, queue, &token, turn) {
            // This queue has no push path, so `push` only found out which join the token waits for.
            self.keep(slot, token, reason, turn);
        }
    }

    /// Holds a token, and publishes it to the pull engine whose path it passes.
    pub(crate) fn keep(
        &mut self,
        slot: usize,
        token: Token,
        reason: WaitReason,
        turn: &mut TurnContext,
    ) {
        if let WaitReason::AwaitsJoin(entry) = reason {
            turn.messages.push(Message::Pull(
                entry.engine,
                PullMessage::Offer { entry, token: token.clone() },
            ));
        }
        self.kept += 1;
        self.clean_segments.mark_dirty(Queue::Output(slot), token.id);
        self.outputs[slot].insert(token.id, (token, reason));
    }

    pub(crate) fn offer_faulted_tokens(&mut self, plan: &Plan, turn: &mut TurnContext) {
        for slot in 0..self.outputs.len() {
            let faulted = self.outputs[slot]
                .extract_if(.., |_, (_, reason)| matches!(reason, WaitReason::Faulted));
            for (id, (token, _)) in faulted.collect::<Vec<_>>() {
                self.clean_segments.mark_dirty(Queue::Output(slot), id);
                self.kept -= 1;
                self.offer(plan, slot, token, turn);
            }
        }
    }

    pub(crate) fn receive(
        &mut self,
        plan: &Plan,
        slot: usize,
        token: Token,
        copies: u64,
        turn: &mut TurnContext,
    ) {
        let weight = copies * token.weight();
        let arriving = std::iter::repeat_n(token, copies as usize);
        match plan.nodes[self.id].role {
            Role::Relay | Role::Buffer { .. } | Role::DataStore | Role::Action(_) => {
                let queue = &mut self.inputs[slot];
                self.empty_inputs -= usize::from(queue.is_empty());
                for token in arriving {
                    self.clean_segments.mark_dirty(Queue::Input(slot), token.id);
                    queue.insert(queue.partition_point(|earlier| earlier.id <= token.id), token);
                }
                return;
            }
            Role::Output(output) => turn.results.extend(arriving.map(|token| (output, token))),
            // Of several copies, only one could win.
            Role::Gate { .. } => {
                turn.occupancy.at_gates.extend(arriving.take(1).map(|token| (self.id, token)))
            }
            Role::ActivityFinal => turn.final_reached = true,
            Role::FlowFinal | Role::Initial | Role::Input(_) => {}
        }
        turn.tokens -= weight;
    }

    /// Records whether the node keeps its regions entered. An action that only runs because a
    /// region is entered does not, and neither does a value in a data store.
    pub(crate) fn note_occupancy(&mut self, plan: &Plan, turn: &mut TurnContext) {
        let node = &plan.nodes[self.id];
        if node.regions.is_empty() || node.follows_regions {
            return;
        }
        let occupied = self.empty_inputs < self.inputs.len()
            || self.kept > 0
            || self.armed
            || !self.executions.is_empty()
            || !self.unread.is_empty()
                && node.action().is_some_and(|action| self.is_supplied(action, turn));
        if std::mem::replace(&mut self.occupied, occupied) == occupied {
            return;
        }
        for &region in &node.regions {
            let holders = turn.occupancy.holders.entry(region).or_default();
            if occupied {
                holders.insert(self.id)
            } else {
                holders.remove(&self.id)
            };
            turn.occupancy.changed.insert(region);
        }
    }
}
