//! The variables of an evaluation.

use std::collections::BTreeMap;

use advm_protocol::Value;

use super::datum::{Datum, Map};

/// Variables for any number of expressions. It shares their values, so their size costs nothing.
#[derive(Default)]
pub struct Scope(BTreeMap<Box<str>, Variable>);

enum Variable {
    Value(Value),
    Fields(BTreeMap<Box<str>, Value>),
}

impl Scope {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn with(mut self, name: &str, value: &Value) -> Self {
        self.0.insert(name.into(), Variable::Value(value.clone()));
        self
    }

    /// Sets a variable to the map of these fields.
    pub fn set_map<'a>(&mut self, name: &str, fields: impl Iterator<Item = (&'a str, &'a Value)>) {
        let fields = fields.map(|(field, value)| (field.into(), value.clone()));
        self.0.insert(name.into(), Variable::Fields(fields.collect()));
    }

    pub(super) fn get(&self, name: &str) -> Option<Datum<'_>> {
        Some(match self.0.get(name)? {
            Variable::Value(value) => Datum::of(value.as_json()),
            Variable::Fields(fields) => Datum::Map(Map::Fields(fields)),
        })
    }

    /// The value that `path` names, if the scope was given exactly that one.
    pub(super) fn given(&self, path: &[&str]) -> Option<&Value> {
        match (self.0.get(*path.first()?)?, &path[1..]) {
            (Variable::Value(value), []) => Some(value),
            (Variable::Fields(fields), [field]) => fields.get(*field),
            _ => None,
        }
    }
}
