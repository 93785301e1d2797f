//! Says which tokens rest where, and what they wait for.

use std::collections::{BTreeMap, HashMap};

use advm_model::{
    diagnostic::quoted_list,
    plan::{InputQueue, JoinEntry, Plan, PullEngineId, Source, Target},
};
use advm_protocol::StuckAt;

use crate::{message::WaitReason, node::Node, pull::engine::PullEngine, turn_context::TurnContext};

/// One entry for each node that holds tokens, in the order of declaration.
pub fn resting_tokens(
    plan: &Plan,
    nodes: &[&Node],
    turn: &TurnContext,
    engines: &HashMap<PullEngineId, &PullEngine>,
) -> Vec<StuckAt> {
    let mut report = Report { plan, turn, engines, joins: HashMap::new(), pin_sources: None };
    let mut nodes = nodes.to_vec();
    nodes.sort_by_key(|node| node.id);
    // All relays of a fork have its name.
    let mut places = HashMap::new();
    let mut entries: Vec<(&str, Vec<String>)> = Vec::new();
    for node in nodes {
        let name = &*plan.nodes[node.id].name;
        for reason in report.at_inputs(node).into_iter().chain(report.at_outputs(node)) {
            let place = *places.entry(name).or_insert(entries.len());
            entries.resize(entries.len().max(place + 1), (name, Vec::new()));
            entries[place].1.push(reason);
        }
    }
    let join =
        |(node, reasons): (&str, Vec<String>)| StuckAt::new(&plan.name, node, reasons.join("; "));
    entries.into_iter().map(join).collect()
}

struct Report<'a> {
    plan: &'a Plan,
    turn: &'a TurnContext,
    engines: &'a HashMap<PullEngineId, &'a PullEngine>,
    /// This and `pin_sources` are caches, because a join or action may have thousands of edges.
    joins: HashMap<(PullEngineId, usize), String>,
    pin_sources: Option<HashMap<InputQueue, Source>>,
}

impl Report<'_> {
    fn at_inputs(&mut self, node: &Node) -> Option<String> {
        let plan = self.plan;
        let count = node.inputs.iter().map(|queue| queue.len()).sum();
        if count == 0 {
            return None;
        }
        let sources = self.pin_sources.get_or_insert_with(|| plan.pin_sources());
        let empty =
            (0..node.inputs.len()).filter(|&slot| match plan.nodes[node.id].inputs[slot].store {
                Some(store) => !self.turn.stores.contains_key(&store),
                None => node.inputs[slot].is_empty(),
            });
        let edges = empty.map(|slot| InputQueue { node: node.id, slot }).filter_map(|queue| {
            Some(format!(
                "{} -> {}",
                plan.source_name(*sources.get(&queue)?),
                plan.target_name(Target::Queue(queue))
            ))
        });
        Some(match quoted_list(edges).as_str() {
            "none" => format!("{} waiting for the running execution to end", tokens(count)),
            edges => format!(
                "{} waiting for the action to start, which needs a token on {edges}",
                tokens(count)
            ),
        })
    }

    fn at_outputs(&mut self, node: &Node) -> Vec<String> {
        let mut counts = BTreeMap::new();
        for (queue, &id) in node.outputs.iter().zip(&self.plan.nodes[node.id].outputs) {
            for (_, reason) in queue.values() {
                let reason = match reason {
                    WaitReason::AwaitsJoin(entry) => self.awaited_by(*entry),
                    WaitReason::Faulted => "held by a fault".to_owned(),
                    WaitReason::PassesNoPath => format!(
                        "with no path from `{}` to pass",
                        self.plan.source_name(Source::Queue(id))
                    ),
                };
                *counts.entry(reason).or_insert(0) += 1;
            }
        }
        counts.into_iter().map(|(reason, count)| format!("{} {reason}", tokens(count))).collect()
    }

    fn awaited_by(&mut self, JoinEntry { engine, term, .. }: JoinEntry) -> String {
        let plan = self.plan;
        let describe = || {
            let criterion = &plan.pull_engines[engine].terms[term];
            let join = &plan.controls[criterion.control];
            let empty = self
                .engines
                .get(&engine)
                .map(|engine| engine.empty_operands(term))
                .unwrap_or_default();
            let specification = criterion.and.as_ref().and_then(|and| and.specification.as_ref());
            let need = match specification {
                _ if !empty.is_empty() => {
                    let sources = empty.iter().map(|&operand| {
                        plan.source_name(plan.edges[join.incoming[operand]].source)
                    });
                    format!("a token from {}", quoted_list(sources))
                }
                Some(specification) => {
                    format!("a combination that meets `{specification}` and passes a path after it")
                }
                None => "a combination that passes a path after it".to_owned(),
            };
            format!("waiting at the join `{}` for {need}", join.name)
        };
        self.joins.entry((engine, term)).or_insert_with(describe).clone()
    }
}

pub(crate) fn tokens(count: usize) -> String {
    if count == 1 { "1 token".to_owned() } else { format!("{count} tokens") }
}
