//! Merges and decisions share one symbol, as forks and joins do, so their edges say which is meant.

use std::collections::BTreeMap;

use super::context::Repair;
use crate::{
    drawing::{End, Guard, ShapeKind},
    phrases,
};

pub(super) fn read_controls_by_their_edges(repair: &mut Repair<'_>) {
    use ShapeKind::{Decision, Fork, Join, Merge};
    let links = repair.drawing.links();
    for (id, (incoming, outgoing)) in links.incoming.iter().zip(&links.outgoing).enumerate() {
        let shape = &repair.drawing.shapes[id];
        let span = shape.span;
        let mention = shape.mention();
        let (kind, reading) = match (&shape.kind, incoming.len() > 1, outgoing.len() > 1) {
            (Merge, _, true) => (Decision, "several edges leave it, so it is read as a decision"),
            (Decision, true, false) => {
                (Merge, "several edges enter it and only one leaves, so it is read as a merge")
            }
            (Fork, true, false) => {
                (Join, "several edges enter it and only one leaves, so it is read as a join")
            }
            (Join, false, true) => {
                (Fork, "one edge enters it and several leave, so it is read as a fork")
            }
            (Fork | Join, true, true) => {
                repair.drawing.insert_after(id.into(), Fork, outgoing);
                (Join, "several edges enter and leave it, so it is read as a join and then a fork")
            }
            _ => continue,
        };
        if kind == Join && repair.drawing.shapes[id].kind == Fork {
            repair.inferred_joins.insert(id);
        }
        repair.drawing.shapes[id].kind = kind;
        repair.guess(span, format!("{mention}: {reading}"), "use the node that is meant");
    }
}

/// An edge's name is meant as its guard if it stands in brackets, or is one half of a yes and no.
pub(super) fn read_names_as_guards(repair: &mut Repair<'_>) {
    for outgoing in repair.drawing.links().outgoing {
        let title = |arrow: usize| repair.drawing.arrows[arrow].title.trim().to_lowercase();
        let are_opposites = matches!(outgoing[..], [one, other] if phrases::opposite(&title(one)) == Some(&title(other)));
        for index in outgoing {
            let arrow = &mut repair.drawing.arrows[index];
            let is_guard = are_opposites || phrases::bracketed(&arrow.title).is_some();
            if is_guard && arrow.guard.as_ref().is_none_or(Guard::is_default) {
                arrow.guard = phrases::guard(&arrow.title);
            }
        }
    }
}

/// Edges that would race for one token get a decision if they all have guards, and else a fork.
/// Guarded control flows out of an action are how many people draw a decision.
pub(super) fn branch_competing_edges(repair: &mut Repair<'_>) {
    let mut by_source: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (index, arrow) in repair.drawing.arrows.iter().enumerate() {
        match repair.drawing.shapes[arrow.from.shape].kind {
            ShapeKind::Parameter { input, .. } => {
                by_source.entry((None, input)).or_default().push(index)
            }
            ShapeKind::Store => {}
            ref kind
                if kind.passes_tokens() && !matches!(kind, ShapeKind::Fork | ShapeKind::Buffer) => {
            }
            _ => by_source.entry((Some(arrow.from.shape), arrow.from.pin)).or_default().push(index),
        }
    }
    for mut arrows in by_source.into_values().filter(|arrows| arrows.len() > 1) {
        let from @ End { shape, pin } = repair.drawing.arrows[arrows[0]].from;
        let source = &repair.drawing.shapes[shape];
        let guard = |arrow: &usize| repair.drawing.arrows[*arrow].guard.as_ref();
        let is_guarded = |arrow: &usize| guard(arrow).is_some_and(|guard| !guard.is_default());
        let mut guarded =
            arrows.iter().all(|arrow| guard(arrow).is_some()) && arrows.iter().any(is_guarded);
        // A fork or an action may rightly have many edges, so only its guarded ones can be
        // alternatives.
        let is_fork = source.kind == ShapeKind::Fork;
        let are_all_named = arrows.iter().all(|arrow| {
            !is_guarded(arrow) && !phrases::is_noise(&repair.drawing.arrows[*arrow].title)
        });
        if is_fork || (source.kind.is_action() && pin.is_none() && !guarded) {
            // An `else` among unguarded edges can only be their alternative.
            let mut said = arrows.iter().filter(|arrow| is_guarded(arrow)).map(guard);
            if (said.next(), said.next()) != (Some(Some(&Guard::Else)), None) {
                arrows.retain(is_guarded);
            }
            guarded = arrows.len() > 1
                && (!is_fork || arrows.iter().any(|arrow| guard(arrow) == Some(&Guard::Else)));
            if !guarded {
                if are_all_named && !is_fork {
                    repair.guess_at(
                        shape,
                        "has named edges without guards, so all of them get a token",
                        "if only one should, write the names as guards",
                    );
                }
                continue;
            }
        }
        // A buffer hands each token to one taker.
        let picks = guarded || source.kind == ShapeKind::Buffer;
        let kind = if picks { ShapeKind::Decision } else { ShapeKind::Fork };
        let place = if pin.is_some() {
            format!("one pin of {}", source.mention())
        } else {
            source.mention()
        };
        let span = source.span;
        let message = format!("several edges leave {place}, so a {} is put there", kind.noun());
        repair.drawing.insert_after(from, kind, &arrows);
        repair.guess(span, message, "draw the fork or decision that is meant");
    }
}
