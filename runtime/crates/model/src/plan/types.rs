//! Types: which values they admit, and which may follow which along a path.

use std::{collections::HashMap, fmt, sync::Arc};

use advm_protocol::Value;
use serde_json::Value as Json;

use crate::{
    budget::Budget,
    diagnostic::{Findings, Span},
    expr::Step,
    native::{BUILT_IN_TYPES, Definition, Text},
    schema::{Schema, Violation, compile_budget},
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
    pub fn new(model: &Definition, findings: &mut Findings) -> Self {
        let mut table: HashMap<_, _> = built_in()
            .map(|(name, (_, shape))| Meaning {
                name: name.into(),
                shape: Some(shape),
                schema: None,
            })
            .map(|meaning| (meaning.name.clone(), Some(Arc::new(meaning))))
            .collect();
        let mut budget = compile_budget();
        for (name, schema) in &model.types {
            if table.contains_key(&name.text) {
                let message = format!("`{name}` is a built-in type");
                findings.error("duplicate_name", name.span, message, "give your type another name");
                continue;
            }
            // One error is enough for a budget that has run out.
            let is_skipped = !model.is_stored && budget.check().is_err();
            let meaning = match is_skipped {
                true => None,
                false => meaning_of(name, schema, model.is_stored, &mut budget, findings),
            };
            table.insert(name.text.clone(), meaning.map(Arc::new));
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

fn meaning_of(
    name: &Text,
    source: &Value,
    is_stored: bool,
    budget: &mut Budget,
    findings: &mut Findings,
) -> Option<Meaning> {
    let empty = Value::try_from(Json::Object(Default::default())).ok()?;
    let source = if source.as_json().is_null() { &empty } else { source };
    let compiled = match is_stored {
        true => Ok(Schema::compile_stored(source)),
        false => Schema::compile(source, budget),
    };
    let (schema, remarks) = compiled
        .map_err(|cause| {
            let message = format!("`{name}` is not a usable JSON Schema: {cause}");
            let help =
                "write a schema that refers to nothing outside itself, or `{}` for no constraint";
            findings.error("bad_type", name.span, message, help);
        })
        .ok()?;
    for remark in remarks {
        let message = format!("a part of `{name}` checks nothing: {remark}");
        let help = "correct or remove it; a keyword of your own should start with `x-`";
        findings.warn("no_effect", name.span, message, help);
    }
    let declared = &source.as_json()["type"];
    let shape = built_in().find(|(_, (theirs, _))| declared == theirs).map(|(_, (_, shape))| shape);
    Some(Meaning { name: name.text.clone(), shape, schema: Some(schema) })
}

impl Type {
    pub fn name(&self) -> &str {
        &self.meaning.name
    }

    /// Says why `value` is not of this type.
    pub fn check(&self, value: &Value) -> Result<(), String> {
        let Some(schema) = &self.meaning.schema else {
            return self.check_shape(&value.outermost());
        };
        schema.check(value).map_err(|Violation { place, cause }| {
            let place = if place.is_empty() { place } else { format!(" at {place}") };
            format!("is not a valid {self}{place}: {cause}")
        })
    }

    /// The same value, with `5` for each `5.0` where this type has an integer.
    pub fn with_integers(&self, value: &Value) -> Value {
        let changed = self.meaning.schema.as_ref().and_then(|schema| schema.with_integers(value));
        changed.unwrap_or_else(|| value.clone())
    }

    /// Makes an expression's result an int where this type has one, or says why it can't be one.
    /// Null passes. No other rule of the type is applied.
    pub fn fit_result(&self, value: &Value) -> Result<Value, String> {
        let json = value.outermost();
        if self.meaning.shape != Some(Shape::Int) || json.is_null() {
            return Ok(self.with_integers(value));
        }
        let double = json.as_f64().filter(|_| json.is_f64());
        match double.filter(|it| it.fract() == 0.0 && it.abs() < i64::MAX as f64) {
            Some(whole) => {
                Value::try_from(Json::from(whole as i64)).map_err(|error| error.to_string())
            }
            None => self.check_shape(&json).map(|()| value.clone()),
        }
    }

    /// Whether the value that `steps` lead to is declared as a number that may have a fraction.
    pub(super) fn has_number_at<'a>(&'a self, steps: &[Step]) -> bool {
        let Some(schema) = &self.meaning.schema else {
            return steps.is_empty() && self.meaning.shape == Some(Shape::Number);
        };
        let root = schema.source.as_json();
        let resolve = |part: &'a Json| {
            let pointer = part["$ref"].as_str().and_then(|reference| reference.strip_prefix('#'));
            pointer.and_then(|pointer| root.pointer(pointer)).unwrap_or(part)
        };
        let part = steps.iter().fold(resolve(root), |part, step| {
            resolve(match step {
                Step::Field(name) => {
                    part["properties"].get(name).unwrap_or(&part["additionalProperties"])
                }
                Step::Item => &part["items"],
            })
        });
        let listed = part["type"].as_array().into_iter().flatten();
        listed.chain([&part["type"]]).any(|name| name == "number")
    }

    /// Whether it is only a name, with no constraint.
    pub(super) fn admits_anything(&self) -> bool {
        let keywords = self.meaning.schema.as_ref().and_then(|it| it.source.as_json().as_object());
        keywords.is_some_and(|keywords| keywords.is_empty())
    }

    fn check_shape(&self, json: &Json) -> Result<(), String> {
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
        match (&self.meaning.schema, &target.meaning.schema) {
            (Some(_), Some(_)) => self.name() == target.name(),
            _ if self.admits_anything() || target.admits_anything() => false,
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
