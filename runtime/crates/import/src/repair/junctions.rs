//! Lines that meet need a merge only where their target would wait for them all.

use super::Repair;
use crate::drawing::{Arrow, Links, Role, ShapeId, ShapeKind};

impl Repair<'_> {
    pub(super) fn tidy_junctions(&mut self) {
        let mut links = self.drawing.links();
        let mut spliced = Vec::new();
        for id in self.junctions_downstream_first(&links) {
            let kind = match (&links.incoming[id][..], &links.outgoing[id][..]) {
                (_, []) => {
                    self.guess_at(id, "leads nowhere, so its flow ends there", "go on from it");
                    ShapeKind::FlowFinal
                }
                (incoming @ [_, ..], &[onward])
                    if self.can_skip(&self.drawing.arrows[onward], incoming.len()) =>
                {
                    let to = self.drawing.arrows[onward].to;
                    for &arrow in incoming {
                        self.drawing.arrows[arrow].to = to;
                    }
                    spliced.push(onward);
                    // In a ring of junctions, the target is still to come.
                    let moved = std::mem::take(&mut links.incoming[id]);
                    if self.drawing.shapes[to.shape].kind == ShapeKind::Junction {
                        links.incoming[to.shape].retain(|&arrow| arrow != onward);
                        links.incoming[to.shape].extend(moved);
                    }
                    ShapeKind::Gone
                }
                _ => ShapeKind::Merge,
            };
            self.drawing.shapes[id].kind = kind;
        }
        self.drawing.remove_arrows(spliced);
    }

    fn can_skip(&self, onward: &Arrow, arrivals: usize) -> bool {
        use ShapeKind::*;
        let target = &self.drawing.shapes[onward.to.shape].kind;
        let takes_many = matches!(target, Decision | Merge | Junction | Final | FlowFinal);
        let is_plain =
            onward.guard.is_none() && onward.interrupts.is_none() && onward.role == Role::Flow;
        is_plain && onward.from.shape != onward.to.shape && (takes_many || arrivals == 1)
    }

    /// In this order, an edge is moved once and not once for each junction of a chain.
    fn junctions_downstream_first(&self, links: &Links) -> Vec<ShapeId> {
        let mut is_open: Vec<_> =
            self.drawing.shapes.iter().map(|it| it.kind == ShapeKind::Junction).collect();
        let mut order = Vec::new();
        for first in 0..is_open.len() {
            let chain = order.len();
            let mut next = Some(first);
            while let Some(id) = next.filter(|&id| std::mem::take(&mut is_open[id])) {
                order.push(id);
                next = links.outgoing[id].first().map(|&arrow| self.drawing.arrows[arrow].to.shape);
            }
            order[chain..].reverse();
        }
        order
    }
}
