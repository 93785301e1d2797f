//! The writes that every step makes (snapshot, history, tasks), gathered in memory by instance. Those
//! that a later one undoes never reach the database, and the rest reach it in few rows.
//!
//! It also remembers what the next step will ask. That stays true because this node is the only
//! writer of those instances.

mod changes;
mod front;
mod queues;

use std::{collections::BTreeMap, mem, sync::Arc};

use advm_protocol::InstanceId;
use foldhash::HashMap;

use self::queues::Queues;
pub(super) use self::{
    changes::{Changes, Write, end_of_span, finished_task_in},
    front::Entry,
    queues::{entry_of, lowest_entry},
};
use super::{StoreResult, TaskKey, TaskRecord};
use advm_vm::ExecutionId;

const MAX_CACHED_BYTES: usize = 16 << 20;
const BYTES_PER_INSTANCE: usize = 600;
const BYTES_PER_TASK: usize = 600;

/// What the database holds, without the buffered writes.
pub(super) trait Rows {
    fn summary(&mut self, id: &InstanceId) -> StoreResult<Summary>;
    fn task(&mut self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>>;
    /// The next tasks that are ready under `name`, or without a name the next to wake. A record may
    /// come along.
    fn index(
        &mut self,
        name: Option<&str>,
        after: &Entry,
        limit: usize,
    ) -> StoreResult<Vec<(Entry, Option<Arc<TaskRecord>>)>>;
}

/// What a commit needs to know of its instance.
#[derive(Default)]
pub(super) struct Summary {
    pub history_length: u64,
    /// Each with whether it is open.
    pub tasks: Vec<(ExecutionId, bool)>,
}

#[derive(Default)]
pub(super) struct Buffer {
    instances: HashMap<InstanceId, Known>,
    changed: Vec<InstanceId>,
    queues: Queues,
    task_bytes: usize,
}

#[derive(Default)]
struct Known {
    /// Set once the summary has been read. From then on, `tasks` has them all.
    history_length: Option<u64>,
    tasks: BTreeMap<ExecutionId, Slot>,
    /// Whether the database is known to have no task of it, so that none needs removing.
    has_no_task_rows: bool,
    changes: Option<Box<Changes>>,
}

enum Slot {
    Cached(Arc<TaskRecord>),
    Unread { is_open: bool },
}

impl Buffer {
    pub fn apply(&mut self, id: &InstanceId, write: Write) {
        let known = match self.instances.get_mut(id) {
            Some(known) => known,
            None => self.instances.entry(id.clone()).or_default(),
        };
        let key = |execution| TaskKey { instance: id.clone(), execution };
        let replaced = match &write {
            Write::Page(..) | Write::RemovePages => None,
            Write::History(last, _) => {
                known.history_length = known.history_length.and(Some(*last));
                None
            }
            Write::Task(task) => {
                self.task_bytes += bytes_of(task);
                self.queues.note(task);
                known.tasks.insert(task.key.execution, Slot::Cached(task.clone()))
            }
            Write::SetTaskAside(execution) => {
                self.queues.forget(&key(*execution), None);
                None
            }
            Write::FinishTask(execution, _) | Write::RemoveTask(execution) => {
                let before = known.tasks.remove(execution);
                match before.as_ref().and_then(Slot::task) {
                    Some(task) => self.queues.forget(&task.key, Some(task)),
                    None => self.queues.forget(&key(*execution), None),
                }
                before
            }
        };
        self.task_bytes -= replaced.as_ref().map_or(0, Slot::bytes);
        let changes = known.changes.get_or_insert_with(|| {
            self.changed.push(id.clone());
            Box::default()
        });
        changes.add(write, known.has_no_task_rows);
    }

    pub fn changes_of(&self, id: &InstanceId) -> Option<&Changes> {
        self.instances.get(id)?.changes.as_deref()
    }

    /// For the database to apply. If it doesn't, this buffer is of no more use.
    pub fn take_changes(&mut self) -> Vec<(InstanceId, Box<Changes>)> {
        let mut taken = Vec::with_capacity(self.changed.len());
        for id in mem::take(&mut self.changed) {
            let Some(known) = self.instances.get_mut(&id) else { continue };
            let Some(changes) = known.changes.take() else { continue };
            known.has_no_task_rows &= changes.tasks.is_empty();
            if changes.removes_pages && known.tasks.is_empty() {
                self.instances.remove(&id);
            }
            taken.push((id, changes));
        }
        self.trim();
        taken
    }

    /// Whether it is time to take the changes, so that memory can be freed.
    pub fn is_full(&self) -> bool {
        self.task_bytes + self.instances.len() * BYTES_PER_INSTANCE > MAX_CACHED_BYTES
    }

    /// For an instance that has no changes here, and is about to be changed behind this buffer.
    pub fn forget(&mut self, id: &InstanceId) {
        let tasks = self.instances.remove(id).into_iter().flat_map(|it| it.tasks.into_values());
        self.task_bytes -= tasks.map(|slot| slot.bytes()).sum::<usize>();
    }

    /// Spares the reading of its summary. Detached tasks of an earlier instance with this id may
    /// still be stored, but they are nothing to this one.
    #[cfg(feature = "postgres")]
    pub fn expect_no_past(&mut self, id: &InstanceId) {
        self.instances.entry(id.clone()).or_default().history_length.get_or_insert(0);
    }

