//! JSON as the validator sees it: each look at a value is paid for from the session's budget.
//!
//! The validator can't be told to stop. So once the budget has run out, every value looks like null
//! and every list and object is at its end. The validator then soon returns, and its answer is dropped.

use std::{borrow::Cow, sync::Arc};

use jsonschema::{
    JsonType, Keyword, ValidationError,
    json::{Array, Json as Representation, JsonNumber, Node, NodeIdentity, Object, SerdeJson, cmp},
    paths::Location,
};
use serde_json::{Map, Number, Value as Json};

use super::{extent::Extent, session::Session, unique::are_unique};
use crate::pattern::{Pattern, Unusable, is_ecma};

const WORK_PER_LOOK: u64 = 10;
/// A string may be checked for a format, or hashed for an `enum`.
const WORK_PER_BYTE: u64 = 4;

pub(super) struct Metered;

#[derive(Clone, Copy)]
pub(super) struct Watched<'a>(pub &'a Json);
pub(super) struct WatchedObject<'a>(&'a Map<String, Json>);
pub(super) struct WatchedArray<'a>(&'a [Json]);
pub(super) struct Members<'a>(serde_json::map::Iter<'a>);
pub(super) struct Elements<'a>(std::slice::Iter<'a, Json>);

pub(super) struct WatchedNumber<'a> {
    number: &'a Number,
    address: usize,
}

fn pay(work: u64) -> Option<()> {
    Session::with(|session| session.budget.spend(work))
}

fn member(json: &Json) -> Option<Watched<'_>> {
    Session::with(|session| session.budget.spend(WORK_PER_LOOK + session.prices.per_member))?;
    Some(Watched(json))
}

impl<'a> Watched<'a> {
    pub fn address(self) -> usize {
        std::ptr::from_ref(self.0).addr()
    }

    fn look(self) -> &'a Json {
        pay(WORK_PER_LOOK).map_or(&Json::Null, |()| self.0)
    }
}

impl Representation for Metered {
    type Node<'a> = Watched<'a>;
    type PreparedKey = String;
    type StringBuffer = ();

    const KEYS_PER_LOOKUP: usize = SerdeJson::KEYS_PER_LOOKUP;
    const SORTED_MEMBERS: bool = SerdeJson::SORTED_MEMBERS;
    const ACYCLIC: bool = true;

    fn prepare_key(key: &str) -> String {
        key.to_owned()
    }

    fn with_string_node<T>((): &mut (), string: &str, read: impl FnOnce(Watched<'_>) -> T) -> T {
        SerdeJson::with_string_node(&mut (), string, |json| read(Watched(json)))
    }
}

impl<'a> Node<'a, Metered> for Watched<'a> {
    type Object = WatchedObject<'a>;
    type Array = WatchedArray<'a>;
    type Number = WatchedNumber<'a>;

    fn as_object(&self) -> Option<WatchedObject<'a>> {
        Json::as_object(self.look()).map(WatchedObject)
    }

    fn as_array(&self) -> Option<WatchedArray<'a>> {
        Json::as_array(self.look()).map(|items| WatchedArray(items))
    }

    fn as_string(&self) -> Option<Cow<'a, str>> {
        let text = self.look().as_str()?;
        pay(WORK_PER_BYTE * text.len() as u64)?;
        Some(Cow::Borrowed(text))
    }

    fn as_number(&self) -> Option<WatchedNumber<'a>> {
        let number = Json::as_number(self.look())?;
        // `multipleOf` may compute with fractions of hundreds of digits.
        Session::with(|session| match session.prices.has_multiples {
            true => session.budget.spend(if number.is_f64() { 600 } else { 100 }),
            false => Ok(()),
        })?;
        Some(WatchedNumber { number, address: self.address() })
    }

    fn as_boolean(&self) -> Option<bool> {
        self.look().as_bool()
    }

    fn is_null(&self) -> bool {
        Json::is_null(self.look())
    }

    fn is_number(&self) -> bool {
        Json::is_number(self.look())
    }

    fn json_type(&self) -> JsonType {
        Node::<SerdeJson>::json_type(&self.look())
    }

    fn string_length(&self) -> Option<u64> {
        let text = self.look().as_str()?;
        Session::with(|session| session.budget.scan(text.len()))?;
        Some(text.chars().count() as u64)
    }

    fn equals_value(&self, expected: &Json) -> bool {
        let extent = Extent::of(expected);
        let work = WORK_PER_LOOK * extent.values as u64 + extent.text_bytes as u64 / 8;
        pay(work).is_some() && cmp::equal(self.0, expected)
    }

    /// The validator asks for this once for each error that it makes.
    fn to_value(&self) -> Cow<'a, Json> {
        let paid = Session::with(|session| {
            let text_bytes = self.0.as_str().map_or(0, str::len);
            session.budget.allocate(session.bytes_per_error.map_or(0, |bytes| bytes + text_bytes))
        });
        Cow::Borrowed(paid.map_or(&Json::Null, |()| self.0))
    }

    fn identity(&self) -> Option<NodeIdentity> {
        Some(NodeIdentity::new(self.address()))
    }
}

