//! The nodes that hand tokens on without acting: relays, buffers and data stores.

use super::{
    Message, Node, TurnContext,
    board::Journey,
    node::NodeMessage,
    token::{Payload, Token, TokenId},
};
use advm_model::plan::{Action, InputQueue, NodeId, Plan, Role, Target};

impl Node {
    /// All tokens of this wave have come, so they can go on in their order.
    pub(super) fn release(&mut self, plan: &Plan, board: &mut TurnContext) {
        let mut stored = 0;
        while let Some(token) = self.take_oldest(0, board) {
            match plan.nodes[self.id].role {
                Role::DataStore => {
                    board.stores.insert(self.id, token);
                    stored += 1;
                }
                Role::Buffer { .. } => {
                    self.yield_token(plan, 0, token.id.age, token.payload, token.producers, board)
                }
                _ => self.pass_on(plan, token, board),
            }
        }
        if stored > 0 {
            self.tell_readers(plan, stored, board);
        }
    }

    /// A buffer on a cycle takes a round, and a step, for its tokens.
    pub(super) fn release_late(
        &mut self,
        plan: &Plan,
        tick: u64,
        round: u64,
        board: &mut TurnContext,
    ) {
        for _ in 0..self.inputs[0].partition_point(|token| token.id.age < round) {
            if let Some(token) = self.take_oldest(0, board) {
                board.started += 1;
                self.yield_token(plan, 0, tick, token.payload, token.producers, board);
            }
        }
    }

    pub(super) fn tell_readers(&self, plan: &Plan, values: u64, board: &mut TurnContext) {
        for &queue in &plan.nodes[self.id].outputs {
            if let Some(Target::Queue(InputQueue { node, slot })) = plan.target_of(queue) {
                board.messages.push(Message::Node(node, NodeMessage::Stored { slot, values }));
            }
        }
    }

    pub(super) fn note_stored(&mut self, plan: &Plan, slot: usize, values: u64) {
        if values == 0 {
            self.unread.remove(&slot);
        } else if plan.nodes[self.id].is_fed_by_stores_alone() {
            *self.unread.entry(slot).or_default() += values;
        }
    }

    /// Whether every pin holds a token, or reads a store that has a value.
    pub(super) fn is_supplied(&self, action: &Action, board: &TurnContext) -> bool {
        self.empty_inputs == action.store_pins.len()
            && action.store_pins.iter().all(|(_, store)| board.stores.contains_key(store))
    }

    /// A copy for the pin `slot`, which events show as a move at `tick`.
    pub(super) fn read_store(
        &self,
        plan: &Plan,
        (slot, store): (usize, NodeId),
        tick: u64,
        board: &mut TurnContext,
    ) -> Option<Payload> {
        let token: Token = board.stores.get(&store)?.clone();
        let (cause, pin) =
            (TokenId { age: tick, ..TokenId::default() }, InputQueue { node: self.id, slot });
        board.record_move(plan, cause, pin, || Journey {
            from: plan.nodes[store].outputs.iter().copied().take(1).collect(),
            producers: token.producers().to_vec(),
            ..Journey::default()
        });
        Some(token.payload)
    }
}
