//! The store that lasts as long as its process.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound,
    sync::Arc,
};

use advm_protocol::InstanceId;
use foldhash::HashMap;

use super::{
    BACKLOG, Envelope, FinishedTask, InstanceRecord, Listed, Page, Post, Selection, Store,
    StoreResult, TaskKey, TaskRank, TaskRecord, TaskState, Time, is_among,
};
use advm_vm::ExecutionId;

#[derive(Default)]
pub(super) struct MemoryStore {
    models: HashMap<String, String>,
    activities: HashMap<String, String>,
    /// The last place of an instance, or number of an envelope.
    counter: i64,
    instances: BTreeMap<i64, Arc<InstanceRecord>>,
    places: HashMap<InstanceId, i64>,
    children: BTreeSet<(InstanceId, i64)>,
    settled: BTreeSet<(Time, InstanceId)>,
    pages: HashMap<InstanceId, BTreeMap<u32, Vec<u8>>>,
    history: HashMap<InstanceId, BTreeMap<u64, String>>,
    /// A taken envelope is only needed after a restart, which this store doesn't see.
    untaken: BTreeMap<(Time, i64), Envelope>,
    untaken_by_receiver: BTreeMap<(InstanceId, i64), Time>,
    tasks: HashMap<InstanceId, BTreeMap<ExecutionId, Arc<TaskRecord>>>,
    finished_tasks: HashMap<InstanceId, BTreeMap<ExecutionId, FinishedTask>>,
    ready: HashMap<Arc<str>, BTreeSet<TaskRank>>,
    waking: BTreeSet<(Time, TaskKey)>,
}

impl Store for MemoryStore {
    fn is_durable(&self) -> bool {
        false
    }

    fn begin(&mut self) -> StoreResult<()> {
        Ok(())
    }

    fn commit(&mut self) -> StoreResult<()> {
        Ok(())
    }

    fn roll_back(&mut self) {}

    fn probe(&mut self) -> StoreResult<()> {
        Ok(())
    }

    fn put_model(&mut self, version: &str, source: &str) -> StoreResult<()> {
        self.models.insert(version.into(), source.into());
        Ok(())
    }

    fn model(&mut self, version: &str) -> StoreResult<Option<String>> {
        Ok(self.models.get(version).cloned())
    }

    fn model_versions(&mut self, all: bool, after: &str, limit: usize) -> StoreResult<Vec<String>> {
        let versions: BTreeSet<_> =
            if all { self.models.keys().collect() } else { self.activities.values().collect() };
        Ok(versions.into_iter().filter(|it| it.as_str() > after).take(limit).cloned().collect())
    }

    fn put_activity(&mut self, name: &str, version: &str) -> StoreResult<()> {
        self.activities.insert(name.into(), version.into());
        Ok(())
    }

    fn activity_version(&mut self, name: &str) -> StoreResult<Option<String>> {
        Ok(self.activities.get(name).cloned())
    }

    fn put_instance(&mut self, record: &Arc<InstanceRecord>) -> StoreResult<()> {
        let place = *self.places.entry(record.id.clone()).or_insert_with(|| {
            self.counter += 1;
            self.children.extend(record.parent().map(|parent| (parent.clone(), self.counter)));
            self.counter
        });
        self.settled.extend(record.settled().map(|ended| (ended, record.id.clone())));
        self.instances.insert(place, record.clone());
        Ok(())
    }

    fn instance(&mut self, id: &InstanceId) -> StoreResult<Option<Arc<InstanceRecord>>> {
        Ok(self.places.get(id).map(|place| self.instances[place].clone()))
    }

    fn instances(&mut self, selection: &Selection<'_>) -> StoreResult<Vec<Listed>> {
        let before = selection.before.unwrap_or(i64::MAX).max(0);
        let places: Box<dyn Iterator<Item = &i64>> = match selection.parent {
            Some(parent) => Box::new(
                self.children
                    .range((parent.clone(), 0)..(parent.clone(), before))
                    .rev()
                    .map(|(_, place)| place),
            ),
            None => Box::new(self.instances.range(..before).rev().map(|(place, _)| place)),
        };
        let selected =
            places.map(|place| (*place, &self.instances[place])).filter(|(_, record)| {
                selection.status.is_none_or(|status| status == record.status())
                    && selection.activity.is_none_or(|activity| activity == &*record.activity)
                    && !(selection.only_unsettled && record.settled().is_some())
            });
        let listed = selected.map(|(place, record)| Listed {
            place,
            id: record.id.clone(),
            blocks_caller: record.blocks_caller(),
        });
        Ok(listed.take(selection.limit).collect())
    }

