//! The progress of an `each`, which runs one execution for every element of a list.

use std::{collections::BTreeSet, sync::Arc};

use advm_protocol::{Value, ValueError, Values};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::{
    execution::Execution,
    large_value::{Batch, HoldsLargeValues, ValuePlace},
};

/// Results are kept in immutable batches, which a store writes once. Merging batches of one size
/// keeps their number logarithmic, so a commit's cost doesn't grow with the results so far.
const BATCH: usize = 32;
const MERGED: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Expansion {
    /// The execution that took the list, and will yield the tokens.
    pub whole: Execution,
    pub length: usize,
    /// The first element that has never started.
    pub next: usize,
    /// Elements that an earlier release cancelled at another one's fault. They start after a retry.
    pub cancelled: BTreeSet<usize>,
    /// The serial of the element that has faulted last. No other starts until it has finished.
    pub halted_by: Option<u64>,
    pub finished: usize,
    pub result_bytes: usize,
    /// The results, in the order in which they came.
    pub batches: Vec<Batch>,
    pub latest: Vec<(usize, Values)>,
}

impl Expansion {
    pub fn has_more(&self) -> bool {
        self.halted_by.is_none() && (self.next < self.length || !self.cancelled.is_empty())
    }

    /// The index of the element to start next. There must be one: see `has_more`.
    pub fn take_next(&mut self) -> usize {
        if let Some(index) = self.cancelled.pop_first() {
            return index;
        }
        self.next += 1;
        self.next - 1
    }

    pub fn add(&mut self, index: usize, results: Values) {
        self.finished += 1;
        self.result_bytes += bytes_in_lists(results.iter());
        self.latest.extend((!results.is_empty()).then_some((index, results)));
        if self.latest.len() >= BATCH {
            self.batches.push(std::mem::take(&mut self.latest).into());
        }
        while let Some(first) = self.batches.len().checked_sub(MERGED)
            && self.batches[first].len() == self.batches[first + MERGED - 1].len()
        {
            let merged = self.batches.split_off(first).concat();
            self.batches.push(merged.into());
        }
    }

    /// The lists for `pins`, if that element is the last to finish. Fails as soon as it is certain
    /// that a list will be too large.
    pub fn lists_with(
        &self,
        index: usize,
        results: &Values,
        pins: &[Arc<str>],
    ) -> Result<Option<Values>, ValueError> {
        if self.result_bytes + bytes_in_lists(results.iter()) > Value::MAX_BYTES * pins.len() {
            return Err(ValueError::TooLarge);
        }
        if self.finished + 1 < self.length {
            return Ok(None);
        }
        let list = |pin: &Arc<str>| {
            let mut list = vec![Json::Null; self.length];
            for (index, results) in self.results().chain([(index, results)]) {
                if let Some((place, value)) = list.get_mut(index).zip(results.get(pin)) {
                    *place = value.as_json().clone();
                }
            }
            Ok((pin.clone(), Value::try_from(Json::Array(list))?))
        };
        pins.iter().map(list).collect::<Result<_, _>>().map(Some)
    }

    /// After a migration, the results for other pins no longer count towards the limit.
    pub fn count_only(&mut self, pins: &[Arc<str>]) {
        let all = self.results().flat_map(|(_, results)| results.iter());
        self.result_bytes =
            bytes_in_lists(all.filter(|(pin, _)| pins.iter().any(|it| **it == **pin)));
    }

    fn results(&self) -> impl Iterator<Item = (usize, &Values)> {
        let all = self.batches.iter().flat_map(|batch| &**batch).chain(&self.latest);
        all.map(|(index, results)| (*index, results))
    }
}

fn bytes_in_lists<'a>(results: impl Iterator<Item = (&'a str, &'a Value)>) -> usize {
    results.map(|(_, value)| value.byte_len() + 1).sum()
}

impl HoldsLargeValues for Expansion {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.whole.visit(visitor);
        self.batches.iter_mut().for_each(|batch| visitor(ValuePlace::Batch(batch)));
        self.latest.iter_mut().for_each(|(_, results)| results.visit(visitor));
    }
}
