//! An interrupting edge must leave its region, and a region without one does nothing.

use std::collections::HashMap;

use super::context::Repair;
use crate::{drawing::ShapeKind, quoting::mention};

pub(super) fn settle_regions(repair: &mut Repair<'_>) {
    let mut is_interrupted = vec![false; repair.drawing.regions.len()];
    // If two edges disagree on whether a shape lies in a region, the first one wins.
    let mut placed = HashMap::new();
    for index in 0..repair.drawing.arrows.len() {
        let arrow = &mut repair.drawing.arrows[index];
        let Some(region) = arrow.interrupts else { continue };
        let from = arrow.from.shape;
        let to = arrow.to.shape;
        let shapes = &mut repair.drawing.shapes;
        let is_contrary =
            placed.get(&(from, region)) == Some(&false) || placed.get(&(to, region)) == Some(&true);
        if from == to || is_contrary || matches!(shapes[from].kind, ShapeKind::Parameter { .. }) {
            arrow.interrupts = None;
            repair.guess_at(from, "has an interrupting edge that doesn't leave its region, and is read as a plain one", "lead it out of the region");
            continue;
        }
        placed.extend([((from, region), true), ((to, region), false)]);
        is_interrupted[region] = true;
        if !shapes[from].regions.contains(&region) {
            shapes[from].regions.push(region);
            repair.guess_at(
                from,
                "interrupts a region, so it is read as lying in it",
                "move it in",
            );
        }
        if repair.drawing.shapes[to].regions.contains(&region) {
            repair.drawing.shapes[to].regions.retain(|it| *it != region);
            repair.guess_at(
                to,
                "follows a region's interruption, so it is read as lying outside it",
                "move it out",
            );
        }
    }
    interrupt_by_listeners(repair, &mut is_interrupted);

    let mut is_reported = is_interrupted.clone();
    for shape in &mut repair.drawing.shapes {
        for region in shape.regions.extract_if(.., |region| !is_interrupted[*region]) {
            if !std::mem::replace(&mut is_reported[region], true) {
                let region = &repair.drawing.regions[region];
                let message = format!(
                    "no edge interrupts {}, so it is left out",
                    mention("region", &region.title)
                );
                repair.findings.warn(
                    "left_out",
                    region.span,
                    message,
                    "draw an interrupting edge out of it",
                );
            }
        }
    }
}

/// If a region has no interrupting edge, the edges that leave it from its waiting events become
/// interrupting.
fn interrupt_by_listeners(repair: &mut Repair<'_>, is_interrupted: &mut [bool]) {
    let links = repair.drawing.links();
    let is_marked = is_interrupted.to_vec();
    for index in 0..repair.drawing.arrows.len() {
        let arrow = &repair.drawing.arrows[index];
        let source = arrow.from.shape;
        let is_event = repair.drawing.shapes[source].kind.is_event();
        let left =
            repair.drawing.regions_left(arrow.from, arrow.to).find(|&region| !is_marked[region]);
        if let Some(region) = left
            .filter(|_| is_event && links.incoming[source].is_empty() && arrow.interrupts.is_none())
        {
            repair.drawing.arrows[index].interrupts = Some(region);
            is_interrupted[region] = true;
            repair.guess_at(
                source,
                "waits in a region, so its edge is read as interrupting it",
                "draw an interrupting edge",
            );
        }
    }
}