    fn ended_by(&mut self, time: Time, limit: usize) -> StoreResult<Vec<InstanceId>> {
        Ok(self
            .settled
            .iter()
            .take_while(|(ended, _)| *ended <= time)
            .take(limit)
            .map(|(_, id)| id.clone())
            .collect())
    }

    fn remove_instance(&mut self, id: &InstanceId) -> StoreResult<()> {
        if let Some((place, record)) =
            self.places.remove(id).and_then(|place| self.instances.remove_entry(&place))
        {
            record.parent().inspect(|parent| _ = self.children.remove(&((*parent).clone(), place)));
            record.settled().inspect(|ended| _ = self.settled.remove(&(*ended, id.clone())));
        }
        self.children.extract_if((id.clone(), 0)..=(id.clone(), i64::MAX), |_| true).for_each(drop);
        self.history.remove(id);
        self.finished_tasks.remove(id);
        let mut tasks = self.tasks.remove(id).unwrap_or_default();
        tasks.retain(|_, task| task.is_open());
        self.tasks.extend((!tasks.is_empty()).then(|| (id.clone(), tasks)));
        Ok(())
    }

    fn put_page(&mut self, id: &InstanceId, (number, bytes): Page) -> StoreResult<()> {
        let pages = self.pages.entry(id.clone()).or_default();
        if bytes.is_empty() {
            pages.remove(&number)
        } else {
            pages.insert(number, bytes)
        };
        Ok(())
    }

    fn pages(&mut self, id: &InstanceId) -> StoreResult<Vec<Page>> {
        Ok(self.pages.get(id).cloned().into_iter().flatten().collect())
    }

    fn remove_pages(&mut self, id: &InstanceId) -> StoreResult<()> {
        self.pages.remove(id);
        Ok(())
    }

    fn put_history(&mut self, id: &InstanceId, last: u64, chunk: String) -> StoreResult<()> {
        self.history.entry(id.clone()).or_default().insert(last, chunk);
        Ok(())
    }

    fn history_after(&mut self, id: &InstanceId, seq: u64) -> StoreResult<Option<String>> {
        Ok(self
            .history
            .get(id)
            .and_then(|chunks| Some(chunks.range(seq.checked_add(1)?..).next()?.1.clone())))
    }

    fn history_length(&mut self, id: &InstanceId) -> StoreResult<u64> {
        Ok(self.history.get(id).and_then(BTreeMap::last_key_value).map_or(0, |(last, _)| *last))
    }

    fn trim_history(&mut self, id: &InstanceId, seq: u64) -> StoreResult<()> {
        if let Some(chunks) = self.history.get_mut(id) {
            *chunks = chunks.split_off(&(seq + 1));
        }
        Ok(())
    }

    fn put_envelope(
        &mut self,
        to: &InstanceId,
        post: &Post,
        due: Option<Time>,
    ) -> StoreResult<i64> {
        self.counter += 1;
        let number = self.counter;
        if let Some(due) = due {
            self.untaken
                .insert((due, number), Envelope { number, to: to.clone(), post: post.clone() });
            self.untaken_by_receiver.insert((to.clone(), number), due);
        }
        Ok(number)
    }

    fn take_envelopes(&mut self, now: Time, limit: usize) -> StoreResult<Vec<Envelope>> {
        let due = self.untaken.extract_if(..=(now, i64::MAX), |_, _| true).take(limit);
        let envelopes: Vec<_> = due.map(|(_, envelope)| envelope).collect();
        for envelope in &envelopes {
            self.untaken_by_receiver.remove(&(envelope.to.clone(), envelope.number));
        }
        Ok(envelopes)
    }

    fn next_envelope_due(&mut self) -> StoreResult<Option<Time>> {
        Ok(self.untaken.first_key_value().map(|((due, _), _)| *due))
    }

    fn remove_envelope(&mut self, _: &InstanceId, _: i64) -> StoreResult<()> {
        Ok(())
    }

