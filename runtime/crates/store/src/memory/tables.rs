//! The memory store's tables and indexes, and how a batch changes them.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use advm_protocol::InstanceId;
use advm_vm::ExecutionId;
use foldhash::HashMap;

use crate::{
    batch::{Batch, Checkpoint, JournalRow, NewMessage},
    contract::{
        partition::TaskIndex,
        rows::{InstanceRows, MESSAGES_PER_READ},
        store::MessageNumbers,
    },
    error::StoreResult,
    journal::replay,
    records::{
        instance::InstanceRecord,
        message::{Due, OutboxMessage},
        task::{FinishedTask, IndexEntry, TaskKey, TaskRecord, TaskState},
    },
    time::Time,
};

#[derive(Clone, Default)]
pub(super) struct SharedTables(Arc<Mutex<Tables>>);

impl SharedTables {
    pub fn lock(&self) -> MutexGuard<'_, Tables> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub(super) struct Tables {
    pub models: HashMap<String, String>,
    pub activities: HashMap<String, String>,
    last_place: i64,
    pub instances: BTreeMap<i64, Arc<InstanceRecord>>,
    pub places: HashMap<InstanceId, i64>,
    /// By parent: its children's places.
    pub children: HashMap<InstanceId, BTreeSet<i64>>,
    pub settled: BTreeSet<(Time, InstanceId)>,
    pages: HashMap<InstanceId, BTreeMap<u32, Arc<[u8]>>>,
    pub history: HashMap<InstanceId, BTreeMap<u64, String>>,
    /// By receiver and number. Each has its topic, if it waits for room.
    pub messages: HashMap<InstanceId, BTreeMap<i64, (OutboxMessage, Option<i64>)>>,
    /// By `Due::column` and number: the receiver.
    pub due: BTreeMap<(Time, i64), InstanceId>,
    pub tasks: HashMap<InstanceId, BTreeMap<ExecutionId, Arc<TaskRecord>>>,
    pub finished_tasks: HashMap<InstanceId, BTreeMap<ExecutionId, FinishedTask>>,
    pub ready: BTreeMap<Arc<str>, BTreeSet<IndexEntry>>,
    waking: BTreeSet<IndexEntry>,
    pub held_locally: BTreeSet<TaskKey>,
    /// By partition and number.
    journal: BTreeMap<(usize, i64), JournalRow>,
}

impl Tables {
    pub fn apply(&mut self, partition: usize, batch: Batch) {
        for model in batch.models {
            let version = model.version.to_string();
            self.activities.extend(model.names.into_iter().map(|name| (name, version.clone())));
            self.models.insert(version, model.source);
        }
        for write in batch.records {
            self.put_record(write.record);
        }
        for message in batch.new_messages {
            self.add_message(message);
        }
        for postponed in batch.postponed_messages {
            self.set_due(&postponed.to, postponed.number, postponed.due, postponed.topic);
        }
        for id in batch.released_messages {
            let waits = |due| matches!(due, Due::WhenReadable | Due::WhenThereIsRoom);
            for message in self.messages_of(&id, waits) {
                self.set_due(&id, message.number, Due::Now, None);
            }
        }
        for (id, number) in batch.removed_messages {
            self.remove_message(&id, number);
        }
        self.apply_checkpoint(batch.checkpoint);
        if let Some(start) = batch.journal_start {
            self.journal.extract_if((partition, 0)..(partition, start), |_, _| true).for_each(drop);
        }
        if let Some(row) = batch.journal_row {
            self.journal.insert((partition, row.number), row);
        }
        for id in batch.removed_instances {
            self.remove_instance(&id);
        }
    }

    pub fn recover(&mut self, numbers: &MessageNumbers) -> StoreResult<()> {
        let replayed = replay(self.journal.values().cloned().collect())?;
        self.journal.clear();
        self.apply_checkpoint(replayed.checkpoint);
        for to in replayed.harmed {
            self.add_message(NewMessage::wake_up(numbers.next(), to));
        }
        let messages = self.messages.values().flat_map(BTreeMap::values).map(|(it, _)| it);
        let handed_over: Vec<_> =
            messages.filter(|it| it.due == Due::HandedOver).cloned().collect();
        for message in handed_over {
            let due = if message.is_terminate() { Due::First } else { Due::Now };
            self.set_due(&message.to, message.number, due, None);
        }
        Ok(())
    }

    pub fn record(&self, id: &InstanceId) -> Option<Arc<InstanceRecord>> {
        self.instances.get(self.places.get(id)?).cloned()
    }

    pub fn history_length(&self, id: &InstanceId) -> u64 {
        self.history.get(id).and_then(BTreeMap::last_key_value).map_or(0, |(last, _)| *last)
    }

    pub fn rows(&self, id: &InstanceId) -> InstanceRows {
        let tasks = self.tasks.get(id).into_iter().flatten();
        let children = self.children.get(id).into_iter().flatten();
        let children = children.filter_map(|place| self.instances.get(place));
        InstanceRows {
            record: self.record(id),
            pages: self.pages.get(id).cloned().into_iter().flatten().collect(),
            tasks: tasks.map(|(execution, task)| (*execution, Ok(task.clone()))).collect(),
            history_length: self.history_length(id),
            timers: self.messages_of(id, |due| matches!(due, Due::At(_))),
            messages: self.due_messages(id),
            unsettled_children: children.filter(|it| it.settled().is_none()).cloned().collect(),
        }
    }

    pub fn due_messages(&self, id: &InstanceId) -> Vec<OutboxMessage> {
        let is_due = |due| matches!(due, Due::First | Due::Now | Due::WhenReadable);
        let mut messages = self.messages_of(id, is_due);
        messages.sort_by_key(|message| message.due.column());
        messages.truncate(MESSAGES_PER_READ);
        messages
    }

