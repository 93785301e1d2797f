//! The push engine (section V.C).

use advm_model::plan::{Plan, QueueId, Source};
use advm_protocol::Fault;

use crate::{
    element::Element,
    message::{Message, NodeMessage, WaitReason},
    route::{Destination, route_token},
    token::Token,
    turn_context::{Faulted, PathTaken, Suspended, TurnContext, too_many_tokens},
};

/// Moves each token of one output queue along all push paths that it passes (section V.C).
pub struct PushEngine {
    queue: QueueId,
}

impl Element for PushEngine {
    type Message = Token;

    fn new(_: &Plan, queue: QueueId) -> Self {
        Self { queue }
    }

    fn handle(&mut self, plan: &Plan, token: Token, turn: &mut TurnContext) {
        turn.work.start();
        if turn.work.is_slice_used_up() {
            turn.deferred.push_back(Message::Push(self.queue, token));
        } else if let Some(reason) = push(plan, self.queue, &token, turn) {
            let queue = &plan.output_queues[self.queue];
            turn.messages.push(Message::Node(
                queue.node,
                NodeMessage::Keep { slot: queue.slot, token, reason },
            ));
        }
        turn.work.stop();
    }
}

/// Delivers `token` along the push paths that it passes. If there are none, says why it stays.
pub(crate) fn push(
    plan: &Plan,
    queue: QueueId,
    token: &Token,
    turn: &mut TurnContext,
) -> Option<WaitReason> {
    let suspend = |fault: Fault, turn: &mut TurnContext| {
        turn.faults.push(Faulted {
            order: token.id,
            element: Suspended::Node(plan.output_queues[queue].node),
            fault,
        });
        Some(WaitReason::Faulted)
    };
    let route = match route_token(plan, token, turn) {
        Ok(route) => route,
        Err(fault) => return suspend(fault, turn),
    };
    let targets = match &route.destination {
        Destination::Queues(targets) if targets.is_empty() => {
            return Some(WaitReason::PassesNoPath);
        }
        Destination::Queues(targets) => targets,
        Destination::Join(entry, _) => return Some(WaitReason::AwaitsJoin(*entry)),
    };
    let copies = targets.iter().map(|(_, copies, _)| *copies).fold(0, u64::saturating_add);
    let added = (copies - 1).saturating_mul(token.payload.weight());
    if added > 0 && !turn.has_room_for(added) {
        return suspend(too_many_tokens(plan, Some(plan.node_name(Source::Queue(queue)))), turn);
    }
    turn.tokens -= token.weight();
    for &(target, copies, trail) in targets {
        turn.record_move(plan, token.id, target, || PathTaken {
            from: vec![queue],
            guards: route.guards(trail),
            joins: Vec::new(),
            producers: token.producers().to_vec(),
        });
        turn.deliver(plan, target, token.clone(), copies);
    }
    None
}