    fn remove_timers(
        &mut self,
        to: &InstanceId,
        only: Option<&BTreeSet<ExecutionId>>,
    ) -> StoreResult<()> {
        let is_meant = |(_, number): &(InstanceId, i64), due: &mut Time| {
            *due > BACKLOG && is_among(&self.untaken[&(*due, *number)].post, only)
        };
        let range = (to.clone(), 0)..=(to.clone(), i64::MAX);
        let removed: Vec<_> = self.untaken_by_receiver.extract_if(range, is_meant).collect();
        for ((_, number), due) in removed {
            self.untaken.remove(&(due, number));
        }
        Ok(())
    }

    fn put_task(&mut self, task: &Arc<TaskRecord>) -> StoreResult<()> {
        let before = self
            .tasks
            .entry(task.key.instance.clone())
            .or_default()
            .insert(task.key.execution, task.clone());
        self.unindex(before);
        if task.is_ready() {
            self.ready.entry(task.name.clone()).or_default().insert(task.rank());
        }
        self.waking.extend(task.wake_time().map(|time| (time, task.key.clone())));
        Ok(())
    }

    fn task(&mut self, key: &TaskKey) -> StoreResult<Option<Arc<TaskRecord>>> {
        Ok(self.tasks.get(&key.instance).and_then(|tasks| tasks.get(&key.execution)).cloned())
    }

    fn finish_task(&mut self, key: &TaskKey, finished: FinishedTask) -> StoreResult<()> {
        let tasks = self.finished_tasks.entry(key.instance.clone()).or_default();
        tasks.insert(key.execution, finished);
        self.remove_task(key)
    }

    fn finished_task(&mut self, key: &TaskKey) -> StoreResult<Option<FinishedTask>> {
        Ok(self.finished_tasks.get(&key.instance).and_then(|it| it.get(&key.execution)).copied())
    }

    fn remove_task(&mut self, key: &TaskKey) -> StoreResult<()> {
        let Some(tasks) = self.tasks.get_mut(&key.instance) else { return Ok(()) };
        let removed = tasks.remove(&key.execution);
        if tasks.is_empty() {
            self.tasks.remove(&key.instance);
        }
        self.unindex(removed);
        Ok(())
    }

    fn set_task_aside(&mut self, key: &TaskKey) -> StoreResult<()> {
        let task = self.task(key)?;
        self.unindex(task);
        Ok(())
    }

    fn ready_task(&mut self, name: &str) -> StoreResult<Option<TaskKey>> {
        Ok(self.ready.get(name).and_then(BTreeSet::first).map(|(.., key)| key.clone()))
    }

    fn ready_tasks(
        &mut self,
        name: &str,
        after: Option<&TaskRank>,
        limit: usize,
    ) -> StoreResult<Vec<TaskKey>> {
        let later = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        let ranks =
            self.ready.get(name).into_iter().flat_map(|ranks| ranks.range::<TaskRank, _>(later));
        Ok(ranks.take(limit).map(|(.., key)| key.clone()).collect())
    }

    fn ready_task_names(&mut self) -> StoreResult<Vec<String>> {
        Ok(self
            .ready
            .iter()
            .filter(|(_, tasks)| !tasks.is_empty())
            .map(|(name, _)| name.to_string())
            .collect())
    }

    fn open_tasks(&mut self, instance: &InstanceId) -> StoreResult<Vec<TaskKey>> {
        let tasks = self.tasks.get(instance).into_iter().flat_map(BTreeMap::values);
        Ok(tasks.filter(|task| task.is_open()).map(|task| task.key.clone()).collect())
    }

    fn locally_held_tasks(&mut self) -> StoreResult<Vec<TaskKey>> {
        let tasks = self.tasks.values().flat_map(BTreeMap::values);
        Ok(tasks
            .filter(|task| task.state == TaskState::HeldLocally)
            .map(|task| task.key.clone())
            .collect())
    }

    fn next_task_to_wake(&mut self) -> StoreResult<Option<(Time, TaskKey)>> {
        Ok(self.waking.first().cloned())
    }
}

impl MemoryStore {
    fn unindex(&mut self, task: Option<Arc<TaskRecord>>) {
        let Some(task) = task else { return };
        if let Some(ready) = self.ready.get_mut(&task.name).filter(|_| task.is_ready()) {
            ready.remove(&task.rank());
        }
        if let Some(time) = task.wake_time() {
            self.waking.remove(&(time, task.key.clone()));
        }
    }
}
