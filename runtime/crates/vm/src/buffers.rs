//! The nodes that hand tokens on without acting: relays, buffers and data stores.

use advm_model::plan::{InputQueue, NodeId, Plan, Role, Target};

use crate::{
    message::{Message, NodeMessage},
    node::Node,
    token::{Payload, Token, TokenId},
    turn_context::{PathTaken, TurnContext},
};

/// Hands on all tokens, oldest first. It runs after a wave, when no older token can still arrive.
pub(crate) fn release(node: &mut Node, plan: &Plan, turn: &mut TurnContext) {
    let mut stored = 0;
    while let Some(token) = node.take_oldest(0, turn) {
        match plan.nodes[node.id].role {
            Role::DataStore => {
                turn.stores.insert(node.id, token);
                stored += 1;
            }
            Role::Buffer { .. } => {
                node.yield_token(plan, 0, token.id.age, token.payload, token.producers, turn)
            }
            _ => node.pass_on(plan, token, turn),
        }
    }
    if stored > 0 {
        tell_readers(node, plan, stored, turn);
    }
}

/// Releases a buffer that lies on a cycle. It takes a round and counts steps as an action does, so
/// that an endless cycle still ends its turn.
pub(crate) fn release_late(
    node: &mut Node,
    plan: &Plan,
    tick: u64,
    round: u64,
    turn: &mut TurnContext,
) {
    for _ in 0..node.inputs[0].partition_point(|token| token.id.age < round) {
        if let Some(token) = node.take_oldest(0, turn) {
            turn.started += 1;
            node.yield_token(plan, 0, tick, token.payload, token.producers, turn);
        }
    }
}

pub(crate) fn tell_readers(node: &Node, plan: &Plan, values: u64, turn: &mut TurnContext) {
    for &queue in &plan.nodes[node.id].outputs {
        if let Some(Target::Queue(InputQueue { node, slot })) = plan.target_of(queue) {
            turn.messages.push(Message::Node(node, NodeMessage::Stored { slot, values }));
        }
    }
}

pub(crate) fn note_stored(node: &mut Node, plan: &Plan, slot: usize, values: u64) {
    if values == 0 {
        node.unread.remove(&slot);
    } else if plan.nodes[node.id].is_fed_by_stores_alone() {
        *node.unread.entry(slot).or_default() += values;
    }
}

/// Copies a data store's value for the pin `slot`. Events show that as a move at `tick`.
pub(crate) fn read_store(
    node: &Node,
    plan: &Plan,
    (slot, store): (usize, NodeId),
    tick: u64,
    turn: &mut TurnContext,
) -> Option<Payload> {
    let token: Token = turn.stores.get(&store)?.clone();
    let cause = TokenId { age: tick, ..TokenId::default() };
    let pin = InputQueue { node: node.id, slot };
    turn.record_move(plan, cause, pin, || PathTaken {
        from: plan.nodes[store].outputs.iter().copied().take(1).collect(),
        producers: token.producers().to_vec(),
        ..PathTaken::default()
    });
    Some(token.payload)
}
