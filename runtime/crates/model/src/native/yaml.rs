//! YAML as a tree that remembers where each part stood. A serde reader would stop at the first
//! error, and would turn the expression `1.0` or the answer `true` into something else than text.

use std::{
    collections::{HashMap, HashSet},
    rc::Rc,
};

use advm_protocol::{Value, ValueError};
use granit_parser::{Event, Parser, ScalarStyle, Tag};
use serde_json::Value as Json;

use super::{definition::Text, ordered::OrderedJson};
use crate::diagnostic::{Findings, Span};

#[derive(Clone)]
pub struct Yaml {
    pub span: Span,
    pub content: Rc<Content>,
    /// Roughly its size in bytes with every alias expanded. It bounds what aliases can cost.
    weight: usize,
    depth: usize,
}

pub enum Content {
    Scalar { text: String, plain: bool },
    List(Vec<Yaml>),
    Map(Vec<(Text, Yaml)>),
}

const MAX_DEPTH: usize = Value::MAX_DEPTH;
const MAX_ALIASED_WEIGHT: usize = 16 << 20;
/// A value of two bytes takes a hundred in memory, and a map of four bytes takes a thousand.
const MAX_VALUES: usize = 4_000_000;
const VALUES_PER_MAP: usize = 5;
const NODE_WEIGHT: usize = 8;
const QUOTE_IT: &str = "check the indentation, and put quotes around text that holds `: ` or ` #`, \
                        starts with a sign, or holds `,` or brackets inside `{ }` or `[ ]`";

/// The file's one document. `None` after an error that leaves no tree.
pub fn parse(source: &str, findings: &mut Findings) -> Option<Yaml> {
    parse_within(source, MAX_VALUES, findings)
}

/// For a model that is stored, which an earlier release may have accepted at any size.
pub(super) fn parse_stored(source: &str, findings: &mut Findings) -> Option<Yaml> {
    parse_within(source, usize::MAX, findings)
}

fn parse_within(source: &str, values_left: usize, findings: &mut Findings) -> Option<Yaml> {
    let mut builder = Builder {
        findings,
        open: Vec::new(),
        anchors: HashMap::new(),
        aliased_weight: 0,
        values_left,
        root: None,
    };
    let options = granit_parser::options! { emit_comments: false };
    for event in Parser::new_from_str_with_options(source, options) {
        match event {
            Ok((event, span)) => {
                builder.accept(source, event, span.byte_range().unwrap_or(0..0).into())?
            }
            Err(error) => {
                let at = error.marker().byte_offset().unwrap_or(0);
                let message = format!("not valid YAML: {}", error.info());
                findings.error("syntax", (at..at + 1).into(), message, QUOTE_IT);
                return None;
            }
        }
    }
    Some(builder.root.unwrap_or_else(|| Yaml::null(Span::default())))
}

impl Yaml {
    pub fn null(span: Span) -> Self {
        Self::scalar(String::new(), true, span)
    }

    pub fn is_null(&self) -> bool {
        matches!(self.plain(), Some("" | "~" | "null" | "Null" | "NULL"))
    }

    /// An unquoted scalar's text.
    pub fn plain(&self) -> Option<&str> {
        match &*self.content {
            Content::Scalar { text, plain: true } => Some(text),
            _ => None,
        }
    }

    /// Any scalar, as it was written.
    pub fn text(&self) -> Option<Text> {
        match &*self.content {
            Content::Scalar { text, .. } => Some(Text::new(text, self.span)),
            _ => None,
        }
    }

    pub fn boolean(&self) -> Option<bool> {
        match self.plain()? {
            "true" | "True" | "TRUE" => Some(true),
            "false" | "False" | "FALSE" => Some(false),
            _ => None,
        }
    }

