//! A value with many lists and objects, kept as its text.
//!
//! Most values are only stored, listed and handed to workers. None of that needs the tree, so it is
//! built only when somebody looks inside.

use std::{borrow::Cow, sync::OnceLock};

use serde_json::Value as Json;

use super::{json_text, memory::Counted};

pub(super) struct Packed {
    /// Compact JSON within a value's limits.
    text: Box<str>,
    pub structure_bytes: usize,
    tree: OnceLock<(Json, Counted)>,
    _memory: Counted,
}

impl Packed {
    pub fn new(text: String, structure_bytes: usize) -> Self {
        let memory = Counted::new(text.len());
        Self { text: text.into(), structure_bytes, tree: OnceLock::new(), _memory: memory }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The tree, which then stays for as long as the value does.
    pub fn lasting_tree(&self) -> &Json {
        let build = || {
            let memory = Counted::new(self.structure_bytes + self.text.len());
            (self.parse(), memory)
        };
        &self.tree.get_or_init(build).0
    }

    /// The tree, without keeping it.
    pub fn passing_tree(&self) -> Cow<'_, Json> {
        match self.tree.get() {
            Some((tree, _)) => Cow::Borrowed(tree),
            None => Cow::Owned(self.parse()),
        }
    }

    fn parse(&self) -> Json {
        json_text::tree(&self.text).expect("the text was checked before it was packed")
    }
}
