//! Lets a large value that passes through many steps stand in the history once.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use advm_protocol::{Value, Values};
use serde::{Deserialize, Serialize};

/// A smaller value costs less to write again than to look up.
const LARGE_BYTES: usize = 16 << 10;
const MAX_REMEMBERED: usize = 16;
/// The oldest events of an endless process are removed, so a value is written anew now and then.
const MAX_EVENTS_BACK: u64 = 100_000;

/// By name: the earlier event that has the value, and its name there.
pub(crate) type References = BTreeMap<Arc<str>, (u64, Arc<str>)>;

/// The large values of an instance's latest events. It is a page of the snapshot.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct HistoryValues {
    /// Oldest first.
    written: VecDeque<Written>,
    #[serde(skip)]
    pub has_changed: bool,
}

#[derive(Serialize, Deserialize)]
struct Written {
    hash: [u8; 32],
    seq: u64,
    name: Arc<str>,
}

impl HistoryValues {
    /// Finds those of the values of the event `seq` that an earlier one has, and remembers the others.
    pub fn find_repeats(&mut self, seq: u64, values: &Values) -> References {
        let mut references = References::new();
        for (name, value) in values.iter().filter(|(_, value)| value.byte_len() >= LARGE_BYTES) {
            let hash = hash_of(value);
            let is_usable =
                |it: &&Written| it.hash == hash && it.seq < seq && seq - it.seq < MAX_EVENTS_BACK;
            if let Some(earlier) = self.written.iter().rev().find(is_usable) {
                references.insert(name.into(), (earlier.seq, earlier.name.clone()));
                continue;
            }
            if self.written.len() >= MAX_REMEMBERED {
                self.written.pop_front();
            }
            self.written.push_back(Written { hash, seq, name: name.into() });
            self.has_changed = true;
        }
        references
    }
}

fn hash_of(value: &Value) -> [u8; 32] {
    *blake3::hash(value.to_string().as_bytes()).as_bytes()
}
