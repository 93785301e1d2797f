//! A StarUML project as a flat list of its elements.

use std::collections::HashMap;

use advm_model::diagnostic::Span;
use serde_json::Value as Json;

use crate::quoting::{clipped, mention};

pub(super) struct Project<'a> {
    /// Each with its parent, which comes before it.
    items: Vec<(&'a Json, Option<usize>)>,
    by_id: HashMap<&'a str, usize>,
    /// Where each id is given in the text.
    places: HashMap<&'a str, Span>,
}

/// An object with a `_type`: a model or a view.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    project: &'a Project<'a>,
    pub index: usize,
}

impl<'a> Project<'a> {
    pub fn new(root: &'a Json, text: &'a str) -> Self {
        let place = |(at, key): (usize, &str)| {
            let value = text[at + key.len()..].trim_start().strip_prefix(':')?.trim_start();
            Some((value.strip_prefix('"')?.split('"').next()?, Span::from(at..at + key.len())))
        };
        let places = text.match_indices("\"_id\"").filter_map(place).collect();
        let mut project = Self { items: Vec::new(), by_id: HashMap::new(), places };
        let mut pending = vec![(root, None)];
        while let Some((json, parent)) = pending.pop() {
            match json {
                Json::Array(items) => pending.extend(items.iter().rev().map(|item| (item, parent))),
                Json::Object(fields) if fields.contains_key("_type") => {
                    let index = project.items.len();
                    project.items.push((json, parent));
                    project.by_id.extend(json["_id"].as_str().map(|id| (id, index)));
                    pending.extend(fields.values().rev().map(|field| (field, Some(index))));
                }
                _ => {}
            }
        }
        project
    }

    pub fn items(&'a self) -> impl Iterator<Item = Item<'a>> {
        (0..self.items.len()).map(|index| Item { project: self, index })
    }
}

impl<'a> Item<'a> {
    /// Null if it has none.
    pub fn field(self, name: &str) -> &'a Json {
        &self.project.items[self.index].0[name]
    }

    pub fn text(self, name: &str) -> &'a str {
        clipped(self.field(name).as_str().unwrap_or_default())
    }

    pub fn kind(self) -> &'a str {
        self.text("_type")
    }

    pub fn name(self) -> &'a str {
        self.text("name")
    }

    pub fn span(self) -> Span {
        self.project.places.get(self.text("_id")).copied().unwrap_or_default()
    }

    pub fn parent(self) -> Option<Self> {
        Some(Self { index: self.project.items[self.index].1?, ..self })
    }

    /// Itself or the nearest around it of that kind.
    pub fn within(self, kind: &str) -> Option<Self> {
        std::iter::successors(Some(self), |item| item.parent()).find(|item| item.kind() == kind)
    }

    pub fn reference(self, name: &str) -> Option<Self> {
        self.resolve(self.field(name))
    }

    /// The elements of a list, which it owns or refers to.
    pub fn list(self, name: &'static str) -> impl Iterator<Item = Self> {
        self.field(name).as_array().into_iter().flatten().filter_map(move |it| self.resolve(it))
    }

    fn resolve(self, json: &Json) -> Option<Self> {
        let id = json["$ref"].as_str().or(json["_id"].as_str())?;
        Some(Self { index: *self.project.by_id.get(id)?, ..self })
    }

    pub fn mention(self) -> String {
        mention(self.kind().trim_start_matches("UML"), self.name())
    }
}
