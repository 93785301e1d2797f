//! Lays a snapshot out in pages.
//!
//! Page 0 holds the activity with the first nodes, so that most turns write one page. Page 1 holds
//! the outputs, page 2 the signals, and page `n + 2` the `n`th run of nodes. A large value, a batch
//! of results or a bundle of tokens is written once to a page of its own, for as long as other pages refer to it.

use std::collections::BTreeMap;

use advm_protocol::codec::{decode, encode};
use foldhash::HashMap;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::store::{Page, StoreError, StoreResult};
use advm_vm::{
    HoldsLargeValues, LargeValue, SavedActivity, SavedNode, SegmentedOutputs, Snapshot, ValuePlace,
};

pub(super) const HEAD: u32 = 0;
pub(super) const OUTPUTS: u32 = 1;
pub(super) const SIGNALS: u32 = 2;
const FIRST_PARCEL: u32 = 1 << 24;

#[derive(Serialize, Deserialize)]
pub(super) struct Head {
    pub activity: SavedActivity,
    pub continuing: bool,
    pub nodes: Vec<SavedNode>,
}

/// Knows which parcels the store has, and which pages refer to them.
#[derive(Default)]
pub(crate) struct Pages {
    /// By identity. Holding a parcel keeps its identity from being used again.
    parcels: HashMap<usize, Stored>,
    /// By page: the identities that it refers to.
    references: HashMap<u32, Vec<usize>>,
    /// Parcels that have lost a reference since the last commit.
    doubtful: Vec<usize>,
    free: Vec<u32>,
    used: u32,
    changed: Vec<Page>,
}

struct Stored {
    page: u32,
    references: usize,
    _parcel: LargeValue,
}

/// For each parcel that was taken out of a page: the count of places before its own, and its page.
type Gaps = Vec<(usize, u32)>;

pub(super) fn node_page(run: usize) -> u32 {
    run as u32 + SIGNALS
}

pub(super) fn unfit() -> StoreError {
    StoreError::Unreadable("the snapshot doesn't fit its model".into())
}

impl Pages {
    /// Also returns `Head::continuing`.
    pub fn read(stored: &[Page]) -> StoreResult<(Self, Snapshot, bool)> {
        let mut parcels = BTreeMap::new();
        for (number, bytes) in stored.iter().filter(|(number, _)| *number >= FIRST_PARCEL) {
            parcels.insert(*number, decode::<LargeValue>(bytes)?);
        }
        let used = parcels.last_key_value().map_or(0, |(last, _)| last - FIRST_PARCEL + 1);
        let unused = (FIRST_PARCEL..FIRST_PARCEL + used).filter(|page| !parcels.contains_key(page));
        let mut pages =
            Self { used, free: unused.take(parcels.len()).collect(), ..Self::default() };
        let (mut head, mut outputs, mut mailbox) = Default::default();
        let mut nodes = Vec::new();
        for page @ (number, _) in stored {
            match *number {
                HEAD => head = Some(pages.unpack::<Head>(page, &parcels)?),
                OUTPUTS => outputs = pages.unpack::<SegmentedOutputs>(page, &parcels)?.open(),
                SIGNALS => mailbox = pages.unpack(page, &parcels)?,
                FIRST_PARCEL.. => {}
                _ => nodes.extend(pages.unpack::<Vec<SavedNode>>(page, &parcels)?),
            }
        }
        let head: Head = Option::ok_or_else(head, unfit)?;
        nodes.extend(head.nodes);
        nodes.iter_mut().for_each(SavedNode::open_segments);
        Ok((
            pages,
            Snapshot { activity: head.activity, outputs, signals: mailbox, nodes },
            head.continuing,
        ))
    }

    pub fn write(
        &mut self,
        number: u32,
        mut content: impl HoldsLargeValues + Serialize,
    ) -> StoreResult<()> {
        let (mut taken, mut place) = (Vec::new(), 0);
        content.visit(&mut |bulk| {
            taken.extend(bulk.take_if_large().map(|parcel| (place, parcel)));
            place += 1;
        });
        self.forget_references(number);
        let mut gaps = Gaps::new();
        for (place, parcel) in taken {
            let page = match self.parcels.get(&parcel.identity()) {
                Some(stored) => stored.page,
                None => self.write_parcel(&parcel)?,
            };
            self.refer(number, page, parcel);
            gaps.push((place, page));
        }
        self.changed.push((number, encode(&(content, gaps))?));
        Ok(())
    }

    pub fn parcel_count(&self) -> usize {
        self.parcels.len()
    }

    pub fn remove(&mut self, number: u32) {
        self.forget_references(number);
        self.changed.push((number, Vec::new()));
    }

    /// The pages to put into the store, each once.
    pub fn take_changes(&mut self) -> Vec<Page> {
        for identity in std::mem::take(&mut self.doubtful) {
            if self.parcels.get(&identity).is_some_and(|stored| stored.references == 0)
                && let Some(Stored { page, .. }) = self.parcels.remove(&identity)
            {
                self.free.push(page);
                self.changed.push((page, Vec::new()));
            }
        }
        std::mem::take(&mut self.changed)
    }

    fn unpack<T: HoldsLargeValues + DeserializeOwned>(
        &mut self,
        (number, bytes): &Page,
        parcels: &BTreeMap<u32, LargeValue>,
    ) -> StoreResult<T> {
        let (mut content, gaps): (T, Gaps) = decode(bytes)?;
        let (mut gaps, mut place, mut whole) = (gaps.into_iter().peekable(), 0, true);
        content.visit(&mut |bulk| {
            if let Some((_, page)) = gaps.next_if(|(gap, _)| *gap == place) {
                let parcel =
                    parcels.get(&page).inspect(|&parcel| self.refer(*number, page, parcel.clone()));
                whole &= parcel.is_some_and(|parcel| bulk.put_back(parcel.clone()));
            }
            place += 1;
        });
        let missing = || StoreError::Unreadable("a page of the snapshot is missing".into());
        (whole && gaps.next().is_none()).then_some(content).ok_or_else(missing)
    }

    fn write_parcel(&mut self, parcel: &LargeValue) -> StoreResult<u32> {
        let page = self.free.pop().unwrap_or_else(|| {
            self.used += 1;
            FIRST_PARCEL + self.used - 1
        });
        self.changed.push((page, encode(parcel)?));
        Ok(page)
    }

    fn refer(&mut self, from: u32, page: u32, parcel: LargeValue) {
        let identity = parcel.identity();
        self.references.entry(from).or_default().push(identity);
        let stored = self.parcels.entry(identity);
        stored.or_insert(Stored { page, references: 0, _parcel: parcel }).references += 1;
    }

    fn forget_references(&mut self, from: u32) {
        for identity in self.references.remove(&from).unwrap_or_default() {
            self.parcels.entry(identity).and_modify(|stored| stored.references -= 1);
            self.doubtful.push(identity);
        }
    }
}

impl HoldsLargeValues for Head {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.activity.visit(visitor);
        self.nodes.visit(visitor);
    }
}
