//! The functions over lists: CEL's list extension, and `math.greatest` and `math.least`.

use std::{cmp::Ordering, collections::BTreeMap};

use crate::{
    budget::Budget,
    expr::{
        compare::{equal, fingerprint, order},
        datum::{Datum, List, MEMBER_BYTES},
        failure::Failure,
    },
};

type Computed<'a> = Result<Datum<'a>, Failure>;

/// Of equal numbers, the first wins.
pub(super) fn extreme<'a>(
    function: &str,
    is_greatest: bool,
    numbers: impl Iterator<Item = Datum<'a>>,
    budget: &mut Budget,
) -> Computed<'a> {
    let wanted = if is_greatest { Ordering::Greater } else { Ordering::Less };
    let mut best = None;
    for number in numbers {
        if number.as_double().is_none() {
            return Err(format!("`{function}` takes numbers, but got {number}").into());
        }
        match &best {
            Some(best) if order(&number, best, budget)? != wanted => {}
            _ => best = Some(number),
        }
    }
    best.ok_or_else(|| format!("`{function}` needs at least one number").into())
}

pub(super) fn distinct<'a>(list: &List<'a>, budget: &mut Budget) -> Computed<'a> {
    let mut kept = Vec::new();
    let mut places: BTreeMap<u64, Vec<usize>> = BTreeMap::new();
    'items: for item in list.iter() {
        budget.spend(150)?;
        let alike = places.entry(fingerprint(&item, budget)?).or_default();
        for &place in alike.iter() {
            if equal(&kept[place], &item, budget)? {
                continue 'items;
            }
        }
        budget.allocate(3 * MEMBER_BYTES)?;
        alike.push(kept.len());
        kept.push(item);
    }
    Datum::list(kept, budget)
}

pub(super) fn flatten<'a>(list: &List<'a>, levels: i64, budget: &mut Budget) -> Computed<'a> {
    if levels < 0 {
        return Err(format!("`flatten` can't take {levels} levels").into());
    }
    let mut flat = Vec::new();
    // The lists that are being read, outermost first, each with the index of its next item.
    let mut open = vec![(list.clone(), 0)];
    while let Some((list, next)) = open.last_mut() {
        budget.spend(15)?;
        let item = list.get(*next);
        *next += 1;
        match item {
            None => _ = open.pop(),
            Some(Datum::List(inner)) if open.len() as i64 <= levels => open.push((inner, 0)),
            Some(item) => {
                budget.allocate(MEMBER_BYTES)?;
                flat.push(item);
            }
        }
    }
    Datum::list(flat, budget)
}

pub(super) fn range(end: i64, budget: &mut Budget) -> Computed<'static> {
    let length = usize::try_from(end).map_err(|_| format!("`lists.range` can't end at {end}"))?;
    budget.allocate(length.saturating_mul(MEMBER_BYTES))?;
    Datum::list((0..end).map(Datum::Int).collect(), budget)
}

pub(super) fn reverse<'a>(list: &List<'a>, budget: &mut Budget) -> Computed<'a> {
    budget.allocate(list.len() * MEMBER_BYTES)?;
    Datum::list(list.iter().rev().collect(), budget)
}

pub(super) fn slice<'a>(
    list: &List<'a>,
    start: i64,
    end: i64,
    budget: &mut Budget,
) -> Computed<'a> {
    let length = list.len();
    if start < 0 || start > end || end > length as i64 {
        return Err(format!("a list of {length} has no slice from {start} to {end}").into());
    }
    budget.allocate((end - start) as usize * MEMBER_BYTES)?;
    Datum::list((start..end).filter_map(|index| list.get(index as usize)).collect(), budget)
}

pub(super) fn sort<'a>(list: &List<'a>, budget: &mut Budget) -> Computed<'a> {
    budget.allocate(list.len() * 2 * MEMBER_BYTES)?;
    sorted_by_keys(list.iter().map(|item| (item.clone(), item)).collect(), budget)
}

/// Takes each item after its key. Items with equal keys keep their order.
pub(in crate::expr) fn sorted_by_keys<'a>(
    mut keyed: Vec<(Datum<'a>, Datum<'a>)>,
    budget: &mut Budget,
) -> Computed<'a> {
    let rounds = u64::from(keyed.len().max(1).ilog2()) + 1;
    let has_doubles = keyed.iter().any(|(key, _)| matches!(key, Datum::Double(_)));
    for (key, _) in &keyed {
        order(&keyed[0].0, key, budget)?;
        budget.spend(rounds * (20 + key.text_bytes() as u64 / 8))?;
    }
    // Large ints that differ may equal the same double, so among doubles all count as doubles.
    let mut paid = Budget::new(u64::MAX, 0);
    keyed.sort_by(|(left, _), (right, _)| match has_doubles {
        true => left.as_double().partial_cmp(&right.as_double()).unwrap_or(Ordering::Equal),
        false => order(left, right, &mut paid).unwrap_or(Ordering::Equal),
    });
    budget.allocate(keyed.len() * MEMBER_BYTES)?;
    Datum::list(keyed.into_iter().map(|(_, item)| item).collect(), budget)
}
