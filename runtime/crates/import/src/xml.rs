//! An XML document as a flat list of elements. Entities beyond XML's own five are refused, so a
//! file can neither reach outside itself nor expand.

use std::{borrow::Cow, collections::HashMap};

use advm_model::diagnostic::{Findings, Span};
use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_predefined_entity,
    events::{BytesRef, BytesStart, Event},
};

use crate::{exporter::Exporter, quoting::clipped, warnings::report_invisible};

/// Its texts are as their tool shows them.
pub(super) struct Document {
    pub exporter: Exporter,
    /// In the order of the file, so the root is first.
    elements: Vec<Stored>,
    by_id: HashMap<String, usize>,
}

struct Stored {
    tag: String,
    attributes: Vec<(String, String)>,
    text: String,
    parent: Option<usize>,
    children: Vec<usize>,
    /// The same, sorted by tag.
    by_tag: Vec<usize>,
    span: Span,
}

#[derive(Clone, Copy)]
pub(super) struct Element<'a> {
    document: &'a Document,
    pub index: usize,
}

/// Keeps the search for an attribute short.
const MAX_ATTRIBUTES: usize = 1000;
/// Bounds the memory that a small archive can claim.
const MAX_ELEMENTS: usize = 2_000_000;
const MAX_DEPTH: usize = 1000;

impl Document {
    pub fn parse(text: &str, findings: &mut Findings) -> Option<Self> {
        let exporter = Exporter::of(text);
        let mut document = Self { exporter, elements: Vec::new(), by_id: HashMap::new() };
        let mut reader = Reader::from_str(text);
        let mut open: Vec<usize> = Vec::new();
        let (span, cause) = loop {
            let start = reader.buffer_position() as usize;
            let event = reader.read_event();
            let span = Span::from(start..reader.buffer_position() as usize);
            let parent = open.last().copied();
            let accepted = match event {
                Ok(Event::Start(_)) if open.len() == MAX_DEPTH => {
                    let unclosed = parent.map_or("", |index| &document.elements[index].tag);
                    Err(format!("elements nest more than {MAX_DEPTH} deep inside `<{unclosed}>`"))
                }
                Ok(Event::Start(tag)) => {
                    document.add(&tag, parent, span).map(|index| open.push(index))
                }
                Ok(Event::Empty(tag)) => document.add(&tag, parent, span).map(drop),
                Ok(Event::End(_)) => {
                    if let Some(closed) = open.pop() {
                        document.decode_text(closed);
                    }
                    Ok(())
                }
                Ok(Event::Text(text)) => document.append(parent, &text.xml10_content()),
                Ok(Event::CData(text)) => document.append(parent, &text.xml10_content()),
                Ok(Event::GeneralRef(name)) => {
                    resolve(&name).and_then(|text| document.append(parent, &text))
                }
                Ok(Event::Eof) => match parent.map(|index| &document.elements[index]) {
                    Some(unclosed) => {
                        break (
                            unclosed.span,
                            format!("the file ends inside `<{}>`", unclosed.tag),
                        );
                    }
                    None if document.elements.is_empty() => Err("it has no element".to_owned()),
                    None => {
                        document.report_invisible_markup(findings);
                        return Some(document.indexed());
                    }
                },
                Ok(_) => Ok(()),
                Err(error) => Err(error.to_string()),
            };
            if let Err(cause) = accepted {
                break (span, cause);
            }
        };
        findings.error(
            "syntax",
            span,
            format!("not valid XML: {cause}"),
            "save or export the model again from its tool",
        );
        None
    }

    pub fn elements(&self) -> impl Iterator<Item = Element<'_>> {
        (0..self.elements.len()).map(|index| Element { document: self, index })
    }

    /// Only the first is reported: a file that was pasted from a web page has one in every tag.
    fn report_invisible_markup(&self, findings: &mut Findings) {
        for element in self.elements() {
            let keys = element.stored().attributes.iter().map(|(key, _)| key.as_str());
            let values =
                ["xmi:id", "xmi:type"].into_iter().filter_map(|key| element.attribute(key));
            for word in keys.chain(values).chain([element.tag()]) {
                if report_invisible(word, element.span(), findings) {
                    return;
                }
            }
        }
    }

    fn indexed(mut self) -> Self {
        for index in 0..self.elements.len() {
            let mut by_tag = self.elements[index].children.clone();
            by_tag.sort_by_key(|&child| &self.elements[child].tag);
            self.elements[index].by_tag = by_tag;
        }
        self
    }

    fn add(
        &mut self,
        tag: &BytesStart<'_>,
        parent: Option<usize>,
        span: Span,
    ) -> Result<usize, String> {
        let index = self.elements.len();
        if index == MAX_ELEMENTS {
            return Err(format!("it has more than {MAX_ELEMENTS} elements"));
        }
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|error| error.to_string())?;
            let value = match attribute.normalized_value(XmlVersion::Implicit1_0) {
                Err(_) if self.exporter.writes_bare_ampersands() => attribute.value.clone(),
                value => value.map_err(|error| error.to_string())?,
            };
            let value = self.exporter.attribute(tag.name().0, attribute.key.0, &value);
            if attribute.key.0 == "xmi:id" {
                self.by_id.entry(value.to_string()).or_insert(index);
            }
            if attributes.len() == MAX_ATTRIBUTES {
                return Err(format!("an element has more than {MAX_ATTRIBUTES} attributes"));
            }
            attributes.push((attribute.key.0.to_owned(), value.into_owned()));
        }
        self.elements.push(Stored {
            tag: tag.name().0.to_owned(),
            attributes,
            text: String::new(),
            parent,
            children: Vec::new(),
            by_tag: Vec::new(),
            span,
        });
        if let Some(parent) = parent {
            self.elements[parent].children.push(index);
        }
        Ok(index)
    }

    fn decode_text(&mut self, index: usize) {
        let Stored { tag, text, parent, .. } = &self.elements[index];
        let owner = parent.map_or("", |parent| &self.elements[parent].tag);
        if let Cow::Owned(decoded) = self.exporter.property(owner, tag, text) {
            self.elements[index].text = decoded;
        }
    }

    fn append(&mut self, element: Option<usize>, text: &str) -> Result<(), String> {
        match element {
            Some(element) => self.elements[element].text += text,
            None if text.trim().is_empty() => {}
            None => return Err("there is text outside its root element".into()),
        }
        Ok(())
    }
}