    pub fn history_length(&mut self, rows: &mut impl Rows, id: &InstanceId) -> StoreResult<u64> {
        self.look_at(rows, id, |known| known.history_length.unwrap_or(0))
    }

    pub fn has_task(&mut self, rows: &mut impl Rows, key: &TaskKey) -> StoreResult<bool> {
        self.look_at(rows, &key.instance, |known| known.tasks.contains_key(&key.execution))
    }

    pub fn open_tasks(
        &mut self,
        rows: &mut impl Rows,
        id: &InstanceId,
    ) -> StoreResult<Vec<TaskKey>> {
        self.look_at(rows, id, |known| {
            let open = known.tasks.iter().filter(|(_, slot)| slot.is_open());
            open.map(|(&execution, _)| TaskKey { instance: id.clone(), execution }).collect()
        })
    }

    pub fn task(
        &self,
        rows: &mut impl Rows,
        key: &TaskKey,
    ) -> StoreResult<Option<Arc<TaskRecord>>> {
        match self.instances.get(&key.instance).and_then(|known| known.task(key.execution)) {
            Some(known) => Ok(known.cloned()),
            None => rows.task(key),
        }
    }

    /// The keys among `stored`, and of the changed tasks, that are `wanted` as they are now.
    pub fn tasks_among(
        &self,
        mut stored: Vec<TaskKey>,
        wanted: impl Fn(&TaskRecord) -> bool,
    ) -> Vec<TaskKey> {
        stored.retain(|key| !self.has_changed(key));
        let changed = changed_tasks(&self.instances, &self.changed);
        stored.extend(changed.filter(|(_, task)| task.is_some_and(&wanted)).map(|(key, _)| key));
        stored
    }

    fn has_changed(&self, key: &TaskKey) -> bool {
        self.changes_of(&key.instance).is_some_and(|changes| {
            changes.tasks.contains_key(&key.execution)
                || changes.tasks_set_aside.contains(&key.execution)
        })
    }

    fn cache(&mut self, task: Arc<TaskRecord>) {
        if !self.has_changed(&task.key) {
            self.task_bytes += bytes_of(&task);
            let known = self.instances.entry(task.key.instance.clone()).or_default();
            let replaced = known.tasks.insert(task.key.execution, Slot::Cached(task));
            self.task_bytes -= replaced.as_ref().map_or(0, Slot::bytes);
        }
    }

    /// Reads the instance's summary first, if need be.
    fn look_at<T>(
        &mut self,
        rows: &mut impl Rows,
        id: &InstanceId,
        look: impl FnOnce(&Known) -> T,
    ) -> StoreResult<T> {
        if let Some(known) = self.instances.get(id).filter(|it| it.history_length.is_some()) {
            return Ok(look(known));
        }
        let Summary { history_length, tasks } = rows.summary(id)?;
        let known = self.instances.entry(id.clone()).or_default();
        let unwritten = known.changes.as_ref().and_then(|changes| changes.history.last());
        known.history_length = Some(unwritten.map_or(history_length, |(last, _)| *last));
        known.has_no_task_rows = tasks.is_empty();
        for (execution, is_open) in tasks {
            if known.task(execution).is_none() {
                known.tasks.insert(execution, Slot::Unread { is_open });
            }
        }
        Ok(look(known))
    }

    fn trim(&mut self) {
        if self.is_full() {
            (self.instances, self.task_bytes) = Default::default();
        }
    }
}

impl Known {
    /// `None` if only the database knows.
    fn task(&self, execution: ExecutionId) -> Option<Option<&Arc<TaskRecord>>> {
        match self.tasks.get(&execution) {
            Some(slot) => slot.task().map(Some),
            None => self.changes.as_ref()?.tasks.get(&execution).map(Option::as_ref),
        }
    }
}

impl Slot {
    fn task(&self) -> Option<&Arc<TaskRecord>> {
        if let Self::Cached(task) = self { Some(task) } else { None }
    }

    fn is_open(&self) -> bool {
        match self {
            Self::Cached(task) => task.is_open(),
            Self::Unread { is_open } => *is_open,
        }
    }

    fn bytes(&self) -> usize {
        self.task().map_or(0, |task| bytes_of(task))
    }
}

fn bytes_of(task: &TaskRecord) -> usize {
    BYTES_PER_TASK + task.inputs.byte_len()
}

/// Each with its record, unless it is gone or set aside.
fn changed_tasks<'a>(
    instances: &'a HashMap<InstanceId, Known>,
    changed: &'a [InstanceId],
) -> impl Iterator<Item = (TaskKey, Option<&'a TaskRecord>)> {
    let changed = changed.iter().filter_map(|id| Some((id, instances.get(id)?.changes.as_ref()?)));
    changed.flat_map(|(id, changes)| {
        let aside = &changes.tasks_set_aside;
        let written = changes.tasks.iter().filter(|(execution, _)| !aside.contains(execution));
        let written = written.map(|(execution, task)| (execution, task.as_deref()));
        written
            .chain(aside.iter().map(|execution| (execution, None)))
            .map(|(&execution, task)| (TaskKey { instance: id.clone(), execution }, task))
    })
}
