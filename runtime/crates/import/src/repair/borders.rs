//! A structured node runs as an instance of its own, so neither an interruption nor a signal can
//! cross its border. Whatever would cross it is moved to one side, or else reported.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use advm_model::native::RECEIVER_PIN;

use super::context::Repair;
use crate::drawing::{ShapeId, ShapeKind};

/// The shape, its fault and the remedy.
type Refusal = (ShapeId, String, &'static str);

/// `outermost` has the outermost frame around each shape. It is updated when a shape moves out.
pub(super) fn clear_borders(
    repair: &mut Repair<'_>,
    outermost: &mut [Option<ShapeId>],
) -> Result<(), Refusal> {
    if outermost.iter().all(Option::is_none) {
        return Ok(());
    }
    widen_regions(repair, outermost);
    lift_interrupters(repair, outermost);
    check_signals(repair, outermost)
}

fn lies_in(repair: &Repair<'_>, shape: ShapeId, region: usize) -> bool {
    let mut around = std::iter::once(shape).chain(repair.drawing.frames_around(shape));
    around.any(|shape| repair.drawing.shapes[shape].regions.contains(&region))
}

/// If a region reaches into a frame from outside and holds all of the frame's steps, puts the frame
/// itself in the region.
fn widen_regions(repair: &mut Repair<'_>, outermost: &[Option<ShapeId>]) {
    let mut sides: BTreeMap<usize, BTreeSet<Option<ShapeId>>> = BTreeMap::new();
    let mut steps: HashMap<ShapeId, Vec<ShapeId>> = HashMap::new();
    let mut interrupted = HashSet::new();
    for (id, shape) in repair.drawing.shapes.iter().enumerate() {
        for &region in shape.regions.iter().filter(|_| shape.kind != ShapeKind::Gone) {
            sides.entry(region).or_default().insert(outermost[id]);
            interrupted.extend(shape.kind.is_event().then_some(region));
        }
        let is_step =
            shape.kind.is_action() && !matches!(shape.kind, ShapeKind::Frame | ShapeKind::Value(_));
        if let Some(frame) = outermost[id].filter(|_| is_step) {
            steps.entry(frame).or_default().push(id);
        }
    }
    let mut sources = HashSet::new();
    let mut cut_off = HashSet::new();
    for arrow in &repair.drawing.arrows {
        if let Some(region) = arrow.interrupts {
            sides.entry(region).or_default().insert(outermost[arrow.from.shape]);
            interrupted.insert(region);
            sources.insert((region, outermost[arrow.from.shape]));
        }
    }
    sides.retain(|region, sides| sides.len() > 1 && interrupted.contains(region));
    for (region, sides) in sides {
        for frame in sides.into_iter().flatten() {
            if lies_in(repair, frame, region) {
                continue;
            }
            if !steps.get(&frame).into_iter().flatten().all(|&id| lies_in(repair, id, region)) {
                let reading = "lies partly in a region that reaches beyond it, so an interruption on one side of its border cancels nothing on the other";
                repair.guess_at(frame, reading, "put all of it in the region, or none");
                if !sources.contains(&(region, Some(frame))) {
                    cut_off.insert((region, Some(frame)));
                }
                continue;
            }
            repair.drawing.shapes[frame].regions.push(region);
            let reading = "has all its steps in a region, so it is read as lying in it";
            repair.guess_at(frame, reading, "move it in");
        }
    }
    for (shape, &frame) in repair.drawing.shapes.iter_mut().zip(outermost) {
        shape.regions.retain(|&region| !cut_off.contains(&(region, frame)));
    }
}

/// Moves interrupting events out of their frames.
///
/// A token leaves a frame only when the frame ends, which is too late to interrupt it. An event
/// that waits from the frame's start can wait beside the frame instead, provided that the frame is
/// the region's only step.
fn lift_interrupters(repair: &mut Repair<'_>, outermost: &mut [Option<ShapeId>]) {
    let links = repair.drawing.links();
    let listens =
        |id: ShapeId| repair.drawing.shapes[id].kind.is_event() && links.incoming[id].is_empty();
    let mut steps = vec![0; repair.drawing.regions.len()];
    for (id, shape) in repair.drawing.shapes.iter().enumerate() {
        if outermost[id].is_none() && shape.kind.is_action() && !listens(id) {
            for &region in &shape.regions {
                steps[region] += 1;
            }
        }
    }
    let mut lifted = BTreeMap::new();
    let mut late = Vec::new();
    for (index, arrow) in repair.drawing.arrows.iter().enumerate() {
        let source = arrow.from.shape;
        let Some((region, frame)) = arrow.interrupts.zip(outermost[source]) else { continue };
        if !lies_in(repair, frame, region) {
            continue;
        }
        let leaves = |&arrow: &usize| {
            let target = repair.drawing.arrows[arrow].to.shape;
            target != frame && outermost[target] != Some(frame)
        };
        let is_free = lifted.contains_key(&source)
            || (listens(source)
                && repair.drawing.shapes[source].frame == Some(frame)
                && links.outgoing[source].iter().all(leaves));
        if is_free && steps[region] <= 1 {
            lifted.insert(source, frame);
        } else {
            late.push((index, frame));
        }
    }
    for (index, frame) in late {
        let arrow = &mut repair.drawing.arrows[index];
        let source = arrow.from.shape;
        let stays = outermost[arrow.to.shape] == Some(frame);
        if lifted.contains_key(&source) {
            continue;
        }
        if stays {
            arrow.interrupts = None;
        }
        let effect = if stays {
            "is read as a plain one"
        } else {
            "cancels nothing in it, and is taken only once that has ended"
        };
        let frame = repair.drawing.shapes[frame].mention();
        let reading = format!("lies in {frame}, so its interrupting edge {effect}");
        repair.guess_at(source, reading, "move it out of the structured node");
    }
    for (id, frame) in lifted {
        let outer = &repair.drawing.shapes[frame];
        let regions = outer.regions.clone();
        let lane = outer.lane.clone();
        let mention = outer.mention();
        let shape = &mut repair.drawing.shapes[id];
        shape.frame = None;
        shape.regions = regions;
        outermost[id] = None;
        shape.lane = shape.lane.take().or(lane);
        let reading = format!("interrupts {mention}, so it is read as waiting beside it");
        repair.guess_at(id, reading, "move it out of the structured node");
    }
}

fn check_signals(repair: &mut Repair<'_>, outermost: &[Option<ShapeId>]) -> Result<(), Refusal> {
    let shapes = &repair.drawing.shapes;
    let addressed = repair.drawing.arrows.iter().map(|arrow| arrow.to).filter(|&end| {
        repair.drawing.slot(end, false).is_some_and(|pin| pin.title == RECEIVER_PIN)
    });
    let addressed: HashSet<_> = addressed.map(|end| end.shape).collect();
    let mut accepts: BTreeMap<&str, BTreeMap<Option<ShapeId>, ShapeId>> = BTreeMap::new();
    for (id, shape) in shapes.iter().enumerate() {
        if let ShapeKind::Accept(signal) = &shape.kind {
            accepts.entry(signal).or_default().insert(outermost[id], id);
        }
    }
    let mut sent = HashSet::new();
    for (id, shape) in shapes.iter().enumerate().filter(|(id, _)| !addressed.contains(id)) {
        let ShapeKind::Send(signal) = &shape.kind else { continue };
        sent.insert((signal, outermost[id]));
        let elsewhere = accepts.get(&**signal).filter(|it| !it.contains_key(&outermost[id]));
        if let Some(&accept) = elsewhere.and_then(|accepts| accepts.values().next()) {
            let accept = shapes[accept].mention();
            let fault = format!("signals {accept} across the border of a structured node");
            return Err((id, fault, "put both on one side of it, or draw an edge instead"));
        }
    }
    let is_shut_in = |&id: &ShapeId| {
        let ShapeKind::Accept(signal) = &shapes[id].kind else { return false };
        let frame = outermost[id];
        frame.is_some() && shapes[id].frame == frame && !sent.contains(&(signal, frame))
    };
    for id in (0..shapes.len()).filter(is_shut_in).collect::<Vec<_>>() {
        let reading =
            "lies in a structured node, so it hears only what is sent to that node's own instance";
        repair.guess_at(id, reading, "signal the child instance, or move the action out");
    }
    Ok(())
}
