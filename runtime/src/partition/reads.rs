//! Starts the reads that a partition wants, and takes their results. Commits go on meanwhile.

use std::{mem, rc::Rc, sync::Arc, time::Duration};

use advm_protocol::InstanceId;
use advm_store::{
    contract::{
        partition::{DueSearch, Found, PartitionStore, TaskIndex},
        rows::InstanceRows,
    },
    error::StoreResult,
    records::{
        message::{OutboxMessage, signal_topic},
        task::IndexEntry,
    },
    time::{Time, after},
};
use futures_util::{FutureExt, future::LocalBoxFuture, stream::FuturesUnordered};
use tokio::time::Instant;

use crate::{
    actors::host::MailboxItem,
    error::Error,
    partition::{
        cache::{CachedTask, Load},
        delivery::{MAX_MESSAGES_IN_MEMORY, note_receiver, note_terminate, receive_stored},
        dispatch::finish_lease,
        eviction::evict,
        intake::take_instance_job,
        job::InstanceJob,
        lanes::{LaneKind, MAX_ADMITTED},
        loading::{Versions, cached_versions, fail_load, finish_load, read_versions},
        state::Partition,
        task_queue::Head,
    },
};

const INSTANCES_PER_LOAD: usize = 128;
/// Two, so that one is being read while the other is being used.
const MAX_LOADS: usize = 2;
const ENTRIES_PER_READ: usize = 1024;
const MESSAGES_PER_SEARCH: usize = 1024;
const INSTANCES_PER_PURGE: usize = 128;
const PURGE_PERIOD: Duration = Duration::from_secs(1);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);
const LEAST_SEARCH_PAUSE: Duration = Duration::from_millis(2);

/// The reads of one epoch.
pub(super) struct Reads {
    store: Rc<dyn PartitionStore>,
    pub under_way: FuturesUnordered<LocalBoxFuture<'static, ReadResult>>,
    loads: usize,
    is_adjusting_to_clock: bool,
    /// `None` while a purge is being read.
    next_purge: Option<Instant>,
}

pub(super) enum ReadResult {
    Loaded(Vec<InstanceId>, StoreResult<Vec<InstanceRows>>),
    Compiled(InstanceId, Box<InstanceRows>, Result<Versions, Error>),
    Messages(Vec<InstanceId>, StoreResult<Vec<Vec<OutboxMessage>>>),
    Overflow(InstanceId, Arc<str>, StoreResult<Vec<OutboxMessage>>),
    Searched(Search, StoreResult<(Vec<Vec<Found>>, Option<Time>)>),
    Index(TaskIndex, StoreResult<Vec<IndexEntry>>),
    /// The next tasks to adjust to a change of the clock.
    ToAdjust(StoreResult<Vec<IndexEntry>>),
    Expired(StoreResult<Vec<InstanceId>>),
}

pub(super) struct Search {
    /// Each with whether some instances were left out.
    lanes: Vec<(LaneKind, bool)>,
    began: Instant,
}

impl Reads {
    pub fn new(store: Rc<dyn PartitionStore>) -> Self {
        Self {
            store,
            under_way: FuturesUnordered::new(),
            loads: 0,
            is_adjusting_to_clock: false,
            next_purge: Some(Instant::now()),
        }
    }

    pub fn start(&mut self, partition: &mut Partition) {
        self.start_loads(partition);
        let state = &mut partition.state;
        if state.reads.pause_until.is_some_and(|until| state.instant < until) {
            // Polls are worth another try at once.
            if !state.leases.is_empty() || !state.peeks.is_empty() {
                self.start_index_reads(partition);
            }
            return;
        }
        state.reads.pause_until = None;
        self.start_index_reads(partition);
        self.start_message_reads(partition);
        self.start_search(partition);
        self.start_maintenance_reads(partition);
    }

