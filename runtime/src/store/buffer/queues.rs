//! Finds the first task of a queue, whether it is buffered or in the database.

use std::sync::Arc;

use foldhash::HashMap;

use super::{
    Buffer, Rows, changed_tasks,
    front::{Entry, First, Front, Position},
};
use crate::store::{StoreResult, TaskKey, TaskRank, TaskRecord};
use advm_vm::ExecutionId;

const ROWS_PER_READ: usize = 256;

#[derive(Default)]
pub(super) struct Queues {
    ready: HashMap<Arc<str>, Front>,
    waking: Front,
}

impl Queues {
    pub fn note(&mut self, task: &TaskRecord) {
        self.waking.set(&task.key, position(None, task));
        if let Some(front) = self.ready.get_mut(&task.name) {
            front.set(&task.key, position(Some(&task.name), task));
        }
    }

    /// `task` is how it last was, if that is known.
    pub fn forget(&mut self, key: &TaskKey, task: Option<&TaskRecord>) {
        self.waking.set(key, None);
        match task {
            Some(task) if !task.is_ready() => {}
            Some(task) => {
                self.ready.get_mut(&task.name).into_iter().for_each(|it| it.set(key, None))
            }
            None => self.ready.values_mut().for_each(|front| front.set(key, None)),
        }
    }

    fn front(&mut self, name: Option<&str>) -> &mut Front {
        match name {
            Some(name) => self.ready.entry(name.into()).or_default(),
            None => &mut self.waking,
        }
    }
}

impl Buffer {
    /// The first that is ready under `name`, or without a name the first to wake.
    pub fn first_task(
        &mut self,
        rows: &mut impl Rows,
        name: Option<&str>,
    ) -> StoreResult<Option<Entry>> {
        loop {
            let mut read_to = match self.queues.front(name).first() {
                First::Known(first) => return Ok(first.cloned()),
                First::After(after) => Some(after.cloned().unwrap_or_else(lowest_entry)),
            };
            // Going through all changes for each read would be quadratic after a mass cancel.
            let mut stored = Vec::new();
            while let Some(from) = read_to.take_if(|_| stored.is_empty()) {
                (stored, read_to) = self.read_unchanged(rows, name, &from)?;
            }
            let changes = changed_tasks(&self.instances, &self.changed)
                .map(|(key, task)| (key, task.and_then(|task| position(name, task))));
            self.queues.front(name).extend(&stored, read_to, changes);
        }
    }

    /// Also returns how far it has read, unless that was to the end.
    fn read_unchanged(
        &mut self,
        rows: &mut impl Rows,
        name: Option<&str>,
        after: &Entry,
    ) -> StoreResult<(Vec<Entry>, Option<Entry>)> {
        let (mut stored, records): (Vec<_>, Vec<_>) =
            rows.index(name, after, ROWS_PER_READ)?.into_iter().unzip();
        records.into_iter().flatten().for_each(|task| self.cache(task));
        let read_to = stored.get(ROWS_PER_READ - 1).cloned();
        stored.retain(|(_, key)| !self.has_changed(key));
        Ok((stored, read_to))
    }

    #[cfg(feature = "sqlite")]
    pub fn ready_tasks(
        &mut self,
        rows: &mut impl Rows,
        name: &str,
        after: Option<&TaskRank>,
        limit: usize,
    ) -> StoreResult<Vec<TaskKey>> {
        let after = after.map_or_else(lowest_entry, entry_of);
        let (mut entries, mut read_to) = (Vec::new(), Some(after.clone()));
        while let Some(from) = read_to.filter(|_| entries.len() < limit) {
            let stored;
            (stored, read_to) = self.read_unchanged(rows, Some(name), &from)?;
            entries.extend(stored);
        }
        let changed = changed_tasks(&self.instances, &self.changed)
            .filter_map(|(key, task)| Some((position(Some(name), task?)?, key)));
        entries.extend(changed.filter(|entry| *entry > after));
        entries.sort();
        Ok(entries.into_iter().take(limit).map(|(_, key)| key).collect())
    }

    /// Those under which a changed task is ready, some perhaps twice.
    pub fn ready_names(&self) -> impl Iterator<Item = &str> {
        let tasks = changed_tasks(&self.instances, &self.changed).filter_map(|(_, task)| task);
        tasks.filter(|task| task.is_ready()).map(|task| &*task.name)
    }
}

pub(in crate::store) fn entry_of((priority, offered, key): &TaskRank) -> Entry {
    ((-i64::from(priority.0), *offered), key.clone())
}

pub(in crate::store) fn lowest_entry() -> Entry {
    ((i64::MIN, 0), TaskKey { instance: "".into(), execution: ExecutionId { node: 0, serial: 0 } })
}

/// Where it stands among those that are ready under `name`, or without a name among those to wake.
fn position(name: Option<&str>, task: &TaskRecord) -> Option<Position> {
    match name {
        Some(name) => (task.is_ready() && *task.name == *name)
            .then(|| (-i64::from(task.priority), task.offered)),
        None => task.wake_time().map(|time| (time, 0)),
    }
}
