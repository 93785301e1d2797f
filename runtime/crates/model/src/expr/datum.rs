//! The values of an evaluation. They borrow from the JSON in scope, so reading copies nothing.

use std::{cmp::Ordering, collections::BTreeMap, fmt, ops::Deref, rc::Rc};

use advm_protocol::Value;
use chrono::{DateTime, FixedOffset, TimeDelta};
use serde_json::Value as Json;

use super::failure::Failure;
use crate::budget::Budget;

/// The bytes that one member of a list takes.
pub(super) const MEMBER_BYTES: usize = 32;
/// The bytes that a text, list or map takes besides its contents.
pub(super) const HEADER_BYTES: usize = 48;

pub(super) const TIMESTAMP_TYPE: &str = "google.protobuf.Timestamp";
pub(super) const DURATION_TYPE: &str = "google.protobuf.Duration";
const TYPES: [&str; 13] = [
    "null_type",
    "bool",
    "int",
    "uint",
    "double",
    "string",
    "bytes",
    "list",
    "map",
    "type",
    "optional_type",
    TIMESTAMP_TYPE,
    DURATION_TYPE,
];

/// Cloning one is cheap. It nests at most twice as deep as a [`Value`], so walks may recurse.
#[derive(Clone)]
pub(super) enum Datum<'a> {
    Null,
    Bool(bool),
    Int(i64),
    UInt(u64),
    Double(f64),
    Text(Text<'a>),
    Bytes(Rc<[u8]>),
    Timestamp(DateTime<FixedOffset>),
    Duration(TimeDelta),
    Type(&'static str),
    List(List<'a>),
    Map(Map<'a>),
}

#[derive(Clone)]
pub(super) enum Text<'a> {
    Borrowed(&'a str),
    Built(Rc<str>),
}

#[derive(Clone)]
pub(super) enum List<'a> {
    Json(&'a [Json]),
    Built(Rc<Built<Datum<'a>>>),
}

#[derive(Clone)]
pub(super) enum Map<'a> {
    Json(&'a serde_json::Map<String, Json>),
    /// `vars` or `input`.
    Fields(&'a BTreeMap<Box<str>, Value>),
    /// Sorted by key.
    Built(Rc<Built<Entry<'a>>>),
}

pub(super) type Entry<'a> = (Datum<'a>, Datum<'a>);

/// The members of a list or map that the evaluation has made.
pub(super) struct Built<T> {
    members: Vec<T>,
    /// How many levels of such lists and maps it has, itself included.
    depth: usize,
}

/// What a map's key is sorted and found by. Numbers of equal value are the same key.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Key<'a> {
    Bool(bool),
    Whole(i128),
    Text(&'a str),
}

/// The type that CEL calls `name`.
pub(super) fn type_named(name: &str) -> Option<&'static str> {
    TYPES.into_iter().find(|known| *known == name)
}

impl<'a> Datum<'a> {
    pub fn of(json: &'a Json) -> Self {
        match json {
            Json::Null => Self::Null,
            Json::Bool(boolean) => Self::Bool(*boolean),
            Json::Number(number) => match number.as_i64() {
                Some(int) => Self::Int(int),
                None => Self::Double(number.as_f64().unwrap_or(f64::NAN)),
            },
            Json::String(text) => Self::Text(Text::Borrowed(text)),
            Json::Array(items) => Self::List(List::Json(items)),
            Json::Object(fields) => Self::Map(Map::Json(fields)),
        }
    }

    /// The caller pays for `text` first.
    pub fn text(text: &str) -> Self {
        Self::Text(Text::Built(text.into()))
    }

    /// The caller pays for the members first.
    pub fn list(members: Vec<Self>, budget: &mut Budget) -> Result<Self, Failure> {
        let depth = members.iter().map(Self::depth).max();
        Ok(Self::List(List::Built(Built::new(members, depth, budget)?)))
    }

    /// The caller pays for the entries first.
    pub fn map(mut entries: Vec<Entry<'a>>, budget: &mut Budget) -> Result<Self, Failure> {
        let comparisons = entries.len().max(1).ilog2() as usize + 1;
        for (key, _) in &entries {
            if matches!(key, Self::Double(_)) || key.key().is_none() {
                let kind = key.described_type();
                return Err(
                    format!("a map's key is a string, int, uint or bool, not {kind}").into()
                );
            }
            budget.scan((key.text_bytes() + 100) * comparisons)?;
        }
        entries.sort_by(|(left, _), (right, _)| left.key().cmp(&right.key()));
        if let Some(pair) = entries.windows(2).find(|pair| pair[0].0.key() == pair[1].0.key()) {
            return Err(format!("a map has the key {} twice", pair[0].0).into());
        }
        let depth = entries.iter().map(|(_, value)| value.depth()).max();
        Ok(Self::Map(Map::Built(Built::new(entries, depth, budget)?)))
    }

    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Null => "null_type",
            Self::Bool(_) => "bool",
            Self::Int(_) => "int",
            Self::UInt(_) => "uint",
            Self::Double(_) => "double",
            Self::Text(_) => "string",
            Self::Bytes(_) => "bytes",
            Self::Timestamp(_) => TIMESTAMP_TYPE,
            Self::Duration(_) => DURATION_TYPE,
            Self::Type(_) => "type",
            Self::List(_) => "list",
            Self::Map(_) => "map",
        }
    }

    /// Its type, as a message says it.
    pub fn described_type(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "a bool",
            Self::Int(_) => "an int",
            Self::UInt(_) => "a uint",
            Self::Double(_) => "a double",
            Self::Text(_) => "a string",
            Self::Bytes(_) => "bytes",
            Self::Timestamp(_) => "a timestamp",
            Self::Duration(_) => "a duration",
            Self::Type(_) => "a type",
            Self::List(_) => "a list",
            Self::Map(_) => "a map",
        }
    }

    /// The length of a string or bytes, and 0 for anything else.
    pub fn text_bytes(&self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Bytes(bytes) => bytes.len(),
            _ => 0,
        }
    }

    /// Its value, if it is a number without a fraction.
    pub fn whole(&self) -> Option<i128> {
        match *self {
            Self::Int(int) => Some(int.into()),
            Self::UInt(uint) => Some(uint.into()),
            Self::Double(double) if double.fract() == 0.0 => Some(double as i128),
            _ => None,
        }
    }

    pub fn as_double(&self) -> Option<f64> {
        match *self {
            Self::Int(int) => Some(int as f64),
            Self::UInt(uint) => Some(uint as f64),
            Self::Double(double) => Some(double),
            _ => None,
        }
    }

    fn key(&self) -> Option<Key<'_>> {
        match self {
            Self::Bool(boolean) => Some(Key::Bool(*boolean)),
            Self::Text(text) => Some(Key::Text(text)),
            other => other.whole().map(Key::Whole),
        }
    }

    fn depth(&self) -> usize {
        match self {
            Self::List(List::Built(built)) => built.depth,
            Self::Map(Map::Built(built)) => built.depth,
            _ => 0,
        }
    }
}

