//! Equality, order and hashes of values. They recurse no deeper than a `Datum` nests.

use std::{
    cmp::Ordering,
    hash::{DefaultHasher, Hash, Hasher},
};

use super::{datum::Datum, failure::Failure};
use crate::budget::Budget;

const WORK_PER_VALUE: u64 = 12;

/// Values of different types are unequal, except for numbers.
pub(super) fn equal(left: &Datum, right: &Datum, budget: &mut Budget) -> Result<bool, Failure> {
    budget.spend(WORK_PER_VALUE)?;
    match (left, right) {
        (Datum::Null, Datum::Null) => Ok(true),
        (Datum::Type(left), Datum::Type(right)) => Ok(left == right),
        (Datum::List(left), Datum::List(right)) if left.len() == right.len() => {
            for (left, right) in left.iter().zip(right.iter()) {
                if !equal(&left, &right, budget)? {
                    return Ok(false);
                }
            }
            Ok(true)
        }
        (Datum::Map(left), Datum::Map(right)) if left.len() == right.len() => {
            budget.spend(60)?;
            // Both are sorted, so equal maps have their entries in the same order.
            for (left, right) in left.iter().zip(right.iter()) {
                if !equal(&left.0, &right.0, budget)? || !equal(&left.1, &right.1, budget)? {
                    return Ok(false);
                }
            }
            Ok(true)
        }
        _ if left.text_bytes() != right.text_bytes() => Ok(false),
        _ => {
            budget.scan(left.text_bytes())?;
            Ok(scalar_order(left, right) == Some(Ordering::Equal))
        }
    }
}

pub(super) fn order(left: &Datum, right: &Datum, budget: &mut Budget) -> Result<Ordering, Failure> {
    budget.spend(WORK_PER_VALUE)?;
    budget.scan(left.text_bytes().min(right.text_bytes()))?;
    scalar_order(left, right).ok_or_else(|| {
        if left.as_double().is_some() && right.as_double().is_some() {
            return "NaN is neither less nor greater than a number".into();
        }
        format!("can't order {} and {}", left.described_type(), right.described_type()).into()
    })
}

fn scalar_order(left: &Datum, right: &Datum) -> Option<Ordering> {
    match (left, right) {
        (Datum::Int(left), Datum::Int(right)) => Some(left.cmp(right)),
        (Datum::Text(left), Datum::Text(right)) => Some((**left).cmp(right)),
        (Datum::Bool(left), Datum::Bool(right)) => Some(left.cmp(right)),
        (Datum::Bytes(left), Datum::Bytes(right)) => Some(left.cmp(right)),
        (Datum::Timestamp(left), Datum::Timestamp(right)) => Some(left.cmp(right)),
        (Datum::Duration(left), Datum::Duration(right)) => Some(left.cmp(right)),
        (Datum::Double(_), _) | (_, Datum::Double(_)) => {
            left.as_double()?.partial_cmp(&right.as_double()?)
        }
        _ => Some(left.whole()?.cmp(&right.whole()?)),
    }
}

/// A hash that is the same for all values that are `equal`, and in every run.
pub(super) fn fingerprint(value: &Datum, budget: &mut Budget) -> Result<u64, Failure> {
    let mut hasher = DefaultHasher::new();
    feed(value, &mut hasher, budget)?;
    Ok(hasher.finish())
}

fn feed(value: &Datum, hasher: &mut DefaultHasher, budget: &mut Budget) -> Result<(), Failure> {
    budget.spend(2 * WORK_PER_VALUE + value.text_bytes() as u64 / 2)?;
    match value {
        Datum::Null => {}
        Datum::Bool(boolean) => boolean.hash(hasher),
        // 1 equals 1.0, and adding zero turns -0.0 into 0.0.
        Datum::Int(_) | Datum::UInt(_) | Datum::Double(_) => {
            value.as_double().map(|number| (number + 0.0).to_bits()).hash(hasher);
        }
        Datum::Text(text) => (**text).hash(hasher),
        Datum::Bytes(bytes) => bytes.hash(hasher),
        Datum::Timestamp(time) => time.hash(hasher),
        Datum::Duration(length) => length.hash(hasher),
        Datum::Type(name) => name.hash(hasher),
        Datum::List(list) => {
            list.len().hash(hasher);
            list.iter().try_for_each(|item| feed(&item, hasher, budget))?;
        }
        Datum::Map(map) => {
            map.len().hash(hasher);
            for (key, value) in map.iter() {
                feed(&key, hasher, budget)?;
                feed(&value, hasher, budget)?;
            }
        }
    }
    Ok(())
}
