use advm_protocol::Fault;

use super::{
    Element, Message, TurnContext,
    board::{Faulted, Journey, Suspended, too_many_tokens},
    node::NodeMessage,
    route::{Destination, route_token},
    token::Token,
};
use advm_model::plan::{JoinEntry, Plan, QueueId, Source};

/// Moves each token of one output queue along all push paths that it passes (section V.C).
pub struct PushEngine {
    queue: QueueId,
}

/// Why a token stays in its output queue.
#[derive(Clone, Copy, Debug)]
pub enum Stay {
    PassesNoPath,
    AwaitsJoin(JoinEntry),
    Faulted,
}

impl Element for PushEngine {
    type Message = Token;

    fn new(_: &Plan, queue: QueueId) -> Self {
        Self { queue }
    }

    fn handle(&mut self, plan: &Plan, token: Token, board: &mut TurnContext) {
        board.work.start();
        if board.work.is_slice_used_up() {
            board.deferred.push_back(Message::Push(self.queue, token));
        } else if let Some(stay) = push(plan, self.queue, &token, board) {
            let queue = &plan.output_queues[self.queue];
            board.messages.push(Message::Node(
                queue.node,
                NodeMessage::Keep { slot: queue.slot, token, stay },
            ));
        }
        board.work.stop();
    }
}

/// Delivers `token` along the push paths that it passes. If there are none, says why it stays.
pub(super) fn push(
    plan: &Plan,
    queue: QueueId,
    token: &Token,
    board: &mut TurnContext,
) -> Option<Stay> {
    let suspend = |fault: Fault, board: &mut TurnContext| {
        board.faults.push(Faulted {
            order: token.id,
            part: Suspended::Node(plan.output_queues[queue].node),
            fault,
        });
        Some(Stay::Faulted)
    };
    let route = match route_token(plan, token, board) {
        Ok(route) => route,
        Err(fault) => return suspend(fault, board),
    };
    let targets = match &route.destination {
        Destination::Queues(targets) if targets.is_empty() => return Some(Stay::PassesNoPath),
        Destination::Queues(targets) => targets,
        Destination::Join(entry, _) => return Some(Stay::AwaitsJoin(*entry)),
    };
    let copies = targets.iter().map(|(_, copies, _)| *copies).fold(0, u64::saturating_add);
    let added = (copies - 1).saturating_mul(token.payload.weight());
    if added > 0 && !board.has_room_for(added) {
        return suspend(too_many_tokens(plan, Some(plan.node_name(Source::Queue(queue)))), board);
    }
    board.tokens -= token.weight();
    for &(target, copies, trail) in targets {
        board.record_move(plan, token.id, target, || Journey {
            from: vec![queue],
            guards: route.guards(trail),
            joins: Vec::new(),
            producers: token.producers().to_vec(),
        });
        board.deliver(plan, target, token.clone(), copies);
    }
    None
}
