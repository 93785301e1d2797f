//! A decision that says nothing about its branches, and whose branches each begin by waiting for an
//! event, is decided by the event that comes first. That is a fork into a region which each of the
//! events interrupts.

use std::collections::{BTreeSet, HashSet};

use super::context::Repair;
use crate::{
    drawing::{Arrow, Guard, Links, Region, ShapeId, ShapeKind},
    phrases::is_noise,
    quoting::brief,
};

/// Each race adds a shape after an event, and that shape is in the regions of all the earlier races.
const MAX_RACES_PER_EVENT: usize = 16;

pub(super) fn read_races(repair: &mut Repair<'_>) {
    let mut links = repair.drawing.links();
    // Decisions between the same events share one region.
    let mut races = HashSet::new();
    let mut race_counts = vec![0; links.outgoing.len()];
    for decision in 0..race_counts.len() {
        let Some(events) = racing_events(repair, decision, &links) else { continue };
        let span = repair.drawing.shapes[decision].span;
        let rivals: BTreeSet<_> = events.iter().copied().collect();
        if !races.contains(&rivals) {
            if rivals.iter().any(|&event| race_counts[event] == MAX_RACES_PER_EVENT) {
                let message = format!(
                    "an event here is in {MAX_RACES_PER_EVENT} other races, so this decision is not read as a race"
                );
                repair.guess(span, message, "give this decision accept actions of its own");
                continue;
            }
            let first = events.iter().map(|&event| &repair.drawing.shapes[event].title).min();
            let title = format!("race with {}", first.map_or(String::new(), |title| brief(title)));
            let region = repair.drawing.regions.len();
            repair.drawing.regions.push(Region { title, span });
            for event in events {
                let exit = exit_of(repair, event, &rivals, &mut links);
                repair.drawing.arrows[exit].interrupts = Some(region);
                repair.drawing.shapes[event].regions.push(region);
                race_counts[event] += 1;
            }
            races.insert(rivals);
        }
        repair.drawing.shapes[decision].kind = ShapeKind::Fork;
        if links.incoming[decision].len() > 1 {
            repair.drawing.insert_before(
                decision.into(),
                ShapeKind::Merge,
                &links.incoming[decision],
            );
        }
        let message = "each branch here begins by waiting for an event, so this is read as a race: the first event cancels the other branches";
        repair.guess(span, message, "if every branch should run, use a fork");
    }
}

fn racing_events(repair: &Repair<'_>, decision: ShapeId, links: &Links) -> Option<Vec<ShapeId>> {
    let drawing = &*repair.drawing;
    let arrows = || links.outgoing[decision].iter().map(|&arrow| &drawing.arrows[arrow]);
    let is_silent = drawing.shapes[decision].kind == ShapeKind::Decision
        && arrows()
            .all(|it| it.guard.as_ref().is_none_or(Guard::is_default) && is_noise(&it.title));
    let events: Vec<_> = arrows().map(|arrow| arrow.to.shape).collect();
    (is_silent && drawing.can_race(&events)).then_some(events)
}

/// The one arrow by which an event ends the race.
fn exit_of(
    repair: &mut Repair<'_>,
    event: ShapeId,
    rivals: &BTreeSet<ShapeId>,
    links: &mut Links,
) -> usize {
    let drawing = &mut *repair.drawing;
    let is_regular = |&arrow: &usize| {
        drawing.slot(drawing.arrows[arrow].from, true).is_none_or(|pin| !pin.is_error)
    };
    let (controls, data): (Vec<usize>, Vec<_>) = (links.outgoing[event].iter().copied())
        .filter(is_regular)
        .partition(|&arrow| drawing.arrows[arrow].from.pin.is_none());
    match (&controls[..], &data[..]) {
        (&[only], _) | ([], &[only, ..]) => {
            let Arrow { from, to, interrupts, .. } = drawing.arrows[only];
            if interrupts.is_none() && !rivals.contains(&to.shape) {
                return only;
            }
            // An edge interrupts only one region, and must leave it.
            drawing.insert_after(from, ShapeKind::Merge, &[only]);
        }
        ([], []) => {
            let end = drawing.add_beside(event, ShapeKind::FlowFinal);
            drawing.connect(event, end);
        }
        // Of several interrupting edges, only one would keep its token.
        _ => {
            drawing.insert_after(event.into(), ShapeKind::Fork, &controls);
        }
    }
    let added = drawing.arrows.len() - 1;
    // The event may take part in another race too.
    links.outgoing[event] = vec![added];
    added
}
