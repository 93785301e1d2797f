//! The front of an index of tasks, kept in memory. The partition makes every change to its tasks, so a
//! short queue is never read from the store.
//!
//! An entry is only a hint: whoever takes one checks it against the instance's rows.

use std::{collections::BTreeSet, sync::Arc};

use advm_store::records::task::IndexEntry;
use foldhash::HashMap;

/// Beyond this, entries that the table has are dropped from memory.
const MAX_ENTRIES: usize = 8192;
/// A queue with more ready tasks than this is a backlog.
const BACKLOG: usize = 512;
/// With this many leases in one round of maintenance, this node's workers count as busy with a name.
const BUSY_LEASES: usize = 64;

#[derive(Default)]
pub(super) struct TaskQueue {
    /// Every task up to the horizon, and those beyond it that the table may not have yet.
    entries: BTreeSet<IndexEntry>,
    horizon: Horizon,
    pub is_reading: bool,
}

#[derive(Default)]
enum Horizon {
    #[default]
    Nothing,
    UpTo(IndexEntry),
    All,
}

pub(super) enum Head<'a> {
    Entry(&'a IndexEntry),
    Empty,
    /// The table must be read on.
    Unknown,
}

/// The ready tasks, by name. A name that is missing has none.
#[derive(Default)]
pub(super) struct ReadyQueues {
    by_name: HashMap<Arc<str>, ReadyQueue>,
    /// The names to look at when the transaction is closed.
    changed: Vec<Arc<str>>,
    /// The names whose tables are to be read on.
    pub to_read: Vec<Arc<str>>,
}

pub(super) struct ReadyQueue {
    pub tasks: TaskQueue,
    has_changed: bool,
    /// In this round of maintenance, and in the last.
    leases: [usize; 2],
}

impl TaskQueue {
    pub fn head(&self) -> Head<'_> {
        match (self.known().next(), &self.horizon) {
            (Some(first), _) => Head::Entry(first),
            (None, Horizon::All) => Head::Empty,
            (None, _) => Head::Unknown,
        }
    }

    /// The first entries, with none missing between them.
    pub fn known(&self) -> impl Iterator<Item = &IndexEntry> {
        self.entries.iter().take_while(|entry| match &self.horizon {
            Horizon::Nothing => false,
            Horizon::UpTo(last) => *entry <= last,
            Horizon::All => true,
        })
    }

    /// Whether `known` has the first `count` entries, or all that there are.
    pub fn knows_first(&self, count: usize) -> bool {
        matches!(self.horizon, Horizon::All) || self.known().take(count).count() == count
    }

    pub fn is_backlog(&self) -> bool {
        self.entries.len() > BACKLOG || matches!(self.horizon, Horizon::UpTo(_))
    }

    pub fn insert(&mut self, entry: IndexEntry) {
        self.entries.insert(entry);
    }

    pub fn remove(&mut self, entry: &IndexEntry) {
        self.entries.remove(entry);
    }

    pub fn pop(&mut self) -> Option<IndexEntry> {
        self.entries.pop_first()
    }

    /// Where the next read of the table begins. `None` if there is nothing more, or one is under way.
    pub fn begin_read(&mut self) -> Option<IndexEntry> {
        let after = match &self.horizon {
            _ if self.is_reading => return None,
            Horizon::Nothing => IndexEntry::lowest(),
            Horizon::UpTo(last) => last.clone(),
            Horizon::All => return None,
        };
        self.is_reading = true;
        Some(after)
    }

    /// `read_to` is the last entry that was read, unless the read came to the table's end.
    pub fn end_read(&mut self, entries: Vec<IndexEntry>, read_to: Option<IndexEntry>) {
        self.is_reading = false;
        self.horizon = read_to.map_or(Horizon::All, Horizon::UpTo);
        self.entries.extend(entries);
    }

    /// Keeps a long queue's memory bounded. A read under way may have missed what is written since, so
    /// nothing is dropped during one.
    pub fn trim(&mut self, is_in_table: impl Fn(&IndexEntry) -> bool) {
        if self.is_reading || self.entries.len() <= MAX_ENTRIES {
            return;
        }
        let Some(last) = self.entries.iter().nth(MAX_ENTRIES / 2).cloned() else { return };
        self.entries.retain(|entry| *entry <= last || !is_in_table(entry));
        self.horizon = match std::mem::take(&mut self.horizon) {
            Horizon::Nothing => Horizon::Nothing,
            Horizon::UpTo(horizon) => Horizon::UpTo(horizon.min(last)),
            Horizon::All => Horizon::UpTo(last),
        };
    }
}

