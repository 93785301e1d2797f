//! A JSON Schema, compiled and checked within limits.
//!
//! The `jsonschema` crate does the work, but has no limits of its own. So `survey` first bounds what a
//! schema can cost without looking at a value, and `metered` counts each look at a value.

mod extent;
mod graph;
mod metered;
mod remarks;
mod session;
mod survey;
mod unique;

use std::{borrow::Cow, collections::BTreeSet, sync::Arc};

use advm_protocol::Value;
use jsonschema::Validator;
use serde_json::Value as Json;

use self::{
    extent::Extent,
    metered::{Metered, Watched, is_regex, pattern_keyword},
    session::{Prices, Session},
    survey::Survey,
};
use crate::{
    budget::{Budget, Exhausted},
    pattern::{Pattern, Unusable},
};

/// What all the types of one model may take to compile: about four seconds.
const COMPILE_WORK: u64 = 4_000_000_000;
const COMPILE_MEMORY: usize = 256 << 20;
/// A check may take about 20 ms, and more for a larger value, up to about a second.
const CHECK_WORK: u64 = 20_000_000;
const CHECK_WORK_PER_BYTE: u64 = 5000;
const MAX_CHECK_WORK: u64 = 1_200_000_000;
const CHECK_MEMORY: usize = 64 << 20;

/// The stack that the validator takes for one subschema, with room for an unoptimised build.
const STACK_PER_SUBSCHEMA: usize = 4096;
const MAX_STACK: usize = 128 << 20;
/// An error in the schema itself quotes it many times over, so only that in a small one is described.
const MAX_DESCRIBED_SCHEMA_BYTES: usize = 64 << 10;

pub(crate) struct Schema {
    /// Or why a stored schema has none.
    validator: Result<Validator<Metered>, String>,
    survey: Survey,
    prices: Arc<Prices>,
    pub source: Value,
}

/// Why a value isn't of a type. `place` is a JSON pointer.
pub(crate) struct Violation {
    pub place: String,
    pub cause: String,
}

/// A value while it is checked.
struct Subject<'a> {
    json: Cow<'a, Json>,
    extent: Extent,
    /// Of its text.
    bytes: usize,
}

impl<'a> Subject<'a> {
    fn of(value: &'a Value) -> Self {
        let json = value.to_json();
        Self { extent: Extent::of(&json), json, bytes: value.byte_len() }
    }
}

/// The budget for all the schemas of one model.
pub(crate) fn compile_budget() -> Budget {
    Budget::new(COMPILE_WORK, COMPILE_MEMORY)
}

impl Schema {
    /// Also returns a remark on each part of `source` that has no effect.
    pub fn compile(source: &Value, budget: &mut Budget) -> Result<(Self, Vec<String>), String> {
        // Compiling recurses once for each level that the source nests.
        let stack = (256 << 10) + Extent::of(source.as_json()).depth * 16 * STACK_PER_SUBSCHEMA;
        let compiled = stacker::maybe_grow(stack, stack, || Self::compile_here(source, budget));
        match budget.check() {
            Ok(()) => compiled,
            Err(_) => Err("with it, the model's types are too large or costly to compile".into()),
        }
    }

    /// An earlier release may have stored a schema that is beyond the limits. Its model must still
    /// open, so such a schema refuses every value instead.
    pub fn compile_stored(source: &Value) -> (Self, Vec<String>) {
        Self::compile(source, &mut compile_budget()).unwrap_or_else(|cause| {
            let schema = Self {
                validator: Err(cause),
                survey: Survey::default(),
                prices: Arc::default(),
                source: source.clone(),
            };
            (schema, Vec::new())
        })
    }

    pub fn check(&self, value: &Value) -> Result<(), Violation> {
        let whole = |cause: &str| Violation { place: String::new(), cause: cause.into() };
        if let Err(cause) = &self.validator {
            return Err(whole(&format!("its schema can't be used: {cause}")));
        }
        let subject = Subject::of(value);
        match self.run(&subject, None, |validator, json| validator.is_valid(json)) {
            Ok((true, _)) => Ok(()),
            Ok((false, _)) => Err(self
                .describe(&subject)
                .unwrap_or_else(|| whole("it breaks too many of the schema's rules to name one"))),
            Err(_) => Err(whole("it takes too much work to check against the schema")),
        }
    }

    /// JSON Schema counts 5.0 as an integer, but an expression would compute with it as a double.
    /// So each such number that the schema takes for an integer becomes one. `None` if there is none.
    pub fn with_integers(&self, value: &Value) -> Option<Value> {
        let subject = self.survey.has_integers.then(|| Subject::of(value));
        let subject = subject.filter(|subject| subject.extent.has_whole_doubles)?;
        let (_, places) =
            self.run(&subject, None, |validator, json| validator.is_valid(json)).ok()?;
        if places.is_empty() {
            return None;
        }
        Value::try_from(copy_with_integers(&subject.json, &places)).ok()
    }

