//! Hands each message of a stable node to the rule that deals with it.

use std::collections::{BTreeMap, VecDeque};

use advm_model::plan::{NodeId, Plan, Role};

use crate::{
    action::{
        finish::finish,
        start::{fire, resume, retry_executions},
    },
    buffers::{note_stored, release, release_late},
    clean_segments::{CleanSegments, Queue},
    element::Element,
    executions::Executions,
    message::NodeMessage,
    node::{Node, OutputQueue},
    regions::{clear, stop},
    turn_context::TurnContext,
};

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
            clean_segments: CleanSegments::default(),
            postponed: None,
        }
    }

    fn handle(&mut self, plan: &Plan, message: NodeMessage, turn: &mut TurnContext) {
        turn.work.start();
        match message {
            NodeMessage::Start { tick, payload } => {
                self.yield_token(plan, 0, tick, payload, None, turn)
            }
            NodeMessage::Arm => self.armed = true,
            NodeMessage::Disarm { tick, region } => stop(self, plan, tick, region, turn),
            NodeMessage::Clear { tick, region } => clear(self, plan, tick, region, turn),
            NodeMessage::Pass(token) => self.pass_on(plan, token, turn),
            NodeMessage::Deliver { slot, token, copies } => {
                self.receive(plan, slot, token, copies, turn)
            }
            NodeMessage::Stored { slot, values } => note_stored(self, plan, slot, values),
            NodeMessage::Keep { slot, token, reason } => self.keep(slot, token, reason, turn),
            NodeMessage::Take { slot, id } => {
                if let Some((token, _)) = self.outputs[slot].remove(&id) {
                    self.clean_segments.mark_dirty(Queue::Output(slot), id);
                    turn.tokens -= token.weight();
                    self.kept -= 1;
                }
            }
            NodeMessage::Release => {
                release(self, plan, turn);
                self.announced = false;
            }
            NodeMessage::Fire { tick, round } => {
                match plan.nodes[self.id].role {
                    Role::Buffer { .. } => release_late(self, plan, tick, round, turn),
                    _ => fire(self, plan, tick, round, turn),
                }
                self.announced = false;
            }
            NodeMessage::Finish { tick, serial, completion } => {
                finish(self, plan, tick, serial, completion, turn)
            }
            NodeMessage::Retry { tick } => {
                self.offer_faulted_tokens(plan, turn);
                retry_executions(self, plan, tick, turn);
            }
            NodeMessage::Resume => resume(self, plan, turn),
        }
        if self.postponed.is_none() {
            self.announce(plan, turn);
        }
        turn.work.stop();
    }
}
