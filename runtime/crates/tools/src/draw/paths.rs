//! Which edges lie on push paths, and which on pull paths.

use advm_model::plan::{ControlKind, Plan, Source, Target};

#[derive(Clone, Copy, Default)]
pub(super) struct Engines {
    pub push: bool,
    pub pull: bool,
}

impl Engines {
    const WITHOUT_JOIN: Self = Self { push: true, pull: false };
    const WITH_JOIN: Self = Self { push: false, pull: true };

    pub fn or(self, other: Self) -> Self {
        Self { push: self.push || other.push, pull: self.pull || other.pull }
    }
}

/// The kinds of path that each edge lies on. A plan's first edges are its activity's, in order.
pub(super) fn of_edges(plan: &Plan) -> Vec<Engines> {
    // For each control node, whether the paths up to it (`behind`) and on from it (`ahead`) have a
    // join.
    let mut behind = vec![Engines::default(); plan.controls.len()];
    let mut ahead = behind.clone();
    let before = |edge: usize, behind: &[Engines]| match plan.edges[edge].source {
        Source::Control(control) => behind[control],
        Source::Queue(_) => Engines::WITHOUT_JOIN,
    };
    let after = |edge: usize, ahead: &[Engines]| {
        plan.edges[edge].target.control().map_or(Engines::WITHOUT_JOIN, |control| ahead[control])
    };
    let through = |id: usize, parts: &mut dyn Iterator<Item = Engines>| match plan.controls[id].kind
    {
        ControlKind::Join => Engines::WITH_JOIN,
        _ => parts.fold(Engines::default(), Engines::or),
    };
    let order = plan.controls_in_order();
    for &id in &order {
        let mut parts = plan.controls[id].incoming.iter().map(|&edge| before(edge, &behind));
        behind[id] = through(id, &mut parts);
    }
    for &id in order.iter().rev() {
        let mut parts = plan.controls[id].outgoing.iter().map(|&edge| after(edge, &ahead));
        ahead[id] = through(id, &mut parts);
    }
    let mut engines = vec![Engines::default(); plan.edges.len()];
    // Go backwards, so that the second half of a split edge is known before its first half, which
    // stands for the whole edge in the picture.
    for (id, edge) in plan.edges.iter().enumerate().rev() {
        let before = before(id, &behind);
        let after = after(id, &ahead);
        let moves_tokens = plan.store_at(edge.source).is_none();
        engines[id] = Engines {
            push: moves_tokens && before.push && after.push,
            pull: before.pull || after.pull,
        };
        if let Target::Queue(pin) = edge.target
            && plan.nodes[pin.node].is_invisible()
            && let Some(rest) = plan.output_queues[plan.nodes[pin.node].outputs[0]].edge
        {
            engines[id] = engines[id].or(engines[rest]);
        }
    }
    engines
}