impl ReadyQueues {
    /// The table may have tasks under those names.
    pub fn with_unread(names: &[Arc<str>]) -> Self {
        let mut queues = Self::default();
        for name in names {
            queues.change(name).tasks.horizon = Horizon::Nothing;
        }
        queues
    }

    pub fn get(&self, name: &str) -> Option<&ReadyQueue> {
        self.by_name.get(name)
    }

    /// Notes the name as changed.
    pub fn change(&mut self, name: &Arc<str>) -> &mut ReadyQueue {
        if !self.by_name.contains_key(name) {
            let tasks = TaskQueue { horizon: Horizon::All, ..TaskQueue::default() };
            let queue = ReadyQueue { tasks, has_changed: false, leases: [0; 2] };
            self.by_name.insert(name.clone(), queue);
        }
        let queue = self.by_name.get_mut(name).expect("it was inserted just above");
        if !std::mem::replace(&mut queue.has_changed, true) {
            self.changed.push(name.clone());
        }
        queue
    }

    pub fn changed_names(&self) -> &[Arc<str>] {
        &self.changed
    }

    /// Takes a name off the changed ones.
    pub fn settle(&mut self, name: &str) {
        if let Some(queue) = self.by_name.get_mut(name) {
            queue.has_changed = false;
        }
    }

    /// Makes `changed_names` follow the calls of `settle`.
    pub fn forget_settled(&mut self) {
        self.changed.sort_unstable();
        self.changed.dedup();
        self.changed.retain(|name| self.by_name.get(name).is_some_and(|it| it.has_changed));
    }

    /// For each round of maintenance.
    pub fn tidy(&mut self, is_in_table: impl Fn(&IndexEntry) -> bool) {
        self.by_name.retain(|_, queue| {
            queue.leases = [0, queue.leases[0]];
            queue.tasks.trim(&is_in_table);
            queue.has_changed || queue.leases[1] > 0 || !matches!(queue.tasks.head(), Head::Empty)
        });
    }
}

impl ReadyQueue {
    pub fn count_lease(&mut self) {
        self.leases[0] += 1;
    }

    pub fn is_busy(&self) -> bool {
        self.leases.iter().any(|count| *count >= BUSY_LEASES)
    }
}

#[cfg(test)]
mod tests {
    use advm_store::records::task::{TaskKey, execution_of};

    use super::*;

    /// The table follows the queue a round late, as it does with checkpoints.
    #[test]
    fn the_head_is_that_of_the_whole_index() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut queue = TaskQueue::default();
        let mut table = BTreeSet::<IndexEntry>::new();
        let mut all = BTreeSet::new();
        let mut reads = 0;
        for round in 0..24 {
            for serial in 0..if round == 1 { 2 * MAX_ENTRIES as i64 } else { 200 } {
                let key = TaskKey { instance: "a".into(), execution: execution_of(round, serial) };
                let entry = IndexEntry { position: (rng.i64(0..3), rng.i64(0..99)), key };
                queue.insert(entry.clone());
                all.insert(entry);
            }
            queue.trim(|entry| table.contains(entry));
            for _ in 0..1000 {
                while matches!(queue.head(), Head::Unknown) {
                    let after = queue.begin_read().unwrap();
                    let read =
                        Vec::from_iter(table.iter().filter(|it| **it > after).take(500).cloned());
                    let read_to = read.get(499).cloned();
                    queue.end_read(
                        read.into_iter().filter(|it| all.contains(it)).collect(),
                        read_to,
                    );
                    reads += 1;
                }
                assert_eq!(queue.pop(), all.pop_first());
            }
            table.clone_from(&all);
        }
        assert!(reads > 10 && all.is_empty(), "{reads}");
    }
}