    fn compile_here(source: &Value, budget: &mut Budget) -> Result<(Self, Vec<String>), String> {
        let json = source.as_json();
        if source.byte_len() > MAX_DESCRIBED_SCHEMA_BYTES
            && !jsonschema::meta::is_valid_for::<jsonschema::json::SerdeJson>(json).unwrap_or(true)
        {
            return Err("it breaks the rules of JSON Schema, and is too large to say where".into());
        }
        let subschemas = graph::explore(json, budget)?;
        let survey = Survey::of(&subschemas, budget)?;
        let mut key_patterns = Vec::new();
        for source in survey::key_patterns(&subschemas) {
            match Pattern::ecma(source, budget) {
                Ok(pattern) => key_patterns.push(pattern),
                Err(Unusable::OverBudget(_)) => return Err(String::new()),
                // The validator reports it, if it is ever applied.
                Err(Unusable::Invalid(_)) => {}
            }
        }
        let options = jsonschema::options_for::<Metered>()
            .should_validate_formats(true)
            .with_format("regex", is_regex)
            .with_keyword("pattern", pattern_keyword);
        let remarks = remarks::of(&subschemas, |draft, name| options.is_known_format(draft, name));
        let prices = Arc::new(Prices {
            per_member: survey.breadth as u64,
            has_multiples: survey.has_multiples,
            key_patterns,
        });
        let session = Session::new(std::mem::take(budget), prices.clone(), None);
        let (built, session) = session.run(|| options.build(json));
        *budget = session.budget;
        let validator = built.map_err(|error| format!("{:.200}", error.to_string()))?;
        Ok((Self { validator: Ok(validator), survey, prices, source: source.clone() }, remarks))
    }

    /// An error for alternatives holds the errors of each, so a report can be exponentially large.
    fn describe(&self, subject: &Subject) -> Option<Violation> {
        let extent = &subject.extent;
        let bytes_per_error = 600 + extent.longest_path + self.survey.largest_quote;
        // So many errors may still be made, on the way out, after the budget has run out.
        let unstoppable = (extent.depth + 1) * self.survey.breadth;
        if unstoppable.saturating_mul(bytes_per_error) > CHECK_MEMORY {
            return None;
        }
        let report = |validator: &Validator<Metered>, json: Watched| {
            let error = validator.validate(json).err()?;
            Some(Violation {
                place: format!("{:.200}", error.instance_path().to_string()),
                cause: format!("{:.200}", error.masked().to_string()),
            })
        };
        self.run(subject, Some(bytes_per_error), report).ok()?.0
    }

    /// Also returns the addresses of the doubles that were taken for integers.
    fn run<T>(
        &self,
        subject: &Subject,
        bytes_per_error: Option<usize>,
        job: impl FnOnce(&Validator<Metered>, Watched) -> T,
    ) -> Result<(T, BTreeSet<usize>), Exhausted> {
        let stack =
            (64 << 10) + (subject.extent.depth + 1) * self.survey.depth * STACK_PER_SUBSCHEMA;
        let validator = self.validator.as_ref().ok().filter(|_| stack <= MAX_STACK);
        let validator = validator.ok_or(Exhausted::Memory)?;
        let work = CHECK_WORK + CHECK_WORK_PER_BYTE * subject.bytes as u64;
        let budget = Budget::new(work.min(MAX_CHECK_WORK), CHECK_MEMORY);
        let session = Session::new(budget, self.prices.clone(), bytes_per_error);
        let (result, session) = stacker::maybe_grow(stack, stack, || {
            session.run(|| job(validator, Watched(&subject.json)))
        });
        session.budget.close()?;
        Ok((result, session.integers))
    }
}

impl Drop for Schema {
    /// A chain of references is dropped by recursion.
    fn drop(&mut self) {
        let stack = (64 << 10) + self.survey.subschemas * STACK_PER_SUBSCHEMA / 8;
        stacker::maybe_grow(stack, stack, || self.validator = Err(String::new()));
    }
}

/// Recurses no deeper than a `Value` nests.
fn copy_with_integers(json: &Json, places: &BTreeSet<usize>) -> Json {
    match json {
        Json::Array(items) => items.iter().map(|item| copy_with_integers(item, places)).collect(),
        Json::Object(fields) => {
            let copy =
                |(name, field): (&String, _)| (name.clone(), copy_with_integers(field, places));
            Json::Object(fields.iter().map(copy).collect())
        }
        _ if places.contains(&Watched(json).address()) => {
            json.as_f64().map(|double| double as i64).into()
        }
        _ => json.clone(),
    }
}

#[cfg(test)]
mod tests;
