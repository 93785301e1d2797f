//! Which tool wrote an XMI file, and how that tool escapes text beyond what XML does.

use std::borrow::Cow;

use html_escape::decode_html_entities;
use percent_encoding::percent_decode_str;
use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};

use crate::html;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Exporter {
    StarUml,
    EnterpriseArchitect,
    VisualParadigm,
    MagicDraw,
    Other,
}

/// The properties that hold what people write on shapes, arrows and notes.
const WRITTEN: [&str; 5] = ["name", "body", "guard", "text", "documentation"];

impl Exporter {
    /// The tool that the file's `Documentation` names, or else its first top-level extension. This
    /// is a pass of its own, because the tool decides how attributes are parsed.
    pub fn of(text: &str) -> Self {
        let mut reader = Reader::from_str(text);
        let mut depth = 0_usize;
        let mut in_documentation = false;
        let mut in_exporter = false;
        let mut extender = None;
        loop {
            let event = reader.read_event();
            match &event {
                Ok(Event::Start(tag) | Event::Empty(tag)) => {
                    let name = tag.name().0.rsplit(':').next().unwrap_or_default();
                    if depth <= 1 {
                        in_documentation = name.eq_ignore_ascii_case("documentation");
                        if let Some(exporter) = Self::in_attribute(tag, "exporter") {
                            return exporter;
                        }
                        extender = extender.or_else(|| Self::in_attribute(tag, "extender"));
                    }
                    in_exporter = in_documentation && name == "exporter";
                    depth += usize::from(matches!(event, Ok(Event::Start(_))));
                }
                Ok(Event::Text(name)) if in_exporter => return Self::named(&name.xml10_content()),
                Ok(Event::End(_)) => {
                    depth = depth.saturating_sub(1);
                    in_exporter = false;
                }
                Ok(Event::Eof) | Err(_) => return extender.unwrap_or(Self::Other),
                Ok(_) => {}
            }
        }
    }

    fn in_attribute(tag: &BytesStart<'_>, key: &str) -> Option<Self> {
        Some(Self::named(&tag.try_get_attribute(key).ok()??.value))
    }

    fn named(name: &str) -> Self {
        let name = name.to_lowercase();
        let tools = [
            ("staruml", Self::StarUml),
            ("enterprise architect", Self::EnterpriseArchitect),
            ("visual paradigm", Self::VisualParadigm),
            ("magicdraw", Self::MagicDraw),
            ("cameo", Self::MagicDraw),
        ];
        tools.into_iter().find(|(word, _)| name.contains(word)).map_or(Self::Other, |(_, it)| it)
    }

    /// StarUML escapes an attribute as a URI and not as XML, which leaves `&` as it is.
    pub fn writes_bare_ampersands(self) -> bool {
        self == Self::StarUml
    }

    /// What the tool shows for the value of an attribute of the element `tag`.
    pub fn attribute<'a>(self, tag: &str, key: &str, value: &'a str) -> Cow<'a, str> {
        match self {
            // Its first releases encoded nothing, so a `%` may stand for itself.
            Self::StarUml => percent_decode_str(value).decode_utf8().unwrap_or(value.into()),
            _ => self.property(tag, key, value),
        }
    }

    /// The same for a property of `tag` that is written as a child element.
    pub fn property<'a>(self, tag: &str, key: &str, value: &'a str) -> Cow<'a, str> {
        let is_note = key == "documentation" || (tag == "ownedComment" && key == "body");
        // Outside a guard, a `value` is data.
        let is_guard = key == "guard" || (tag == "guard" && matches!(key, "body" | "value"));
        let is_label = key == "name" || is_guard;
        match self {
            Self::StarUml | Self::Other => value.into(),
            _ if !is_label && !WRITTEN.contains(&key) => value.into(),
            _ if html::is_page(value) => html::plain(value).into(),
            Self::EnterpriseArchitect if is_note => html::plain(value).into(),
            Self::EnterpriseArchitect | Self::VisualParadigm if is_label || is_note => {
                decode_html_entities(value)
            }
            _ => value.into(),
        }
    }
}