    /// Recurses no deeper than `MAX_DEPTH`.
    pub fn to_json(&self) -> Result<Json, ValueError> {
        match &*self.content {
            Content::List(items) => items.iter().map(Self::to_json).collect(),
            Content::Map(entries) => entries
                .iter()
                .map(|(key, value)| Ok((key.text.clone(), value.to_json()?)))
                .collect(),
            Content::Scalar { .. } if self.is_null() => Ok(Json::Null),
            Content::Scalar { text, plain } => match self.boolean() {
                Some(boolean) => Ok(boolean.into()),
                None if *plain => Ok(number(text)?.unwrap_or_else(|| text.as_str().into())),
                None => Ok(text.as_str().into()),
            },
        }
    }

    /// Like `to_json`, once that has found no error.
    pub(super) fn to_ordered_json(&self, keeps_order: bool) -> OrderedJson {
        match &*self.content {
            Content::Scalar { .. } => OrderedJson::Scalar(self.to_json().unwrap_or_default()),
            Content::List(items) => {
                OrderedJson::List(items.iter().map(|item| item.to_ordered_json(false)).collect())
            }
            Content::Map(entries) => {
                let entry = |(key, value): &(Text, Self)| {
                    (key.text.clone(), value.to_ordered_json(key.text == "properties"))
                };
                let mut entries: Vec<_> = entries.iter().map(entry).collect();
                if !keeps_order {
                    entries.sort_by(|left, right| left.0.cmp(&right.0));
                }
                OrderedJson::Map(entries)
            }
        }
    }

    fn scalar(text: String, plain: bool, span: Span) -> Self {
        let weight = NODE_WEIGHT + text.len();
        Self { span, content: Rc::new(Content::Scalar { text, plain }), weight, depth: 0 }
    }
}

/// A number of YAML 1.2's core schema that JSON can hold.
fn number(text: &str) -> Result<Option<Json>, ValueError> {
    let (digits, radix) = match text.split_at_checked(2) {
        Some(("0x", digits)) => (digits, 16),
        Some(("0o", digits)) => (digits, 8),
        _ => (text.strip_prefix(['+', '-']).unwrap_or(text), 10),
    };
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return Ok(text.parse::<f64>().ok().filter(|number| number.is_finite()).map(Json::from));
    }
    let whole = i64::from_str_radix(if radix == 10 { text } else { digits }, radix);
    let too_large = |_| ValueError::Malformed(format!("{text} does not fit a 64-bit integer"));
    whole.map(|whole| Some(whole.into())).map_err(too_large)
}

struct Builder<'a> {
    findings: &'a mut Findings,
    open: Vec<Collection>,
    anchors: HashMap<usize, Yaml>,
    aliased_weight: usize,
    values_left: usize,
    root: Option<Yaml>,
}

struct Collection {
    start: usize,
    anchor: usize,
    /// A map's keys and values alternate.
    items: Vec<Yaml>,
}

