//! Where a diagram shows its shapes, edges and texts.

use std::collections::HashMap;

use super::project::Item;
use crate::{
    geometry::{Bounds, Point, points},
    loose_text::{LooseText, Tie},
};

pub(super) fn bounds(view: Item<'_>) -> Option<Bounds> {
    let [left, top, width, height] =
        ["left", "top", "width", "height"].map(|name| view.field(name).as_f64());
    Some(Bounds {
        left: left.unwrap_or(0.0),
        top: top.unwrap_or(0.0),
        width: width?,
        height: height?,
    })
}

pub(super) fn bends(view: Item<'_>) -> Vec<Point> {
    points(view.text("points"))
}

/// A diagram's notes and text boxes. `tie_to` says what a model element has become.
pub(super) fn loose_texts(diagram: Item<'_>, tie_to: impl Fn(Item<'_>) -> Tie) -> Vec<LooseText> {
    let views = || diagram.list("ownedViews");
    let mut ties = HashMap::new();
    for link in views().filter(|view| view.kind() == "UMLNoteLinkView") {
        let Some((head, tail)) = link.reference("head").zip(link.reference("tail")) else {
            continue;
        };
        for (note, other) in [(head, tail), (tail, head)] {
            let tie = other.reference("model").map_or(Tie::Other, &tie_to);
            ties.entry(note.index).and_modify(|several| *several = Tie::Other).or_insert(tie);
        }
    }
    let texts = views().filter(|view| matches!(view.kind(), "UMLNoteView" | "UMLTextView"));
    let read = |view: Item| {
        LooseText::new(view.text("text"), view.span(), bounds(view), ties.get(&view.index).copied())
    };
    texts.map(read).collect()
}