    pub fn index(&self, index: &TaskIndex, after: IndexEntry) -> impl Iterator<Item = &IndexEntry> {
        let entries = match index {
            TaskIndex::Ready(name) => self.ready.get(name),
            TaskIndex::Waking => Some(&self.waking),
        };
        entries.map(|it| it.range((Bound::Excluded(after), Bound::Unbounded))).into_iter().flatten()
    }

    fn messages_of(&self, id: &InstanceId, is_wanted: impl Fn(Due) -> bool) -> Vec<OutboxMessage> {
        let messages = self.messages.get(id).into_iter().flat_map(BTreeMap::values);
        messages.map(|(message, _)| message).filter(|it| is_wanted(it.due)).cloned().collect()
    }

    fn put_record(&mut self, record: Arc<InstanceRecord>) {
        let place = *self.places.entry(record.id.clone()).or_insert_with(|| {
            self.last_place += 1;
            if let Some(parent) = record.parent() {
                self.children.entry(parent.clone()).or_default().insert(self.last_place);
            }
            self.last_place
        });
        if let Some(ended) = record.settled() {
            self.settled.insert((ended, record.id.clone()));
        }
        self.instances.insert(place, record);
    }

    fn remove_instance(&mut self, id: &InstanceId) {
        let place = self.places.remove(id);
        if let Some((place, record)) = place.and_then(|place| self.instances.remove_entry(&place)) {
            if let Some(siblings) = record.parent().and_then(|it| self.children.get_mut(it)) {
                siblings.remove(&place);
            }
            if let Some(ended) = record.settled() {
                self.settled.remove(&(ended, id.clone()));
            }
        }
        self.children.remove(id);
        self.history.remove(id);
        self.finished_tasks.remove(id);
        if let Some(mut tasks) = self.tasks.remove(id) {
            tasks.retain(|_, task| task.is_open());
            if !tasks.is_empty() {
                self.tasks.insert(id.clone(), tasks);
            }
        }
    }

    fn add_message(&mut self, NewMessage { number, to, due, sent, payload }: NewMessage) {
        self.put_message(OutboxMessage { number, to, due, sent, payload: Ok(payload) }, None);
    }

    fn put_message(&mut self, message: OutboxMessage, topic: Option<i64>) {
        if let Some(due) = message.due.column() {
            self.due.insert((due, message.number), message.to.clone());
        }
        let messages = self.messages.entry(message.to.clone()).or_default();
        messages.insert(message.number, (message, topic));
    }

    fn set_due(&mut self, id: &InstanceId, number: i64, due: Due, topic: Option<i64>) {
        if let Some(message) = self.remove_message(id, number) {
            self.put_message(OutboxMessage { due, ..message }, topic);
        }
    }

    fn remove_message(&mut self, id: &InstanceId, number: i64) -> Option<OutboxMessage> {
        let messages = self.messages.get_mut(id)?;
        let (message, _) = messages.remove(&number)?;
        if messages.is_empty() {
            self.messages.remove(id);
        }
        if let Some(due) = message.due.column() {
            self.due.remove(&(due, number));
        }
        Some(message)
    }

    fn apply_checkpoint(&mut self, checkpoint: Checkpoint) {
        for id in checkpoint.removed_snapshots {
            self.pages.remove(&id);
        }
        for (id, (number, bytes)) in checkpoint.pages {
            if !bytes.is_empty() {
                self.pages.entry(id).or_default().insert(number, bytes);
            } else if let Some(pages) = self.pages.get_mut(&id) {
                pages.remove(&number);
            }
        }
        for (id, chunk) in checkpoint.history {
            self.history.entry(id).or_default().insert(chunk.last, chunk.lines);
        }
        for (id, seq) in checkpoint.trimmed_history {
            if let Some(chunks) = self.history.get_mut(&id) {
                *chunks = chunks.split_off(&(seq + 1));
            }
        }
        for task in checkpoint.tasks {
            self.put_task(task);
        }
        for (id, finished) in checkpoint.finished_tasks {
            self.finished_tasks.entry(id).or_default().extend(finished);
        }
        for key in checkpoint.removed_tasks {
            self.remove_from_indexes(&key);
            let Some(tasks) = self.tasks.get_mut(&key.instance) else { continue };
            tasks.remove(&key.execution);
            if tasks.is_empty() {
                self.tasks.remove(&key.instance);
            }
        }
        for key in checkpoint.tasks_set_aside {
            self.remove_from_indexes(&key);
        }
    }

    fn put_task(&mut self, task: Arc<TaskRecord>) {
        self.remove_from_indexes(&task.key);
        if task.is_ready() {
            let entry = IndexEntry { position: task.rank(), key: task.key.clone() };
            self.ready.entry(task.name.clone()).or_default().insert(entry);
        }
        if let Some(time) = task.wake_time() {
            self.waking.insert(IndexEntry { position: (time, 0), key: task.key.clone() });
        }
        if task.state == TaskState::HeldLocally {
            self.held_locally.insert(task.key.clone());
        }
        self.tasks.entry(task.key.instance.clone()).or_default().insert(task.key.execution, task);
    }

    fn remove_from_indexes(&mut self, key: &TaskKey) {
        let task = self.tasks.get(&key.instance).and_then(|tasks| tasks.get(&key.execution));
        let Some(task) = task else { return };
        self.held_locally.remove(key);
        if let Some(ready) = self.ready.get_mut(&task.name) {
            ready.remove(&IndexEntry { position: task.rank(), key: key.clone() });
            if ready.is_empty() {
                self.ready.remove(&task.name);
            }
        }
        if let Some(time) = task.wake_time() {
            self.waking.remove(&IndexEntry { position: (time, 0), key: key.clone() });
        }
    }
}
