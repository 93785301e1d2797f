//! Reads the notes of one activity as its labels, and reports the remarks that are left.

use std::collections::HashSet;

use advm_model::diagnostic::Span;

use super::{notes::Note, reader::Reader};
use crate::{
    loose_text::{Layout, LooseText, Tie, read_labels},
    warnings::report_remarks,
    xml::Element,
};

/// Must run while the arrows still have the indexes that `reader.arrows` gives.
pub(super) fn read_notes(reader: &mut Reader<'_>) {
    let survey = reader.survey;
    let graph = &survey.graphs[reader.graph];
    let diagrams = survey.diagrams.get(&reader.graph).map_or(&[][..], Vec::as_slice);
    let drawn = || diagrams.iter().flat_map(|diagram| &diagram.notes);
    let is_drawn: HashSet<_> = drawn().map(|note| note.element.index).collect();
    let parts = graph.nodes.iter().copied().chain(graph.edges.iter().map(|edge| edge.element));
    let tied = parts.filter_map(|part| survey.tied_comments.get(&part.index)).flatten();
    let tied: Vec<_> = tied.filter(|note| !is_drawn.contains(&note.element.index)).collect();

    let links = reader.drawing.links();
    let texts: Vec<_> = tied.iter().map(|note| loose_text(reader, note)).collect();
    let mut unused =
        read_labels(&mut reader.drawing, &links, Layout::default(), &texts, reader.findings);
    for diagram in diagrams {
        let shapes = diagram.shapes.iter().filter_map(|(node, bounds)| {
            let end = reader.ends.get(&node.index).filter(|end| end.pin.is_none())?;
            Some((end.shape, *bounds))
        });
        let bends = (diagram.edges.iter())
            .filter_map(|(edge, bends)| Some((*reader.arrows.get(&edge.index)?, bends.clone())));
        let layout = Layout { shapes: shapes.collect(), bends: bends.collect() };
        let texts: Vec<_> = diagram.notes.iter().map(|note| loose_text(reader, note)).collect();
        unused.extend(read_labels(&mut reader.drawing, &links, layout, &texts, reader.findings));
    }
    let offered = drawn().chain(tied).map(|note| note.element.span()).collect();
    report_comments(reader, &offered, unused);
}

fn loose_text(reader: &Reader<'_>, note: &Note<'_>) -> LooseText {
    let tie = match note.annotated[..] {
        [] => None,
        [only] => {
            let arrow = reader.arrows.get(&only.index).map(|&arrow| Tie::Arrow(arrow));
            let shape = reader.ends.get(&only.index).map(|end| Tie::Shape(end.shape));
            arrow.or(shape).or(Some(Tie::Other))
        }
        _ => Some(Tie::Other),
    };
    LooseText::new(note.text, note.element.span(), note.bounds, tie)
}

/// `offered` are the notes that might have been labels, and `unused` those of them that were none.
fn report_comments(reader: &mut Reader<'_>, offered: &HashSet<Span>, mut unused: Vec<Span>) {
    let graph = &reader.survey.graphs[reader.graph];
    let owners = || std::iter::once(&graph.element).chain(&graph.nodes);
    let owned = owners().filter_map(|owner| reader.survey.groups.comments.get(&owner.index));
    unused.extend(owned.flatten().map(|it| it.span()).filter(|span| !offered.contains(span)));
    unused.sort_unstable();
    unused.dedup();
    report_remarks("comment", &unused, reader.findings);
    let is_constraint = |child: &Element| {
        matches!(child.tag(), "ownedRule" | "localPrecondition" | "localPostcondition")
    };
    let constraints = owners().flat_map(|owner| owner.children()).filter(is_constraint);
    report_remarks(
        "constraint",
        &constraints.map(Element::span).collect::<Vec<_>>(),
        reader.findings,
    );
}
