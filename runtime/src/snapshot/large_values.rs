//! Writes each large value or segment once, to a page of its own, and keeps that page for as long as
//! other pages refer to it.

use std::{collections::BTreeMap, mem};

use advm_protocol::{
    Value,
    codec::{decode, encode},
};
use advm_store::{
    error::{StoreError, StoreResult},
    records::page::{FIRST_LARGE_VALUE, FIRST_TRACE, Page},
};
use advm_vm::{HoldsLargeValues, LargeValue};
use rustc_hash::FxHashMap;
use serde::{Serialize, de::DeserializeOwned};

/// A worker gives back a copy of the value that it got, so a new value is compared with this many of
/// the latest.
const MAX_COMPARED: usize = 8;

#[derive(Default)]
pub(super) struct PageWriter {
    /// By identity. Holding a value keeps its identity from being used again.
    held: FxHashMap<usize, Held>,
    /// By page of a large value: how many of the held ones it stands for.
    copies: FxHashMap<u32, usize>,
    /// By page: the identities that it refers to.
    references: FxHashMap<u32, Vec<usize>>,
    /// Identities that have lost a reference since the last commit.
    maybe_unused: Vec<usize>,
    /// The identities of the latest values, oldest first.
    latest: Vec<usize>,
    free_pages: Vec<u32>,
    used_pages: u32,
    changed: Vec<Page>,
}

struct Held {
    value: LargeValue,
    page: u32,
    references: usize,
}

/// For each value that was taken out of a page: the count of places before its own, and its page.
type Gaps = Vec<(usize, u32)>;

/// The large values of a snapshot that is being read, by page.
pub(super) type LargeValues = BTreeMap<u32, LargeValue>;

impl PageWriter {
    pub fn read(pages: &[Page]) -> StoreResult<(Self, LargeValues)> {
        let mut values = LargeValues::new();
        for (number, bytes) in pages {
            if (FIRST_LARGE_VALUE..FIRST_TRACE).contains(number) {
                values.insert(*number, decode(bytes)?);
            }
        }
        let end = values.last_key_value().map_or(FIRST_LARGE_VALUE, |(last, _)| last + 1);
        let unused = (FIRST_LARGE_VALUE..end).filter(|page| !values.contains_key(page));
        let free_pages = unused.take(values.len()).collect();
        Ok((Self { used_pages: end - FIRST_LARGE_VALUE, free_pages, ..Self::default() }, values))
    }

    /// Decodes a page that `write` made, and puts its large values back.
    pub fn unpack<T: HoldsLargeValues + DeserializeOwned>(
        &mut self,
        (number, bytes): &Page,
        values: &LargeValues,
    ) -> StoreResult<T> {
        let (mut content, gaps): (T, Gaps) = decode(bytes)?;
        let mut gaps = gaps.into_iter().peekable();
        let mut count = 0;
        let mut is_whole = true;
        content.visit(&mut |place| {
            if let Some((_, page)) = gaps.next_if(|(gap, _)| *gap == count) {
                match values.get(&page) {
                    Some(value) => {
                        self.refer(*number, page, value.clone());
                        is_whole &= place.put_back(value.clone());
                    }
                    None => is_whole = false,
                }
            }
            count += 1;
        });
        if !is_whole || gaps.next().is_some() {
            return Err(StoreError::Unreadable("a page of the snapshot is missing".into()));
        }
        Ok(content)
    }

    pub fn write(
        &mut self,
        number: u32,
        mut content: impl HoldsLargeValues + Serialize,
    ) -> StoreResult<()> {
        let mut taken = Vec::new();
        let mut count = 0;
        content.visit(&mut |place| {
            taken.extend(place.take_if_large().map(|value| (count, value)));
            count += 1;
        });
        self.forget_references(number);
        let mut gaps = Gaps::new();
        for (count, value) in taken {
            let page = match self.held.get(&value.identity()) {
                Some(held) => held.page,
                None => self.page_for_new(&value)?,
            };
            self.refer(number, page, value);
            gaps.push((count, page));
        }
        self.write_plain(number, &(content, gaps))
    }

    /// For a page that has no large values.
    pub fn write_plain(&mut self, number: u32, content: &impl Serialize) -> StoreResult<()> {
        self.changed.push((number, encode(content)?.into()));
        Ok(())
    }

    pub fn remove(&mut self, number: u32) {
        self.forget_references(number);
        self.changed.push((number, [].into()));
    }

    /// The page of this very value, if some page refers to it.
    pub fn page_of(&self, value: &Value) -> Option<u32> {
        self.held.get(&LargeValue::Value(value.clone()).identity()).map(|held| held.page)
    }

    /// The pages to put into the store, in the order of their changes.
    pub fn take_changes(&mut self) -> Vec<Page> {
        for identity in mem::take(&mut self.maybe_unused) {
            if self.held.get(&identity).is_some_and(|held| held.references == 0)
                && let Some(Held { page, .. }) = self.held.remove(&identity)
            {
                let copies = self.copies.entry(page).or_insert(1);
                *copies -= 1;
                if *copies == 0 {
                    self.copies.remove(&page);
                    self.free_pages.push(page);
                    self.changed.push((page, [].into()));
                }
            }
        }
        mem::take(&mut self.changed)
    }

    fn page_for_new(&mut self, value: &LargeValue) -> StoreResult<u32> {
        if let LargeValue::Value(new) = value {
            let is_equal = |held: &&Held| match &held.value {
                LargeValue::Value(old) => is_same_text(old, new),
                _ => false,
            };
            let mut latest = self.latest.iter().rev().filter_map(|it| self.held.get(it));
            if let Some(held) = latest.find(is_equal) {
                return Ok(held.page);
            }
        }
        let page = self.free_pages.pop().unwrap_or_else(|| {
            self.used_pages += 1;
            FIRST_LARGE_VALUE + self.used_pages - 1
        });
        self.write_plain(page, value)?;
        Ok(page)
    }

    fn refer(&mut self, from: u32, page: u32, value: LargeValue) {
        let identity = value.identity();
        self.references.entry(from).or_default().push(identity);
        let held = self.held.entry(identity).or_insert_with(|| {
            *self.copies.entry(page).or_default() += 1;
            if matches!(value, LargeValue::Value(_)) {
                if self.latest.len() == MAX_COMPARED {
                    self.latest.remove(0);
                }
                self.latest.push(identity);
            }
            Held { value, page, references: 0 }
        });
        held.references += 1;
    }

    fn forget_references(&mut self, from: u32) {
        for identity in self.references.remove(&from).unwrap_or_default() {
            self.held.entry(identity).and_modify(|held| held.references -= 1);
            self.maybe_unused.push(identity);
        }
    }
}

/// Equal values can still differ in their text, as `0.0` and `-0.0` do.
fn is_same_text(one: &Value, other: &Value) -> bool {
    one.byte_len() == other.byte_len() && one == other && one.to_string() == other.to_string()
}
