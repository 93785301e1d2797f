//! Types: which values they admit, and which may follow which along a path.

use std::{collections::HashMap, fmt, sync::Arc};

use advm_protocol::Value;
use jsonschema::Validator;
use serde_json::Value as Json;

use crate::{
    diagnostic::{Findings, Span},
    native::{BUILT_IN_TYPES, Text},
};

/// A use of a type by a pin or parameter.
#[derive(Clone)]
pub struct Type {
    meaning: Arc<Meaning>,
    pub(super) declared_at: Span,
}

struct Meaning {
    name: String,
    shape: Option<Shape>,
    /// `None` for a built-in type.
    schema: Option<Schema>,
}

struct Schema {
    validator: Validator,
    is_empty: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Shape {
    String,
    Int,
    Number,
    Bool,
    List,
    Object,
}

/// Each built-in type's name, with JSON Schema's name for it and its shape.
fn built_in() -> impl Iterator<Item = (&'static str, (&'static str, Shape))> {
    BUILT_IN_TYPES.into_iter().zip([
        ("string", Shape::String),
        ("integer", Shape::Int),
        ("number", Shape::Number),
        ("boolean", Shape::Bool),
        ("array", Shape::List),
        ("object", Shape::Object),
    ])
}

/// The types of one model, by name. `None` marks a type whose schema is invalid and was reported.
pub(super) struct TypeTable(HashMap<String, Option<Arc<Meaning>>>);

impl TypeTable {
    pub fn new(declared: &[(Text, Value)], findings: &mut Findings) -> Self {
        let mut table: HashMap<_, _> = built_in()
            .map(|(name, (_, shape))| Meaning {
                name: name.into(),
                shape: Some(shape),
                schema: None,
            })
            .map(|meaning| (meaning.name.clone(), Some(Arc::new(meaning))))
            .collect();
        for (name, schema) in declared {
            if table.contains_key(&name.text) {
                let message = format!("`{name}` is a built-in type");
                findings.error("duplicate_name", name.span, message, "give your type another name");
                continue;
            }
            let meaning = meaning_of(&name.text, schema.as_json()).map_err(|cause| {
                let message = format!("`{name}` is not a usable JSON Schema: {cause}");
                let help = "write a schema that refers to nothing outside itself, or `{}` for no constraint";
                findings.error("bad_type", name.span, message, help);
            });
            table.insert(name.text.clone(), meaning.ok().map(Arc::new));
        }
        Self(table)
    }

    /// `None` if the name is unknown, which `resolve` reports.
    pub fn get(&self, name: &Text) -> Option<Type> {
        Some(Type { meaning: self.0.get(&name.text)?.clone()?, declared_at: name.span })
    }

    pub fn resolve(&self, name: &Text, findings: &mut Findings) -> Option<Type> {
        if !self.0.contains_key(&name.text) {
            let suggestion = match built_in().find(|(_, (theirs, _))| *theirs == name.text) {
                Some((ours, ..)) => format!("; did you mean `{ours}`?"),
                None => findings.suggestion(&name.text, self.0.keys().map(String::as_str)),
            };
            let help = "use string, int, number, bool, list or object, or declare it under `types`";
            findings.error(
                "unknown_type",
                name.span,
                format!("there is no type `{name}`{suggestion}"),
                help,
            );
        }
        self.get(name)
    }
}

fn meaning_of(name: &str, schema: &Json) -> Result<Meaning, String> {
    let schema = if schema.is_null() { &Json::Object(Default::default()) } else { schema };
    let validator =
        jsonschema::validator_for(schema).map_err(|error| format!("{:.200}", error.to_string()))?;
    let shape =
        built_in().find(|(_, (theirs, _))| schema["type"] == *theirs).map(|(_, (_, shape))| shape);
    let is_empty = schema.as_object().is_some_and(|keywords| keywords.is_empty());
    Ok(Meaning { name: name.into(), shape, schema: Some(Schema { validator, is_empty }) })
}

impl Type {
    pub fn name(&self) -> &str {
        &self.meaning.name
    }

    /// Says why `value` is not of this type.
    pub fn check(&self, value: &Value) -> Result<(), String> {
        let json = value.as_json();
        if let Some(Schema { validator, .. }) = &self.meaning.schema {
            return validator.validate(json).map_err(|error| {
                let place = error.instance_path().to_string();
                let place = if place.is_empty() { place } else { format!(" at {place}") };
                format!("is not a valid {self}{place}: {:.200}", error.masked().to_string())
            });
        }
        let (shape, found) = match json {
            Json::Null => (None, "null"),
            Json::Bool(_) => (Some(Shape::Bool), "a bool"),
            Json::Number(number) if number.is_i64() => (Some(Shape::Int), "an int"),
            Json::Number(_) => (Some(Shape::Number), "a number with a decimal point"),
            Json::String(_) => (Some(Shape::String), "a string"),
            Json::Array(_) => (Some(Shape::List), "a list"),
            Json::Object(_) => (Some(Shape::Object), "an object"),
        };
        match shape {
            Some(shape) if self.admits(shape) => Ok(()),
            _ => Err(format!("must be of the type {self}, but is {found}")),
        }
    }

    /// Whether tokens of this type may flow into a pin of the type `target`.
    pub(super) fn agrees_with(&self, target: &Self) -> bool {
        let unconstrained = |schema: &Schema| schema.is_empty;
        match (&self.meaning.schema, &target.meaning.schema) {
            (Some(_), Some(_)) => self.name() == target.name(),
            (Some(schema), None) | (None, Some(schema)) if unconstrained(schema) => false,
            _ => self.meaning.shape.is_none_or(|shape| target.admits(shape)),
        }
    }

    /// Whether some value of that shape may be of this type.
    pub(super) fn admits(&self, shape: Shape) -> bool {
        self.meaning
            .shape
            .is_none_or(|own| own == shape || (shape, own) == (Shape::Int, Shape::Number))
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "`{}`", self.name())
    }
}
