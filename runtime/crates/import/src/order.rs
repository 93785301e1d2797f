//! The order in which a reader would follow a drawing.

use std::collections::VecDeque;

use crate::{
    drawing::{Arrow, Drawing, Links, ShapeId},
    phrases::is_noise,
};

/// Sorts the shapes topologically, ignoring loops, and keeps each branch together. `rank` orders
/// the starts, and orders branches by their arrow and its target.
pub(super) fn flow_order<K: Ord>(
    drawing: &Drawing,
    links: &Links,
    rank: impl Fn(Option<&Arrow>, ShapeId) -> K,
) -> Vec<ShapeId> {
    let successors = |shape: ShapeId| {
        let mut arrows: Vec<_> =
            links.outgoing[shape].iter().map(|&arrow| &drawing.arrows[arrow]).collect();
        arrows.sort_by_cached_key(|arrow| rank(Some(arrow), arrow.to.shape));
        arrows.into_iter().map(|arrow| arrow.to.shape).collect::<Vec<_>>()
    };
    let mut all: Vec<_> = (0..drawing.shapes.len()).collect();
    all.sort_by_cached_key(|&shape| rank(None, shape));
    let (starts, mut others): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|&shape| drawing.is_start(shape, links));
    others.sort_by_key(|&shape| !links.incoming[shape].is_empty());

    let mut seen = vec![false; drawing.shapes.len()];
    let mut order = Vec::new();
    for roots in std::iter::once(starts).chain(others.into_iter().map(|shape| vec![shape])) {
        // Reverse postorder of a depth-first walk that takes the last branch first.
        let first = order.len();
        let mut path = vec![(None, roots)];
        while let Some((shape, ahead)) = path.last_mut() {
            match ahead.pop() {
                Some(next) if std::mem::replace(&mut seen[next], true) => {}
                Some(next) => path.push((Some(next), successors(next))),
                None => {
                    order.extend(*shape);
                    path.pop();
                }
            }
        }
        order[first..].reverse();
    }
    order
}

/// For each shape, the nearest earlier shape with a meaningful title, or the nearest later one if
/// `forwards`. Ties are broken by title, so that the order of the file doesn't matter.
pub(super) fn nearest_titled(
    drawing: &Drawing,
    links: &Links,
    forwards: bool,
) -> Vec<Option<ShapeId>> {
    let is_titled = |&shape: &ShapeId| !is_noise(&drawing.shapes[shape].title);
    let mut titled: Vec<_> = (0..drawing.shapes.len()).filter(is_titled).collect();
    titled.sort_by_key(|&shape| &drawing.shapes[shape].title);
    let mut pending: VecDeque<_> = titled.into_iter().map(|shape| (shape, shape)).collect();
    let mut nearest = vec![None; drawing.shapes.len()];
    while let Some((shape, anchor)) = pending.pop_front() {
        for &arrow in if forwards { &links.incoming[shape] } else { &links.outgoing[shape] } {
            let Arrow { from, to, .. } = &drawing.arrows[arrow];
            let next = if forwards { from.shape } else { to.shape };
            if nearest[next].is_none() {
                nearest[next] = Some(anchor);
                pending.extend((!is_titled(&next)).then_some((next, anchor)));
            }
        }
    }
    nearest
}