impl JsonNumber for WatchedNumber<'_> {
    fn as_u64(&self) -> Option<u64> {
        self.number.as_u64()
    }

    fn as_i64(&self) -> Option<i64> {
        self.number.as_i64()
    }

    fn as_f64(&self) -> Option<f64> {
        self.number.as_f64()
    }

    fn as_str(&self) -> Cow<'_, str> {
        Cow::Owned(self.number.to_string())
    }

    fn to_number(&self) -> Cow<'_, Number> {
        Cow::Borrowed(self.number)
    }

    fn is_integer(&self) -> bool {
        let Some(double) = self.number.as_f64().filter(|_| self.number.is_f64()) else {
            return true;
        };
        let is_integer = double.fract() == 0.0;
        if is_integer && double.abs() < i64::MAX as f64 {
            Session::with(|session| {
                session.integers.insert(self.address);
                session.budget.spend(100)
            });
        }
        is_integer
    }
}

impl<'a> Object<'a, Metered> for WatchedObject<'a> {
    type Node = Watched<'a>;
    type MemberName = &'a str;
    type MembersIter = Members<'a>;

    fn len(&self) -> usize {
        self.0.len()
    }

    fn get(&self, key: &String) -> Option<Watched<'a>> {
        pay(3 * WORK_PER_LOOK + key.len() as u64)?;
        member(self.0.get(key)?)
    }

    fn members(&self) -> Members<'a> {
        Members(self.0.iter())
    }
}

impl<'a> Iterator for Members<'a> {
    type Item = (&'a str, Watched<'a>);

    fn next(&mut self) -> Option<Self::Item> {
        let (name, json) = self.0.next()?;
        Session::with(|session| session.pay_for_name(name))?;
        Some((name, member(json)?))
    }
}

impl<'a> Array<'a, Metered> for WatchedArray<'a> {
    type Node = Watched<'a>;
    type ElementsIter = Elements<'a>;

    fn len(&self) -> usize {
        self.0.len()
    }

    fn elements(&self) -> Elements<'a> {
        Elements(self.0.iter())
    }

    fn is_unique(&self) -> bool {
        Session::with(|session| are_unique(self.0, &mut session.budget)).unwrap_or(false)
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Watched<'a>;

    fn next(&mut self) -> Option<Watched<'a>> {
        member(self.0.next()?)
    }
}

/// Replaces the validator's own format `regex`, which can take quadratic time.
pub(super) fn is_regex(text: &str) -> bool {
    Session::with(|session| is_ecma(text, &mut session.budget)).unwrap_or(false)
}

/// Replaces the validator's own `pattern`, whose work can't be counted.
struct PatternKeyword {
    pattern: Arc<Pattern>,
    source: String,
}

pub(super) fn pattern_keyword<'a>(
    _parent: &'a Map<String, Json>,
    argument: &'a Json,
    _location: Location,
) -> Result<Box<dyn for<'i> Keyword<'i, Metered>>, ValidationError<'a>> {
    let source = argument.as_str().unwrap_or_default();
    match Session::with(|session| Ok(session.compile(source))) {
        Some(Ok(pattern)) => Ok(Box::new(PatternKeyword { pattern, source: source.to_owned() })),
        Some(Err(Unusable::Invalid(cause))) => {
            Err(ValidationError::custom(format!("the pattern `{source:.60}` is unusable: {cause}")))
        }
        _ => Err(ValidationError::custom("a pattern is too costly")),
    }
}

impl<'i> Keyword<'i, Metered> for PatternKeyword {
    fn validate(&self, instance: Watched<'i>) -> Result<(), ValidationError<'i>> {
        if self.is_valid(instance) {
            return Ok(());
        }
        Err(ValidationError::custom(format!("value does not match \"{:.150}\"", self.source)))
    }

    fn is_valid(&self, instance: Watched<'i>) -> bool {
        let Some(text) = instance.look().as_str() else { return true };
        Session::with(|session| session.is_match(&self.pattern, text)).unwrap_or(false)
    }
}