    pub fn finish(&mut self, partition: &mut Partition, result: ReadResult) {
        partition.state.lanes.should_review = true;
        let outcome = match result {
            ReadResult::Loaded(ids, rows) => return self.finish_loads(partition, ids, rows),
            ReadResult::Compiled(id, rows, Ok(versions)) => {
                return finish_load(partition, &id, *rows, &versions);
            }
            ReadResult::Compiled(id, _, Err(error)) => return fail_load(partition, id, &error),
            ReadResult::Messages(ids, messages) => finish_message_reads(partition, ids, messages),
            ReadResult::Overflow(id, name, Ok(messages)) => {
                let job = InstanceJob::Item(MailboxItem::Overflow(name, messages));
                return take_instance_job(partition, &id, job);
            }
            ReadResult::Overflow(id, name, Err(error)) => {
                partition.state.reads.overflows.push((id, name));
                Err(error)
            }
            ReadResult::Searched(search, found) => finish_search(partition, &search, found),
            ReadResult::Index(index, entries) => finish_index_read(partition, &index, entries),
            ReadResult::ToAdjust(entries) => {
                self.is_adjusting_to_clock = false;
                entries.map(|entries| adjust_to_clock(partition, entries))
            }
            ReadResult::Expired(ids) => self.finish_purge(partition, ids),
        };
        if let Err(error) = outcome {
            let state = &mut partition.state;
            tracing::debug!("a read failed, and will be tried again: {error}");
            state.reads.pause_until = Some(state.instant + PAUSE_AFTER_FAILURE);
        }
    }

    fn push(&mut self, read: impl AsyncFnOnce(&dyn PartitionStore) -> ReadResult + 'static) {
        let store = self.store.clone();
        self.under_way.push(async move { read(&*store).await }.boxed_local());
    }

    fn start_loads(&mut self, Partition { cache, state }: &mut Partition) {
        let now = state.instant;
        while let Some((id, _)) = state.reads.failed_loads.pop_front_if(|(_, time)| *time <= now) {
            if let Some(cached) = cache.get_mut(&id).filter(|cached| cached.load == Load::Failed) {
                cached.load = Load::NotAsked;
                state.ask_to_load(cached);
            }
        }
        while self.loads < MAX_LOADS {
            let loads = &mut state.reads.loads;
            let may_begin =
                loads.iter().take(INSTANCES_PER_LOAD).take_while(|it| it.1 <= state.stored);
            let count = may_begin.count();
            if count == 0 {
                break;
            }
            self.load(loads.drain(..count).map(|(id, _)| id).collect());
        }
    }

    fn load(&mut self, ids: Vec<InstanceId>) {
        self.loads += 1;
        self.push(async |store| {
            let rows = store.load(ids.clone()).await;
            ReadResult::Loaded(ids, rows)
        });
    }

    fn finish_loads(
        &mut self,
        partition: &mut Partition,
        ids: Vec<InstanceId>,
        rows: StoreResult<Vec<InstanceRows>>,
    ) {
        self.loads -= 1;
        let rows = match rows {
            Ok(rows) => rows,
            Err(error) if ids.len() == 1 => {
                return fail_load(partition, ids[0].clone(), &error.into());
            }
            // One instance's rows may be to blame, as on a damaged disk.
            Err(_) => return ids.into_iter().for_each(|id| self.load(vec![id])),
        };
        let shared = partition.state.shared.clone();
        for (id, rows) in ids.into_iter().zip(rows) {
            if let Some(versions) = cached_versions(&shared.models, &rows) {
                finish_load(partition, &id, rows, &versions);
                continue;
            }
            let shared = shared.clone();
            self.push(async move |_| {
                let versions = read_versions(&shared.models, &rows).await;
                ReadResult::Compiled(id, rows.into(), versions)
            });
        }
    }

    fn start_index_reads(&mut self, Partition { state, .. }: &mut Partition) {
        let mut wanted = Vec::new();
        for name in mem::take(&mut state.ready.to_read) {
            let after = state.ready.change(&name).tasks.begin_read();
            wanted.extend(after.map(|after| (TaskIndex::Ready(name), after)));
        }
        if matches!(state.waking.head(), Head::Unknown) && state.reads.pause_until.is_none() {
            wanted.extend(state.waking.begin_read().map(|after| (TaskIndex::Waking, after)));
        }
        for (index, after) in wanted {
            self.push(async |store| {
                let entries = store.read_index(index.clone(), after, ENTRIES_PER_READ).await;
                ReadResult::Index(index, entries)
            });
        }
    }

