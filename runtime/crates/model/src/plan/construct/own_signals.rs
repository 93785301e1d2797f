//! Warns of a signal that an instance sends to itself and can never take.

use std::collections::HashSet;

use super::factory::{ActivityFactory, Place};
use crate::native::{NodeKind, RECEIVER_PIN};

pub(super) fn check_own_signals(factory: &mut ActivityFactory<'_>) {
    let nodes = &factory.activity.nodes;
    let accepted: HashSet<_> = (nodes.iter())
        .filter_map(|node| match &node.kind {
            NodeKind::Accept { signal } => Some(signal),
            _ => None,
        })
        .collect();
    for node in nodes.iter().filter(|_| factory.all_edges_known) {
        let NodeKind::Send { signal } = &node.kind else { continue };
        let Some(&(Place::Stable(id), _)) = factory.nodes.get(node.name.text.as_str()) else {
            continue;
        };
        let mut pins = factory.plan.nodes[id].inputs.iter();
        if accepted.contains(signal) || pins.any(|pin| pin.name.as_deref() == Some(RECEIVER_PIN)) {
            continue;
        }
        let suggestion = factory.findings.suggestion(signal, accepted.iter().map(|it| it.as_str()));
        let message = format!(
            "`{}` sends `{signal}` to its own instance, where no `accept` takes it{suggestion}",
            node.name
        );
        let help = format!("lead another instance's id to `{}.to`, or add an `accept`", node.name);
        factory.findings.warn("no_accept", node.name.span, message, help);
    }
}