impl Builder<'_> {
    fn accept(&mut self, source: &str, event: Event<'_>, span: Span) -> Option<()> {
        match event {
            Event::Scalar { value, style, anchor_id, tag, .. } => {
                let as_string = self.check_tag(tag.as_deref(), span)?;
                let plain = matches!(style, ScalarStyle::Plain { .. }) && !as_string;
                if let Some(tag) = tag.filter(|_| !as_string) {
                    let message = format!("the tag `{}` has no effect", tag.original());
                    let help =
                        "remove it: a number or boolean needs no tag, and must have no quotes";
                    self.findings.warn("no_effect", span, message, help);
                }
                let written = source.get(span.start..span.end).unwrap_or_default();
                let quoted =
                    !plain && written.get(1..written.len().saturating_sub(1)) == Some(&value);
                let span = if quoted { (span.start + 1..span.end - 1).into() } else { span };
                // The parser spells an absent value `~`.
                let text = if written.is_empty() { String::new() } else { value.into_owned() };
                self.add(Yaml::scalar(text, plain, span), anchor_id)
            }
            Event::SequenceStart { anchor_id, tag, .. }
            | Event::MappingStart { anchor_id, tag, .. } => {
                self.check_tag(tag.as_deref(), span)?;
                self.open.push(Collection {
                    start: span.start,
                    anchor: anchor_id,
                    items: Vec::new(),
                });
                Some(())
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Collection { start, anchor, items } = self.open.pop()?;
                let weight = NODE_WEIGHT + items.iter().map(|item| item.weight).sum::<usize>();
                let depth = 1 + items.iter().map(|item| item.depth).max().unwrap_or(0);
                let content = match event {
                    Event::SequenceEnd { .. } => Content::List(items),
                    _ => Content::Map(self.entries(&items)),
                };
                let span = (start..span.end.max(start)).into();
                self.add(Yaml { span, content: Rc::new(content), weight, depth }, anchor)
            }
            Event::Alias { anchor_id, .. } => self.add_alias(anchor_id, span),
            _ => Some(()),
        }
    }

    /// Whether the tag asks for a string.
    fn check_tag(&mut self, tag: Option<&Tag>, span: Span) -> Option<bool> {
        match tag {
            Some(tag) if !tag.is_yaml_core_schema() => {
                let message = format!("YAML reads `{}` as a tag", tag.original());
                self.refuse("syntax", span, &message, "put quotes around text that starts with `!`")
            }
            _ => Some(tag.is_some_and(|tag| tag.is_yaml_core_schema_tag("str"))),
        }
    }

    fn add_alias(&mut self, anchor: usize, span: Span) -> Option<()> {
        let Some(target) = self.anchors.get(&anchor).cloned() else {
            return self.refuse(
                "syntax",
                span,
                "this alias is inside its own anchor",
                "write the value out",
            );
        };
        self.aliased_weight += target.weight;
        if self.aliased_weight > MAX_ALIASED_WEIGHT {
            let message = format!("aliases expand to more than {} MiB", MAX_ALIASED_WEIGHT >> 20);
            return self.refuse("too_large", span, &message, "use fewer or smaller aliases");
        }
        self.add(target, 0)
    }

    fn add(&mut self, yaml: Yaml, anchor: usize) -> Option<()> {
        if yaml.depth > MAX_DEPTH {
            let message = format!("this nests more than {MAX_DEPTH} levels deep");
            return self.refuse("too_large", yaml.span, &message, "flatten it");
        }
        let is_map = matches!(*yaml.content, Content::Map(_));
        self.count(if is_map { VALUES_PER_MAP } else { 1 }, yaml.span)?;
        if anchor != 0 {
            self.anchors.insert(anchor, yaml.clone());
        }
        match self.open.last_mut() {
            Some(collection) => collection.items.push(yaml),
            None if yaml.is_null() => {}
            None if self.root.is_none() => self.root = Some(yaml),
            None => {
                let help = "remove the `---`, and list all activities under one `activities`";
                return self.refuse(
                    "syntax",
                    yaml.span,
                    "a model file holds one YAML document",
                    help,
                );
            }
        }
        Some(())
    }

    fn count(&mut self, values: usize, span: Span) -> Option<()> {
        let Some(left) = self.values_left.checked_sub(values) else {
            let message = format!(
                "the file has more than {MAX_VALUES} keys and values, with a map counted as {VALUES_PER_MAP}"
            );
            return self.refuse(
                "too_large",
                span,
                &message,
                "split it, or pass large data as inputs",
            );
        };
        self.values_left = left;
        Some(())
    }

    fn entries(&mut self, items: &[Yaml]) -> Vec<(Text, Yaml)> {
        let mut seen = HashSet::new();
        let mut entries = Vec::new();
        for [key, value] in items.as_chunks().0 {
            match key.text() {
                Some(key) if seen.insert(key.text.clone()) => entries.push((key, value.clone())),
                Some(key) => {
                    let message = format!("`{key}` stands here twice");
                    self.findings.error(
                        "duplicate_name",
                        key.span,
                        message,
                        "rename or remove one",
                    );
                }
                None => self.findings.error("syntax", key.span, "a key must be text", QUOTE_IT),
            }
        }
        entries
    }

    fn refuse<T>(
        &mut self,
        code: &'static str,
        span: Span,
        message: &str,
        help: &str,
    ) -> Option<T> {
        self.findings.error(code, span, message, help);
        None
    }
}