    /// A read waits until all that the last one found is consumed, so no message comes twice.
    fn start_message_reads(&mut self, Partition { cache, state }: &mut Partition) {
        let stored = state.stored;
        let mut ids = Vec::new();
        state.reads.messages.retain(|id| {
            let Some(cached) = cache.get_mut(id).filter(|it| it.inbox.has_more) else {
                return false;
            };
            let is_loaded = cached.is_loaded();
            let inbox = &mut cached.inbox;
            if inbox.reading_as_of.is_some() {
                return false;
            }
            let may_begin = is_loaded
                && ids.len() < INSTANCES_PER_LOAD
                && inbox.stored_in_mailbox == 0
                && inbox.in_mailbox < MAX_MESSAGES_IN_MEMORY / 2
                && inbox.read_after <= stored;
            if may_begin {
                inbox.reading_as_of = Some(stored);
                inbox.has_new = false;
                ids.push(id.clone());
            }
            !may_begin
        });
        if !ids.is_empty() {
            self.push(async |store| {
                let messages = store.due_messages(ids.clone()).await;
                ReadResult::Messages(ids, messages)
            });
        }
        for (id, name) in mem::take(&mut state.reads.overflows) {
            self.push(async |store| {
                let messages = store.waiting_signals(id.clone(), signal_topic(&name)).await;
                ReadResult::Overflow(id, name, messages)
            });
        }
    }

    fn start_search(&mut self, Partition { cache, state }: &mut Partition) {
        if state.lanes.is_searching {
            return;
        }
        let now = state.now();
        if state.lanes.next_timer.is_some_and(|time| time <= now) {
            state.lanes.next_timer = None;
            state.lanes.search_now(LaneKind::Timers);
        }
        let mut search = Search { lanes: Vec::new(), began: state.instant };
        let mut searches = Vec::new();
        for kind in LaneKind::ALL {
            let lane = state.lanes.lane(kind);
            let is_paused = lane.pause_until.is_some_and(|until| search.began < until);
            if !lane.should_search || is_paused || lane.queue.len() > MAX_ADMITTED {
                continue;
            }
            lane.should_search = false;
            lane.pause_until = None;
            lane.known
                .retain(|id| cache.get(id).is_some_and(|it| it.has_stored_messages(state.stored)));
            let (earliest, latest) = match kind {
                LaneKind::Terminates => (Time::MIN, -1),
                LaneKind::Messages => (0, 0),
                // The store moves a timer at 0, where virtual time begins, to 1.
                LaneKind::Timers => (1, now.max(1)),
            };
            search.lanes.push((kind, !lane.known.is_empty()));
            let except = lane.known.iter().cloned().collect();
            searches.push(DueSearch { earliest, latest, except, limit: MESSAGES_PER_SEARCH });
        }
        if searches.is_empty() {
            return;
        }
        state.lanes.is_searching = true;
        let has_timers = search.lanes.iter().any(|(kind, _)| *kind == LaneKind::Timers);
        if has_timers {
            state.lanes.next_timer = None;
            state.lanes.next_timer_is_stale = false;
        }
        self.push(async move |store| {
            let read = async {
                let found = store.find_due(searches).await?;
                let next_timer =
                    if has_timers { store.next_timer(now.max(1)).await? } else { None };
                Ok((found, next_timer))
            };
            ReadResult::Searched(search, read.await)
        });
    }

    fn start_maintenance_reads(&mut self, Partition { state, .. }: &mut Partition) {
        if !state.reads.loads.is_empty() {
            return;
        }
        if let Some(after) = state.clock_change.adjusted_up_to.clone()
            && !mem::replace(&mut self.is_adjusting_to_clock, true)
        {
            self.push(async |store| {
                ReadResult::ToAdjust(
                    store.read_index(TaskIndex::Waking, after, INSTANCES_PER_LOAD).await,
                )
            });
        }
        if let Some(retention) = state.shared.settings.retention
            && state.reads.load_after <= state.stored
            && self.next_purge.take_if(|time| *time <= state.instant).is_some()
        {
            let ended_by = state.now().saturating_sub(after(0, retention));
            self.push(async move |store| {
                ReadResult::Expired(store.ended_by(ended_by, INSTANCES_PER_PURGE).await)
            });
        }
    }

    fn finish_purge(
        &mut self,
        partition: &mut Partition,
        ids: StoreResult<Vec<InstanceId>>,
    ) -> StoreResult<()> {
        self.next_purge = Some(partition.state.instant + PURGE_PERIOD);
        let mut ids = ids?;
        let may_be_more = ids.len() == INSTANCES_PER_PURGE;
        ids.retain(|id| evict(partition, id));
        let state = &mut partition.state;
        if !ids.is_empty() {
            state.transaction.batch.removed_instances.extend(ids);
            state.reads.load_after = state.transaction.number;
            if may_be_more {
                self.next_purge = Some(state.instant);
            }
        }
        Ok(())
    }
}

