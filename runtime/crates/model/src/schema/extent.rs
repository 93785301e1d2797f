//! Measures a JSON value.

use serde_json::Value as Json;

#[derive(Default)]
pub(super) struct Extent {
    /// How many lists and objects it nests.
    pub depth: usize,
    /// Itself and all values inside it.
    pub values: usize,
    /// Of all its strings and keys.
    pub text_bytes: usize,
    /// About the length of the longest JSON pointer into it.
    pub longest_path: usize,
    pub has_whole_doubles: bool,
}

impl Extent {
    pub fn of(json: &Json) -> Self {
        let mut extent = Self::default();
        extent.add(json, 0, 0);
        extent
    }

    /// Roughly the memory that a copy of the value takes.
    pub fn memory(&self) -> usize {
        self.values * 200 + self.text_bytes
    }

    /// Recurses no deeper than a `Value` nests.
    fn add(&mut self, json: &Json, depth: usize, path: usize) {
        self.values += 1;
        self.depth = self.depth.max(depth);
        self.longest_path = self.longest_path.max(path);
        match json {
            Json::Null | Json::Bool(_) => {}
            Json::Number(number) => {
                let double = number.as_f64().filter(|_| number.is_f64());
                self.has_whole_doubles |= double.is_some_and(|double| double.fract() == 0.0);
            }
            Json::String(text) => self.text_bytes += text.len(),
            Json::Array(items) => items.iter().for_each(|item| self.add(item, depth + 1, path + 8)),
            Json::Object(fields) => {
                for (name, field) in fields {
                    self.text_bytes += name.len();
                    self.add(field, depth + 1, path + 1 + name.len());
                }
            }
        }
    }
}