fn resolve(reference: &BytesRef<'_>) -> Result<String, String> {
    match reference.resolve_char_ref().map_err(|error| error.to_string())? {
        Some(character) => Ok(character.into()),
        None => resolve_predefined_entity(reference)
            .map(Into::into)
            .ok_or_else(|| format!("the entity `&{};` is not one of XML's own", &**reference)),
    }
}

impl<'a> Element<'a> {
    /// With its prefix, if it has one.
    pub fn tag(self) -> &'a str {
        &self.stored().tag
    }

    /// The start tag, up to the end of its name.
    pub fn span(self) -> Span {
        let start = self.stored().span.start;
        (start..start + 1 + self.tag().len()).into()
    }

    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.stored()
            .attributes
            .iter()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.as_str())
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        self.stored().children.iter().map(move |&index| Self { index, ..self })
    }

    pub fn parent(self) -> Option<Self> {
        Some(Self { index: self.stored().parent?, ..self })
    }

    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        std::iter::successors(self.parent(), |element| element.parent())
    }

    /// Whether it only points to an element, or applies a stereotype to one.
    pub fn is_pointer(self) -> bool {
        let points = |key: &str| matches!(key, "href" | "xmi:idref") || key.starts_with("base_");
        self.stored().attributes.iter().any(|(key, _)| points(key))
    }

    /// The element that it applies a stereotype to.
    pub fn base(self) -> Option<Self> {
        let (key, _) = self.stored().attributes.iter().find(|(key, _)| key.starts_with("base_"))?;
        self.reference(key)
    }

    /// The element of the same file that has this `xmi:id`.
    pub fn with_id(self, id: &str) -> Option<Self> {
        Some(Self { index: *self.document.by_id.get(id)?, ..self })
    }

    pub fn child(self, tag: &str) -> Option<Self> {
        self.tagged(tag).next()
    }

    pub fn tagged(self, tag: &str) -> impl Iterator<Item = Self> + use<'a> {
        let sorted = &self.stored().by_tag;
        let elements = &self.document.elements;
        let first = sorted.partition_point(|&child| *elements[child].tag < *tag);
        let count = sorted[first..].partition_point(|&child| elements[child].tag == tag);
        sorted[first..first + count].iter().map(move |&index| Self { index, ..self })
    }

    /// Its metaclass, without a namespace, of which UML has had a dozen.
    pub fn class(self) -> &'a str {
        let declared = self.attribute("xmi:type").or_else(|| self.attribute("xsi:type"));
        let class = declared.or(self.tag().contains(':').then(|| self.tag())).unwrap_or_default();
        class.rsplit(':').next().unwrap_or(class)
    }

    /// XMI writes a simple property as an attribute or as a child.
    pub fn property(self, name: &str) -> Option<&'a str> {
        self.attribute(name).or_else(|| Some(self.child(name)?.stored().text.as_str()))
    }

    pub fn name(self) -> &'a str {
        clipped(self.property("name").unwrap_or_default())
    }

    /// The elements of this file that a property refers to, by attribute or by child.
    pub fn references(self, name: &'a str) -> impl Iterator<Item = Self> {
        let by_child = self.tagged(name).filter_map(|child| {
            let linked = || Some(child.attribute("href")?.rsplit_once('#')?.1);
            child.attribute("xmi:idref").or_else(linked)
        });
        let whole = self.attribute(name).filter(|id| self.document.by_id.contains_key(*id));
        let listed =
            self.attribute(name).filter(|_| whole.is_none()).unwrap_or_default().split_whitespace();
        let listed = listed.map(|id| id.strip_prefix('#').unwrap_or(id));
        let ids = whole.into_iter().chain(listed).chain(by_child);
        ids.filter_map(move |id| self.with_id(id))
    }

    pub fn reference(self, name: &'a str) -> Option<Self> {
        self.references(name).next()
    }

    /// The elements that it owns under this name, and then those that it refers to by that name.
    pub fn members(self, name: &'a str) -> impl Iterator<Item = Self> {
        let owned = self.tagged(name).filter(|child| !child.is_pointer());
        owned.chain(self.references(name))
    }

    /// What follows the `#` of a property's link into another file.
    pub fn link(self, name: &str) -> Option<&'a str> {
        Some(self.child(name)?.attribute("href")?.rsplit_once('#')?.1)
    }

    fn stored(self) -> &'a Stored {
        &self.document.elements[self.index]
    }
}
