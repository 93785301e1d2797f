//! `uniqueItems`. The validator's own hash is the same for many different items, which makes it quadratic.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
};

use jsonschema::json::cmp;
use serde_json::Value as Json;

use super::extent::Extent;
use crate::budget::{Budget, Exhausted};

pub(super) fn are_unique(items: &[Json], budget: &mut Budget) -> Result<bool, Exhausted> {
    let mut seen: HashMap<u64, Vec<&Json>> = HashMap::new();
    for item in items {
        let extent = Extent::of(item);
        let work = (100 + 40 * extent.values + extent.text_bytes) as u64;
        budget.spend(work)?;
        let mut hasher = DefaultHasher::new();
        feed(item, &mut hasher);
        let alike = seen.entry(hasher.finish()).or_default();
        budget.spend(work * alike.len() as u64)?;
        if alike.iter().any(|other| cmp::equal(item, other)) {
            return Ok(false);
        }
        alike.push(item);
    }
    Ok(true)
}

/// Recurses no deeper than a `Value` nests.
fn feed(json: &Json, hasher: &mut DefaultHasher) {
    std::mem::discriminant(json).hash(hasher);
    match json {
        Json::Null => {}
        Json::Bool(boolean) => boolean.hash(hasher),
        Json::String(text) => text.hash(hasher),
        // 1 equals 1.0.
        Json::Number(number) => match (number.as_i64(), number.as_f64().unwrap_or_default()) {
            (Some(int), _) => i128::from(int).hash(hasher),
            (_, double) if double.fract() == 0.0 && double.abs() < 1e30 => {
                (double as i128).hash(hasher)
            }
            (_, double) => double.to_bits().hash(hasher),
        },
        Json::Array(items) => {
            items.len().hash(hasher);
            items.iter().for_each(|item| feed(item, hasher));
        }
        Json::Object(fields) => {
            fields.len().hash(hasher);
            for (name, field) in fields {
                name.hash(hasher);
                feed(field, hasher);
            }
        }
    }
}
