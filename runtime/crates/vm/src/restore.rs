//! Rebuilds an instance from its snapshot.

use std::collections::BTreeMap;

use advm_model::plan::{NodeId, Plan, PullEngineId};
use advm_protocol::Values;

use crate::{
    activity::Activity,
    element::Element,
    fit::fits,
    message::WaitReason,
    node::Node,
    outputs::Outputs,
    pull::engine::PullEngine,
    route::{Destination, route_token},
    segment::SavedWaitReason,
    snapshot::{SavedNode, Snapshot},
    token::Token,
    turn_context::{Suspended, TurnContext},
    variables::Variables,
};

pub struct Restored {
    pub activity: Activity,
    pub nodes: BTreeMap<NodeId, Node>,
    pub pull_engines: BTreeMap<PullEngineId, PullEngine>,
}

/// `None` if the snapshot doesn't fit the plan.
pub fn restore(
    plan: &Plan,
    snapshot: Snapshot,
    inputs: Values,
    turn: &mut TurnContext,
) -> Option<Restored> {
    if !fits(plan, &snapshot) {
        return None;
    }
    let Snapshot { activity: saved, outputs, mut signals, nodes } = snapshot;
    signals.count_anew();
    turn.variables = Variables::new(plan, inputs, saved.vars);
    turn.stores = saved.stores;
    turn.results = saved.results;
    turn.final_reached = saved.final_reached;
    turn.occupancy.changed.extend(0..plan.regions.len());
    let activity = Activity::with(saved.state, Outputs::restore(plan, outputs), signals);
    let mut restored = Restored { activity, nodes: BTreeMap::new(), pull_engines: BTreeMap::new() };
    for node in nodes {
        restored.add(plan, node, saved.join_faulted, turn)?;
    }
    let Restored { activity, pull_engines, .. } = &mut restored;
    if saved.join_faulted {
        activity.suspended.extend(pull_engines.keys().copied().map(Suspended::Pull));
    }
    activity.hears_signal = activity.signals.next(turn).is_some();
    Some(restored)
}

impl Restored {
    fn add(
        &mut self,
        plan: &Plan,
        saved: SavedNode,
        join_faulted: bool,
        turn: &mut TurnContext,
    ) -> Option<()> {
        let declared = plan.nodes.get(saved.id)?;
        let mut node = Node::new(plan, saved.id);
        node.armed = saved.armed;
        node.unread = saved.unread;
        node.offered = saved.offered;
        let mut faulted = false;
        for execution in saved.executions.open.into_values() {
            faulted |= execution.faulted;
            turn.moved.extend((execution.id.node != saved.id).then_some((execution.id, saved.id)));
            node.hold(execution, declared.action()?, turn);
        }
        turn.tokens += saved.executions.expansion.as_ref().map_or(0, |it| it.whole.weight());
        node.executions.expansion = saved.executions.expansion;
        for (slot, tokens) in saved.inputs {
            turn.tokens += tokens.iter().map(Token::weight).sum::<u64>();
            *node.inputs.get_mut(slot)? = tokens;
        }
        node.empty_inputs = node.inputs.iter().filter(|queue| queue.is_empty()).count();
        node.kept = saved.outputs.len();
        for (slot, token, reason) in saved.outputs {
            declared.outputs.get(slot).filter(|queue| **queue == token.id.origin)?;
            let reason = match reason {
                SavedWaitReason::PassesNoPath => WaitReason::PassesNoPath,
                SavedWaitReason::Faulted => WaitReason::Faulted,
                // Guards read only what the token carries, so they lead to the same entry as before.
                SavedWaitReason::AwaitsJoin => {
                    match route_token(plan, &token, turn).ok()?.destination {
                        Destination::Join(entry, _) => WaitReason::AwaitsJoin(entry),
                        Destination::Queues(_) => return None,
                    }
                }
            };
            if let WaitReason::AwaitsJoin(entry) = reason {
                let engine = self
                    .pull_engines
                    .entry(entry.engine)
                    .or_insert_with(|| PullEngine::new(plan, entry.engine));
                engine.restore(plan, entry, token.clone(), join_faulted);
            }
            faulted |= matches!(reason, WaitReason::Faulted);
            turn.tokens += token.weight();
            node.outputs[slot].insert(token.id, (token, reason));
        }
        node.announce(plan, turn);
        self.activity.suspended.extend(faulted.then_some(Suspended::Node(saved.id)));
        self.nodes.insert(saved.id, node);
        Some(())
    }
}
