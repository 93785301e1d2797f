//! A file's notes and text boxes, and the diagrams that show them. XMI has no common form for
//! diagrams, so Enterprise Architect's, Visual Paradigm's and MagicDraw's are each read here.

use std::collections::HashMap;

use crate::{
    exporter::Exporter,
    geometry::{Bounds, Point, numbers, points},
    xml::{Document, Element},
};

/// A note or a text box.
#[derive(Clone)]
pub(super) struct Note<'a> {
    pub element: Element<'a>,
    pub text: &'a str,
    pub bounds: Option<Bounds>,
    /// What it is tied to. Two stand for any more.
    pub annotated: Vec<Element<'a>>,
}

/// What one diagram shows.
#[derive(Default)]
pub(super) struct Diagram<'a> {
    pub notes: Vec<Note<'a>>,
    pub shapes: Vec<(Element<'a>, Bounds)>,
    pub edges: Vec<(Element<'a>, Vec<Point>)>,
}

/// A file's notes. Each is read once, however many views show it.
struct KnownNotes<'a> {
    /// By the element's index.
    comments: HashMap<usize, Note<'a>>,
    /// By id. Enterprise Architect has a text box only in its own part of the file.
    entries: HashMap<&'a str, Note<'a>>,
}

/// Each diagram that shows a note, with its own element.
pub(super) fn diagrams(document: &Document) -> Vec<(Element<'_>, Diagram<'_>)> {
    let known = KnownNotes::of(document);
    let mut diagrams = Vec::new();
    for element in document.elements().filter(|it| is_diagram(*it)) {
        let mut diagram = Diagram::default();
        let mut pending: Vec<_> = element.children().collect();
        while let Some(view) = pending.pop() {
            diagram.read_view(view, element, &known);
            pending.extend(view.children().filter(|child| !is_diagram(*child)));
        }
        if !diagram.notes.is_empty() {
            diagram.notes.sort_by_key(|note| note.element.index);
            diagrams.push((element, diagram));
        }
    }
    diagrams
}

/// The comments that are about exactly one element.
pub(super) fn tied_comments(document: &Document) -> impl Iterator<Item = Note<'_>> {
    let comments = document.elements().filter(|it| is_comment(*it) && !it.is_pointer());
    comments.filter_map(move |comment| {
        let mut note = Note::of_comment(comment);
        let owner = comment.parent()?;
        if note.annotated.is_empty() {
            note.annotated.push(owner);
        }
        // MagicDraw keeps an element's documentation as such a comment, and doesn't draw it.
        let is_documentation =
            document.exporter == Exporter::MagicDraw && note.annotated[0].index == owner.index;
        (note.annotated.len() == 1 && !is_documentation).then_some(note)
    })
}

fn is_comment(element: Element<'_>) -> bool {
    element.tag() == "ownedComment" || element.class() == "Comment"
}

fn is_diagram(element: Element<'_>) -> bool {
    match element.tag() {
        "mdOwnedViews" => element.parent().is_none_or(|parent| parent.tag() != "mdElement"),
        tag => tag == "diagram" || element.attribute("diagramType").is_some(),
    }
}

impl<'a> Note<'a> {
    fn of_comment(comment: Element<'a>) -> Self {
        Self {
            element: comment,
            text: comment.property("body").unwrap_or(comment.name()),
            bounds: None,
            annotated: comment.references("annotatedElement").take(2).collect(),
        }
    }

    fn untied(element: Element<'a>, text: &'a str) -> Self {
        Self { element, text, bounds: None, annotated: Vec::new() }
    }

    /// From Enterprise Architect's entry for a note, which also has its tie to a connector.
    fn of_entry(entry: Element<'a>, comment: Option<Self>) -> Self {
        let text = entry.child("properties").and_then(|it| it.attribute("documentation"));
        let mut note = comment.unwrap_or_else(|| Self::untied(entry, text.unwrap_or_default()));
        let links = entry.child("extendedProperties").and_then(|it| it.attribute("relatedlinks"));
        if note.annotated.is_empty() {
            let links = links.unwrap_or_default().split(';').take(2);
            note.annotated.extend(links.filter_map(|it| entry.with_id(it.split_once('=')?.1)));
        }
        note
    }
}

impl<'a> KnownNotes<'a> {
    fn of(document: &'a Document) -> Self {
        let comments = document.elements().filter(|it| is_comment(*it));
        let comments: HashMap<_, _> = comments.map(|it| (it.index, Note::of_comment(it))).collect();
        let read_entry = |entry: Element<'a>| {
            let id = entry.attribute("xmi:idref")?;
            let comment = entry.with_id(id).and_then(|it| comments.get(&it.index));
            Some((id, Note::of_entry(entry, comment.cloned())))
        };
        let entries = document
            .elements()
            .filter(|it| it.tag() == "element" && matches!(it.class(), "Note" | "Text"))
            .filter_map(read_entry)
            .collect();
        Self { comments, entries }
    }
}

impl<'a> Diagram<'a> {
    fn read_view(&mut self, view: Element<'a>, diagram: Element<'a>, known: &KnownNotes<'a>) {
        let Some(geometry) = view.property("geometry") else { return };
        let subject = view.reference("subject").or(view.reference("elementID"));
        let comment = subject.and_then(|it| known.comments.get(&it.index)).cloned();
        let kind = view.attribute("elementClass").or(view.attribute("preferredShapeType"));
        let is_text_box = kind
            .is_some_and(|kind| ["TextBox", "Note"].iter().any(|it| kind.eq_ignore_ascii_case(it)));
        // MagicDraw nests a text box in a shape or an edge to show that one's name.
        let is_caption =
            view.tag() == "mdElement" && view.parent().is_some_and(|it| it.index != diagram.index);
        let note = match view.attribute("subject").and_then(|id| known.entries.get(id)) {
            Some(entry) => Some(entry.clone()),
            None if comment.is_none() && is_text_box && !is_caption => {
                let text = view.property("text").or(subject.map(Element::name));
                Some(Note::untied(view, text.unwrap_or_default()))
            }
            None => comment,
        };
        match (note, subject, bounds(geometry)) {
            (Some(note), _, bounds) => self.notes.push(Note { bounds, ..note }),
            (None, Some(shape), Some(bounds)) if !is_text_box => self.shapes.push((shape, bounds)),
            (None, Some(edge), None) => self.edges.push((edge, bends(geometry))),
            _ => {}
        }
    }
}

/// The value of `key` in Enterprise Architect's `Left=10;Top=20;`.
fn setting<'a>(geometry: &'a str, key: &str) -> Option<&'a str> {
    geometry.split(';').find_map(|part| part.strip_prefix(key)?.strip_prefix('='))
}

/// `None` for an edge's geometry.
fn bounds(geometry: &str) -> Option<Bounds> {
    if !geometry.contains(';') {
        let [left, top, width, height] = numbers(geometry).collect::<Vec<_>>().try_into().ok()?;
        return Some(Bounds { left, top, width, height });
    }
    let side = |key| setting(geometry, key)?.parse::<f64>().ok();
    let left = side("Left")?;
    let top = side("Top")?;
    Some(Bounds { left, top, width: side("Right")? - left, height: side("Bottom")? - top })
}

fn bends(geometry: &str) -> Vec<Point> {
    if !geometry.contains('=') {
        return points(geometry);
    }
    // Enterprise Architect counts upwards in a path, and downwards for a shape.
    let path = points(setting(geometry, "Path").unwrap_or_default());
    path.into_iter().map(|[x, y]| [x, y.abs()]).collect()
}
