//! What a snapshot holds, for people to look at.

use advm_model::plan::{Plan, Source};
use advm_protocol::{Value, Values};
use serde::Serialize;

use crate::{execution::ExecutionId, snapshot::Snapshot, token::Payload};

/// One token, or one running execution.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TokenView {
    /// The node that holds it.
    pub node: String,
    /// Its queue, as events name it. An execution has its node's name.
    pub queue: String,
    /// `input`, `output`, `stored`, `running` or `failed`.
    pub state: &'static str,
    /// A control token has none, and an execution has the values at its pins.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<Value>,
}

impl Snapshot {
    pub fn vars(&self) -> &Values {
        &self.activity.vars
    }

    pub fn executions(&self) -> impl Iterator<Item = (usize, ExecutionId)> {
        let nodes = self.nodes.iter();
        nodes.flat_map(|node| node.executions.open.values().map(|open| (node.id, open.id)))
    }

    /// By node. One that the plan doesn't have is left out.
    pub fn tokens<'a>(&'a self, plan: &'a Plan) -> impl Iterator<Item = TokenView> + 'a {
        let value = |payload: &Payload| {
            payload.value().ok().filter(|_| !matches!(payload, Payload::Control))
        };
        let view = |node: &str, queue: &str, state, value| TokenView {
            node: node.into(),
            queue: queue.into(),
            state,
            value,
        };
        let known = self.nodes.iter().filter_map(|saved| Some((saved, plan.nodes.get(saved.id)?)));
        let held = known.flat_map(move |(saved, node)| {
            let running = saved.executions.open.values().map(move |execution| {
                let pins = node.inputs.iter().zip(&execution.tokens);
                let named: Values = pins
                    .filter_map(|(pin, token)| Some((pin.name.clone()?, value(token)?)))
                    .collect();
                let shown = match &execution.tokens[..] {
                    [token] if node.is_choice() => value(token),
                    _ if named.is_empty() => None,
                    _ => serde_json::to_value(&named).ok().and_then(|it| it.try_into().ok()),
                };
                view(
                    &node.name,
                    &node.name,
                    if execution.faulted { "failed" } else { "running" },
                    shown,
                )
            });
            let waiting = saved
                .inputs
                .iter()
                .flat_map(|(slot, tokens)| tokens.iter().map(move |it| (slot, it)));
            let waiting = waiting.filter_map(move |(&slot, token)| {
                Some(view(
                    &node.name,
                    &node.inputs.get(slot)?.title,
                    "input",
                    value(&token.payload),
                ))
            });
            let offered = saved.outputs.iter().filter_map(move |(slot, token, _)| {
                let queue = plan.source_name(Source::Queue(*node.outputs.get(*slot)?));
                Some(view(&node.name, queue, "output", value(&token.payload)))
            });
            running.chain(waiting).chain(offered)
        });
        let stored = self.activity.stores.iter().filter_map(move |(&store, token)| {
            let name = &plan.nodes.get(store)?.name;
            Some(view(name, name, "stored", value(&token.payload)))
        });
        held.chain(stored)
    }
}