/// A short form for messages.
impl fmt::Display for Datum<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONGEST: usize = 60;
        match self {
            Self::Bool(boolean) => write!(f, "{boolean}"),
            Self::Int(int) => write!(f, "{int}"),
            Self::UInt(uint) => write!(f, "{uint}u"),
            Self::Double(double) => write!(f, "{double:?}"),
            Self::Text(text) => match text.char_indices().nth(LONGEST) {
                Some((end, _)) => write!(f, "'{}…'", &text[..end]),
                None => write!(f, "'{}'", &**text),
            },
            other => f.write_str(other.described_type()),
        }
    }
}

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        match self {
            Self::Borrowed(text) => text,
            Self::Built(text) => text,
        }
    }
}

impl<T> Built<T> {
    fn new(
        members: Vec<T>,
        inner: Option<usize>,
        budget: &mut Budget,
    ) -> Result<Rc<Self>, Failure> {
        budget.allocate(HEADER_BYTES)?;
        budget.spend(30)?;
        let depth = inner.unwrap_or(0) + 1;
        if depth > Value::MAX_DEPTH {
            return Err(
                format!("it nests a value more than {} levels deep", Value::MAX_DEPTH).into()
            );
        }
        Ok(Rc::new(Self { members, depth }))
    }
}

impl<'a> List<'a> {
    pub fn len(&self) -> usize {
        match self {
            Self::Json(items) => items.len(),
            Self::Built(built) => built.members.len(),
        }
    }

    pub fn get(&self, index: usize) -> Option<Datum<'a>> {
        match self {
            Self::Json(items) => items.get(index).map(Datum::of),
            Self::Built(built) => built.members.get(index).cloned(),
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Datum<'a>> + '_ {
        (0..self.len()).filter_map(|index| self.get(index))
    }
}

impl<'a> Map<'a> {
    pub fn len(&self) -> usize {
        match self {
            Self::Json(fields) => fields.len(),
            Self::Fields(fields) => fields.len(),
            Self::Built(built) => built.members.len(),
        }
    }

    pub fn get(&self, key: &Datum<'_>, budget: &mut Budget) -> Result<Option<Datum<'a>>, Failure> {
        let comparisons = self.len().max(1).ilog2() as usize + 1;
        budget.scan((key.text_bytes() + 80) * comparisons)?;
        Ok(match (self, key.key()) {
            (_, None) if !matches!(key, Datum::Double(_)) => {
                return Err(format!("{} can't be a map's key", key.described_type()).into());
            }
            (Self::Json(fields), Some(Key::Text(name))) => fields.get(name).map(Datum::of),
            (Self::Fields(fields), Some(Key::Text(name))) => {
                fields.get(name).map(|value| Datum::of(value.as_json()))
            }
            (Self::Built(built), key @ Some(_)) => {
                let order = |(other, _): &Entry<'_>| -> Ordering { other.key().cmp(&key) };
                let place = built.members.binary_search_by(order).ok();
                place.map(|place| built.members[place].1.clone())
            }
            _ => None,
        })
    }

    /// In the order of the keys, so that every run of a model has the same trace.
    pub fn iter(&self) -> Box<dyn Iterator<Item = Entry<'a>> + '_> {
        let entry = |name: &'a str, json| (Datum::Text(Text::Borrowed(name)), Datum::of(json));
        match *self {
            Self::Json(fields) => {
                Box::new(fields.iter().map(move |(name, json)| entry(name, json)))
            }
            Self::Fields(fields) => {
                Box::new(fields.iter().map(move |(name, value)| entry(name, value.as_json())))
            }
            Self::Built(ref built) => Box::new(built.members.iter().cloned()),
        }
    }
}