fn finish_message_reads(
    Partition { cache, state }: &mut Partition,
    ids: Vec<InstanceId>,
    messages: StoreResult<Vec<Vec<OutboxMessage>>>,
) -> StoreResult<()> {
    let outcome = messages.as_ref().map(drop).map_err(Clone::clone);
    let mut messages = messages.unwrap_or_default().into_iter();
    for id in ids {
        let Some(cached) = cache.get_mut(&id) else { continue };
        let inbox = &mut cached.inbox;
        let as_of = inbox.reading_as_of.take().unwrap_or_default();
        inbox.has_more = outcome.is_err() || inbox.has_new || inbox.last_deferral > as_of;
        inbox.read_after = inbox.read_after.max(inbox.last_deferral);
        if inbox.has_more {
            state.reads.messages.push(id);
        }
        receive_stored(state, cached, messages.next().unwrap_or_default());
    }
    outcome
}

fn finish_search(
    partition: &mut Partition,
    search: &Search,
    result: StoreResult<(Vec<Vec<Found>>, Option<Time>)>,
) -> StoreResult<()> {
    let lanes = &mut partition.state.lanes;
    lanes.is_searching = false;
    if result.is_err() {
        search.lanes.iter().for_each(|(kind, _)| lanes.search_now(*kind));
    }
    let (found, next_timer) = result?;
    lanes.note_timer(next_timer);
    for ((kind, has_left_some_out), found) in search.lanes.iter().zip(found) {
        let state = &mut partition.state;
        let lane = state.lanes.lane(*kind);
        if found.len() == MESSAGES_PER_SEARCH {
            lane.should_search = true;
        } else if *has_left_some_out && !lane.should_search {
            // However many rows it must pass over, this takes only a fifth of a reader's time.
            let pause = LEAST_SEARCH_PAUSE.max(state.instant.duration_since(search.began) * 4);
            lane.should_search = true;
            lane.pause_until = Some(state.instant + pause);
        }
        for found in found {
            match found {
                Found::Terminate(message) => note_terminate(partition, message),
                Found::Receiver(id) => note_receiver(partition, id, *kind),
            }
        }
    }
    Ok(())
}

fn finish_index_read(
    Partition { cache, state }: &mut Partition,
    index: &TaskIndex,
    entries: StoreResult<Vec<IndexEntry>>,
) -> StoreResult<()> {
    let queue = match index {
        TaskIndex::Ready(name) => &mut state.ready.change(name).tasks,
        TaskIndex::Waking => &mut state.waking,
    };
    let mut entries = match entries {
        Ok(entries) => entries,
        Err(error) => {
            queue.is_reading = false;
            for (_, reply) in mem::take(&mut state.peeks) {
                _ = reply.send(Err(error.clone().into()));
            }
            for lease in mem::take(&mut state.leases) {
                if lease.taken.is_empty() {
                    _ = lease.reply.send(Err(error.clone().into()));
                } else {
                    finish_lease(state, lease);
                }
            }
            return Err(error);
        }
    };
    let read_to = entries.get(ENTRIES_PER_READ - 1).cloned();
    // For an instance in the cache, the table may be behind.
    entries.retain(|entry| {
        let Some(cached) = cache.get(&entry.key.instance).filter(|it| it.is_loaded()) else {
            return true;
        };
        let is_current = |task: &CachedTask| match index {
            TaskIndex::Ready(_) => task.record.is_ready() && task.record.rank() == entry.position,
            TaskIndex::Waking => task.indexed_wake == Some(entry.position.0),
        };
        cached.tasks.get(&entry.key.execution).is_some_and(is_current)
    });
    queue.end_read(entries, read_to);
    Ok(())
}

fn adjust_to_clock(partition: &mut Partition, entries: Vec<IndexEntry>) {
    partition.state.clock_change.adjusted_up_to = entries.get(INSTANCES_PER_LOAD - 1).cloned();
    for entry in entries {
        take_instance_job(partition, &entry.key.instance, InstanceJob::ShortenWaits);
    }
}
