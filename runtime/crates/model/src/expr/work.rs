//! A running total of the work that expressions have done on this thread.
//!
//! Work is counted and not timed, so that the same run makes the same decisions on every machine.
//! The prices below were measured on an optimised build, where one unit is about a nanosecond.

use std::cell::Cell;

use cel::common::{
    types::{CelList, CelMap, CelString},
    value::Val,
};
use serde_json::Value as Json;

/// To evaluate one node of an expression's tree.
pub(super) const PER_NODE: u64 = 100;
/// To compile a regular expression, which happens at every use.
pub(super) const PER_PATTERN: u64 = 35_000;
/// To copy or convert one value, apart from its members and its text.
pub(super) const PER_VALUE: u64 = 20;
/// To put one field into a map, apart from its value.
const PER_FIELD: u64 = 120;
const BYTES_PER_UNIT: u64 = 12;

thread_local! {
    static DONE: Cell<u64> = const { Cell::new(0) };
}

/// The work that this thread has done to fill scopes, evaluate expressions and convert their
/// results, in units of about a nanosecond. It only grows: subtract two readings to price a call.
pub fn work_done() -> u64 {
    DONE.get()
}

pub(super) fn add(units: u64) {
    DONE.set(DONE.get().saturating_add(units));
}

pub(super) fn of_text(bytes: usize) -> u64 {
    bytes as u64 / BYTES_PER_UNIT
}

/// The price of converting JSON to CEL. It recurses no deeper than the conversion does.
pub(super) fn of_json(json: &Json) -> u64 {
    let inside = match json {
        Json::String(text) => of_text(text.len()),
        Json::Array(items) => items.iter().map(of_json).sum(),
        Json::Object(fields) => {
            fields.iter().map(|(key, value)| PER_FIELD + of_text(key.len()) + of_json(value)).sum()
        }
        _ => 0,
    };
    PER_VALUE + inside
}

/// The price of one pass over a CEL value that converts or hashes it.
pub(super) fn of_result(value: &dyn Val) -> u64 {
    let inside = if let Some(text) = value.downcast_ref::<CelString>() {
        of_text(text.inner().len())
    } else if let Some(list) = value.downcast_ref::<CelList>() {
        list.inner().iter().map(|item| of_result(item.as_ref())).sum()
    } else if let Some(map) = value.downcast_ref::<CelMap>() {
        let fields = map.inner().iter();
        fields.map(|(key, it)| PER_FIELD + of_result(key.inner()) + of_result(it.as_ref())).sum()
    } else {
        0
    };
    PER_VALUE + inside
}
