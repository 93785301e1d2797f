//! The names of an activity's nodes. They follow from the titles and the flow, and never from ids
//! or the order of the file, so that another export of the same drawing gives the same names.

use crate::{
    drawing::{Drawing, Guard, ShapeId, ShapeKind},
    names::{Style, identifiers},
    order::{flow_order, nearest_titled},
    phrases::is_noise,
};

/// How much of a neighbour's title an untitled node borrows.
const BORROWED_WORDS: usize = 4;

/// The name of each shape, or `None` if the shape doesn't become a node.
pub(super) type NodeNames = Vec<Option<String>>;

/// `parameters` are the names that the drawing's parameters have taken.
pub(super) fn node_names(drawing: &Drawing, parameters: &[String]) -> NodeNames {
    let links = &drawing.links();
    let taken: Vec<_> = parameters.iter().map(String::as_str).collect();
    let [before, after] = [false, true].map(|forwards| nearest_titled(drawing, links, forwards));
    let title = |shape: Option<ShapeId>| shape.map(|shape| drawing.shapes[shape].title.as_str());
    let is_sole = |kind| drawing.shapes.iter().filter(|shape| shape.kind == kind).count() == 1;
    let sole = (is_sole(ShapeKind::Initial), is_sole(ShapeKind::Final));
    let fallbacks: Vec<_> = (0..drawing.shapes.len())
        .map(|id| fallback(&drawing.shapes[id].kind, title(before[id]), title(after[id]), sole))
        .collect();

    let mut order = flow_order(drawing, links, |arrow, id| {
        let shape = &drawing.shapes[id];
        let guard = match arrow.map(|arrow| (arrow.has_loose_label, &arrow.guard)) {
            // Moving a text box must not swap two tasks' numbers, so such an arrow is ranked by its
            // target, like one without a label.
            Some((true, _)) if is_noise(&shape.title) => title(after[id]).unwrap_or_default(),
            Some((true, _)) => &shape.title,
            Some((_, Some(Guard::Settled(text)))) => text,
            _ => "",
        };
        (guard.to_owned(), &shape.title, &fallbacks[id], title(after[id]), &shape.lane)
    });
    order.retain(|&id| {
        !matches!(drawing.shapes[id].kind, ShapeKind::Parameter { .. } | ShapeKind::Gone)
    });
    let titles = order.iter().map(|&id| (drawing.shapes[id].name_source(), fallbacks[id].as_str()));
    let mut names = vec![None; drawing.shapes.len()];
    for (&id, name) in order.iter().zip(identifiers(titles, Style::Snake, &taken)) {
        names[id] = Some(name);
    }
    names
}

/// For a node without a title: `after_check_stock`, `join_before_ship`.
fn fallback(
    kind: &ShapeKind,
    before: Option<&str>,
    after: Option<&str>,
    (sole_start, sole_end): (bool, bool),
) -> String {
    let near = |word: &str, title: Option<&str>| {
        let words: Vec<_> = title?.split_whitespace().take(BORROWED_WORDS).collect();
        Some(format!("{word} {:.60}", words.join(" ")))
    };
    let placed = match kind {
        ShapeKind::Initial => {
            near("start before", after).filter(|_| !sole_start).or(Some("start".into()))
        }
        ShapeKind::Final => {
            near("done after", before).filter(|_| !sole_end).or(Some("done".into()))
        }
        ShapeKind::FlowFinal => near("end after", before).or(Some("flow end".into())),
        ShapeKind::Decision | ShapeKind::Choice { .. } => near("after", before),
        ShapeKind::Merge => near("before", after).or_else(|| near("merge after", before)),
        ShapeKind::Fork => near("fork after", before),
        ShapeKind::Join => near("join before", after),
        ShapeKind::Value(_) | ShapeKind::Eval(_) => near("value for", after),
        ShapeKind::Store => near("store for", after),
        _ => None,
    };
    placed.unwrap_or_else(|| kind.noun().to_owned())
}

/// A title as a label, unless it is blank or the same as the name.
pub(super) fn label(title: &str, name: &str) -> Option<String> {
    (!title.trim().is_empty() && title != name).then(|| title.to_owned())
}
