//! The names by which a scenario refers to a model's nodes.

use std::collections::{BTreeMap, BTreeSet};

use advm_model::native::{Text, one_line};

use super::values::Reader;

/// Finds nodes by name. A name may match several nodes, because several can run the same task.
pub(super) struct Names<T>(BTreeMap<String, BTreeSet<T>>);

impl<T: Copy + Ord> Names<T> {
    pub fn new() -> Self {
        Self(BTreeMap::new())
    }

    /// A node is known by its name, with or without its activity's, and by `others`.
    pub fn add<'a>(
        &mut self,
        item: T,
        (activity, node): (&str, &str),
        others: impl IntoIterator<Item = &'a str>,
    ) {
        let names = [format!("{activity}.{node}"), node.to_owned()];
        for name in names.into_iter().chain(others.into_iter().map(one_line)) {
            self.0.entry(name).or_default().insert(item);
        }
    }

    pub fn find(&self, what: &str, name: &Text, reader: &mut Reader<'_>) -> Vec<T> {
        let found = self.0.get(&one_line(&name.text));
        let found = found.or_else(|| reader.unknown(what, name, self.0.keys().map(String::as_str)));
        found.into_iter().flatten().copied().collect()
    }
}
