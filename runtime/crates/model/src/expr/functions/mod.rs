//! The functions that an expression may call.
//!
//! Those over scalars come from the `cel` crate: see `library`. Ours are those that must not copy
//! their arguments, those whose price depends on what they find, and those that the crate gets wrong.

mod library;
mod lists;
mod matching;
mod mismatch;

use self::{library::LibraryCall, mismatch::mismatch};
pub(super) use self::{lists::sorted_by_keys, matching::Patterns};
use super::{
    datum::{Datum, HEADER_BYTES, List},
    duration,
    failure::Failure,
};
use crate::budget::Budget;

/// A function, as a call names it. A receiver is its first argument.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Function {
    Own(&'static str, Own),
    Library(Box<LibraryCall>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Own {
    Size,
    Type,
    Dyn,
    Duration,
    Matches,
    Contains,
    StartsWith,
    EndsWith,
    Join,
    Greatest,
    Least,
    Distinct,
    Flatten,
    Range,
    Reverse,
    Slice,
    Sort,
}

const GLOBAL: [(&str, Own); 8] = [
    ("size", Own::Size),
    ("type", Own::Type),
    ("dyn", Own::Dyn),
    ("duration", Own::Duration),
    ("matches", Own::Matches),
    ("math.greatest", Own::Greatest),
    ("math.least", Own::Least),
    ("lists.range", Own::Range),
];

const MEMBER: [(&str, Own); 11] = [
    ("size", Own::Size),
    ("matches", Own::Matches),
    ("contains", Own::Contains),
    ("startsWith", Own::StartsWith),
    ("endsWith", Own::EndsWith),
    ("join", Own::Join),
    ("distinct", Own::Distinct),
    ("flatten", Own::Flatten),
    ("reverse", Own::Reverse),
    ("slice", Own::Slice),
    ("sort", Own::Sort),
];

impl Function {
    /// `arguments` counts the receiver too.
    pub fn find(name: &str, has_receiver: bool, arguments: usize) -> Option<Self> {
        let own: &[_] = if has_receiver { &MEMBER } else { &GLOBAL };
        match own.iter().find(|(known, _)| *known == name) {
            Some(&(name, function)) => Some(Self::Own(name, function)),
            None => {
                LibraryCall::find(name, has_receiver, arguments).map(Box::new).map(Self::Library)
            }
        }
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Own(name, _) => name,
            Self::Library(call) => call.name(),
        }
    }

    pub fn call<'a>(
        &self,
        arguments: &[Datum<'a>],
        patterns: &mut Patterns,
        budget: &mut Budget,
    ) -> Result<Datum<'a>, Failure> {
        use Datum::{Bool, Bytes, Duration, Int, List, Map, Text};
        let function = match self {
            Self::Own(_, function) => *function,
            Self::Library(call) => return call.call(arguments, budget),
        };
        Ok(match (function, arguments) {
            (Own::Size, [List(list)]) => Int(list.len() as i64),
            (Own::Size, [Map(map)]) => Int(map.len() as i64),
            (Own::Size, [Bytes(bytes)]) => Int(bytes.len() as i64),
            (Own::Size, [Text(text)]) => {
                budget.scan(text.len())?;
                Int(text.chars().count() as i64)
            }
            (Own::Type, [value]) => Datum::Type(value.type_name()),
            (Own::Dyn, [value]) | (Own::Duration, [value @ Duration(_)]) => value.clone(),
            (Own::Duration, [given @ Text(text)]) => {
                budget.spend(50 + 25 * text.len() as u64)?;
                let explain = |cause| format!("{given} is not a duration: {cause}");
                Duration(duration::parse(text).map_err(explain)?)
            }
            (Own::Matches, [Text(text), Text(pattern)]) => {
                Bool(patterns.is_match(pattern, text, budget)?)
            }
            (Own::Contains, [Text(text), Text(part)]) => {
                budget.spend((text.len() + part.len()) as u64)?;
                Bool(text.contains(&**part))
            }
            (Own::StartsWith, [Text(text), Text(part)]) => {
                budget.scan(part.len())?;
                Bool(text.starts_with(&**part))
            }
            (Own::EndsWith, [Text(text), Text(part)]) => {
                budget.scan(part.len())?;
                Bool(text.ends_with(&**part))
            }
            (Own::Reverse, [Text(text)]) => {
                budget.allocate(HEADER_BYTES + text.len())?;
                budget.spend(60 + 3 * text.len() as u64)?;
                Datum::text(&text.chars().rev().collect::<String>())
            }
            (Own::Join, [List(list)]) => join(list, "", budget)?,
            (Own::Join, [List(list), Text(separator)]) => join(list, separator, budget)?,
            (Own::Greatest | Own::Least, [List(list)]) => {
                lists::extreme(self.name(), function == Own::Greatest, list.iter(), budget)?
            }
            (Own::Greatest | Own::Least, numbers) => {
                let numbers = numbers.iter().cloned();
                lists::extreme(self.name(), function == Own::Greatest, numbers, budget)?
            }
            (Own::Distinct, [List(list)]) => lists::distinct(list, budget)?,
            (Own::Flatten, [List(list)]) => lists::flatten(list, 1, budget)?,
            (Own::Flatten, [List(list), Int(levels)]) => lists::flatten(list, *levels, budget)?,
            (Own::Range, [Int(end)]) => lists::range(*end, budget)?,
            (Own::Reverse, [List(list)]) => lists::reverse(list, budget)?,
            (Own::Slice, [List(list), Int(start), Int(end)]) => {
                lists::slice(list, *start, *end, budget)?
            }
            (Own::Sort, [List(list)]) => lists::sort(list, budget)?,
            _ => return Err(mismatch(self.name(), arguments)),
        })
    }
}

fn join(list: &List, separator: &str, budget: &mut Budget) -> Result<Datum<'static>, Failure> {
    let mut joined = String::new();
    for (index, item) in list.iter().enumerate() {
        let Datum::Text(text) = &item else {
            return Err(format!("`join` takes strings, but the list holds {item}").into());
        };
        budget.spend(20)?;
        budget.allocate(separator.len() + text.len())?;
        if index > 0 {
            joined += separator;
        }
        joined += text;
    }
    budget.allocate(HEADER_BYTES)?;
    Ok(Datum::text(&joined))
}
