//! The first entries of an index of tasks, kept in memory. One node makes every change to those tasks,
//! so they stay exact, and a short queue is never read from the database.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::store::TaskKey;

const MAX_ENTRIES: usize = 4096;

/// What the index is sorted by, before the task's key.
pub(in crate::store) type Position = (i64, i64);
pub(in crate::store) type Entry = (Position, TaskKey);

#[derive(Default)]
pub(super) struct Front {
    entries: BTreeSet<Entry>,
    positions: HashMap<TaskKey, Position>,
    horizon: Horizon,
}

/// How much of the index is in `entries`.
#[derive(Default)]
enum Horizon {
    #[default]
    Nothing,
    UpTo(Entry),
    All,
}

pub(super) enum First<'a> {
    Known(Option<&'a Entry>),
    /// Read on from here, and `extend`.
    After(Option<&'a Entry>),
}

impl Front {
    pub fn first(&self) -> First<'_> {
        match (self.entries.first(), &self.horizon) {
            (None, Horizon::Nothing) => First::After(None),
            (None, Horizon::UpTo(last)) => First::After(Some(last)),
            (first, _) => First::Known(first),
        }
    }

    /// Notes a task's new position, or that it has left the index.
    pub fn set(&mut self, key: &TaskKey, position: Option<Position>) {
        if let Some(before) = self.positions.remove(key) {
            self.entries.remove(&(before, key.clone()));
        }
        let Some(position) = position else { return };
        let entry = (position, key.clone());
        match &self.horizon {
            Horizon::Nothing => return,
            Horizon::UpTo(last) if entry > *last => return,
            _ => {}
        }
        self.positions.insert(key.clone(), position);
        self.entries.insert(entry);
        if self.entries.len() > MAX_ENTRIES {
            self.entries.pop_last().inspect(|(_, key)| _ = self.positions.remove(key));
            self.horizon = self.entries.last().cloned().map_or(Horizon::Nothing, Horizon::UpTo);
        }
    }

    /// Takes the next stored entries, up to `read_to` or else all, and then the changes that are not stored yet.
    pub fn extend(
        &mut self,
        stored: &[Entry],
        read_to: Option<Entry>,
        changes: impl Iterator<Item = (TaskKey, Option<Position>)>,
    ) {
        self.horizon = read_to.map_or(Horizon::All, Horizon::UpTo);
        stored.iter().for_each(|(position, key)| self.set(key, Some(*position)));
        changes.for_each(|(key, position)| self.set(&key, position));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use advm_vm::ExecutionId;

    #[test]
    fn the_first_entry_is_that_of_the_whole_index() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut front = Front::default();
        let (mut stored, mut all) = (BTreeSet::<Entry>::new(), BTreeSet::<Entry>::new());
        let mut changes = BTreeMap::new();
        for round in 0..12 {
            // The first burst overflows the front.
            for serial in 0..if round == 1 { 2 * MAX_ENTRIES as u64 } else { 200 } {
                let execution = ExecutionId { node: round, serial };
                let entry =
                    ((rng.i64(0..3), rng.i64(0..99)), TaskKey { instance: "a".into(), execution });
                front.set(&entry.1, Some(entry.0));
                changes.insert(entry.1.clone(), Some(entry.0));
                all.insert(entry);
            }
            for _ in 0..900 {
                while let First::After(after) = front.first() {
                    let later = stored.iter().filter(|entry| Some(*entry) > after);
                    let read: Vec<_> = later.take(50).cloned().collect();
                    front.extend(
                        &read,
                        read.get(49).cloned(),
                        changes.iter().map(|(key, to)| (key.clone(), *to)),
                    );
                }
                assert!(matches!(front.first(), First::Known(first) if first == all.first()));
                if let Some((_, key)) = all.pop_first() {
                    front.set(&key, None);
                    changes.insert(key, None);
                }
            }
            (stored, changes) = (all.clone(), BTreeMap::new());
        }
    }
}
