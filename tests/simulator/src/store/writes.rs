//! What a commit does to the tables.

use std::collections::{BTreeMap, BTreeSet};

use advm_protocol::{InstanceId, Status, codec::encode};
use advm_store::{
    batch::{Batch, Checkpoint, NewMessage, RecordWrite},
    cluster::session::FenceId,
    records::{
        message::{Due, Payload},
        task::{TaskRecord, TaskState, finished_task_rows},
    },
    shard::{Shard, shard_of},
};

use crate::store::tables::{InstanceRow, MessageKind, MessageRow, Tables, TaskRow};

const ENCODES: &str = "a record can always be encoded";

/// Why PostgreSQL would refuse the batch, if it would.
pub fn broken_key(tables: &Tables, journal: FenceId, batch: &Batch) -> Option<String> {
    let Checkpoint { pages, history, tasks, .. } = &batch.checkpoint;
    let written_pages = pages.iter().filter(|(_, (_, bytes))| !bytes.is_empty());
    let page_keys = written_pages.map(|(id, (number, _))| (id, *number));
    let history_keys = history.iter().map(|(id, chunk)| (id.clone(), chunk.last));
    let message_keys = batch.new_messages.iter().map(|it| (it.to.clone(), it.number));
    let journal_keys = batch.journal_row.iter().map(|row| (journal, row.number));
    [
        written_twice(batch.records.iter().map(|write| &write.record.id)),
        written_twice(page_keys),
        written_twice(tasks.iter().map(|task| &task.key)),
        not_new(history_keys, &tables.history),
        not_new(message_keys, &tables.messages),
        not_new(journal_keys, &tables.journal),
    ]
    .into_iter()
    .find_map(|cause| cause)
}

/// The instances whose rows the batch changes. Any node may add an instance or a message.
pub fn changed_instances<'a>(tables: &Tables, batch: &'a Batch) -> BTreeSet<InstanceId> {
    let checkpoint = &batch.checkpoint;
    let mut ids = BTreeSet::<&'a InstanceId>::new();
    let records = batch.records.iter().map(|write| &write.record.id);
    ids.extend(records.filter(|id| tables.instances.contains_key(id)));
    ids.extend(batch.removed_messages.iter().map(|(id, _)| id));
    ids.extend(batch.postponed_messages.iter().map(|message| &message.to));
    ids.extend(checkpoint.pages.iter().map(|(id, _)| id));
    ids.extend(checkpoint.history.iter().map(|(id, _)| id));
    ids.extend(checkpoint.tasks.iter().map(|task| &task.key.instance));
    ids.extend(checkpoint.removed_tasks.iter().map(|key| &key.instance));
    ids.extend(&batch.removed_instances);
    let journaled = batch.journal_row.iter().flat_map(|row| &row.instances);
    ids.into_iter().cloned().chain(journaled.flat_map(|it| it.lines()).map(Into::into)).collect()
}

pub fn apply(tables: &mut Tables, journal: FenceId, batch: &Batch) {
    for model in &batch.models {
        let names = model.names.iter().map(|name| (name.clone(), model.version.to_string()));
        tables.activities.extend(names);
        tables.models.insert(model.version.to_string(), model.source.clone().into_bytes());
    }
    for write in &batch.records {
        put_record(tables, write);
    }
    for id in &batch.listed_as_failed {
        if let Some(row) = tables.instances.get_mut(id) {
            row.status = Status::Failed;
            row.revision += 1;
        }
    }
    apply_to_messages(tables, batch);
    apply_checkpoint(tables, &batch.checkpoint);
    if let Some(start) = batch.journal_start {
        tables.journal.retain(|(fence, number), _| *fence != journal || *number >= start);
    }
    if let Some(row) = &batch.journal_row {
        tables.journal.insert((journal, row.number), row.clone());
    }
    for id in &batch.removed_instances {
        tables.instances.remove(id);
        tables.history.extract_if((id.clone(), 0)..=(id.clone(), u64::MAX), |_, _| true).count();
        tables.tasks.retain(|key, task| key.instance != *id || task.is_open);
        tables.finished_tasks.remove(id);
    }
}

/// For the beginning of an epoch.
pub fn make_handed_over_due(tables: &mut Tables, is_held: impl Fn(Shard) -> bool) {
    for row in tables.messages.values_mut().filter(|row| row.due.is_none() && is_held(row.shard)) {
        let due = if row.kind == MessageKind::Terminate { Due::First } else { Due::Now };
        row.due = due.column();
    }
}

fn put_record(tables: &mut Tables, RecordWrite { record, parent_started }: &RecordWrite) {
    let row = tables.instances.entry(record.id.clone()).or_insert_with(|| {
        tables.last_row += 1;
        InstanceRow {
            shard: shard_of(record.id.as_str()),
            place: tables.last_row,
            revision: 0,
            activity: record.activity.clone(),
            status: Status::Running,
            parent: record.parent().cloned(),
            has_ended: false,
            blocks_caller: false,
            settled: None,
            started: record.started,
            parent_started: *parent_started,
            bytes: Vec::new(),
        }
    });
    row.revision += 1;
    row.status = record.status();
    row.has_ended = record.ended.is_some();
    row.blocks_caller = record.blocks_caller();
    row.settled = record.settled();
    row.bytes = encode(record).expect(ENCODES);
}

fn apply_to_messages(tables: &mut Tables, batch: &Batch) {
    for NewMessage { number, to, due, sent, payload } in &batch.new_messages {
        tables.last_row += 1;
        let row = MessageRow {
            shard: shard_of(to.as_str()),
            place: tables.last_row,
            due: due.column(),
            topic: None,
            sent: *sent,
            kind: match payload {
                Payload::Terminate(_) => MessageKind::Terminate,
                Payload::Child(..) => MessageKind::Child,
                _ => MessageKind::Other,
            },
            bytes: payload.encode().expect(ENCODES),
        };
        tables.messages.insert((to.clone(), *number), row);
    }
    for postponed in &batch.postponed_messages {
        if let Some(row) = tables.messages.get_mut(&(postponed.to.clone(), postponed.number)) {
            row.due = postponed.due.column();
            row.topic = postponed.topic;
        }
    }
    for id in &batch.released_messages {
        for (_, row) in tables.messages.range_mut((id.clone(), i64::MIN)..=(id.clone(), i64::MAX)) {
            if matches!(row.due, Some(Due::WHEN_READABLE | Due::WHEN_THERE_IS_ROOM)) {
                row.due = Due::Now.column();
            }
        }
    }
    for key in &batch.removed_messages {
        tables.messages.remove(key);
    }
}

fn apply_checkpoint(tables: &mut Tables, checkpoint: &Checkpoint) {
    for id in &checkpoint.removed_snapshots {
        tables.pages.extract_if((id.clone(), 0)..=(id.clone(), u32::MAX), |_, _| true).count();
    }
    for (id, (number, bytes)) in &checkpoint.pages {
        if bytes.is_empty() {
            tables.pages.remove(&(id.clone(), *number));
        } else {
            tables.pages.insert((id.clone(), *number), bytes.to_vec());
        }
    }
    for (id, _) in &checkpoint.pages {
        let bytes = tables.pages_of(id).map(|(_, bytes)| bytes.len()).sum();
        let largest = tables.largest_snapshots.entry(id.clone()).or_default();
        *largest = usize::max(*largest, bytes);
    }
    for (id, chunk) in &checkpoint.history {
        tables.history.insert((id.clone(), chunk.last), chunk.lines.clone());
    }
    for (id, last) in &checkpoint.trimmed_history {
        tables.history.extract_if((id.clone(), 0)..=(id.clone(), *last), |_, _| true).count();
    }
    for task in &checkpoint.tasks {
        tables.tasks.insert(task.key.clone(), task_row(task));
    }
    for (id, tasks) in &checkpoint.finished_tasks {
        let rows = finished_task_rows(tasks.clone()).expect(ENCODES).into_iter();
        tables.finished_tasks.entry(id.clone()).or_default().extend(rows.map(|(.., bytes)| bytes));
    }
    for key in &checkpoint.removed_tasks {
        tables.tasks.remove(key);
    }
    for key in &checkpoint.tasks_set_aside {
        if let Some(row) = tables.tasks.get_mut(key) {
            row.ready_as = None;
            row.wake = None;
            row.is_held_locally = false;
        }
    }
}

fn task_row(task: &TaskRecord) -> TaskRow {
    TaskRow {
        shard: shard_of(task.key.instance.as_str()),
        is_open: task.is_open(),
        is_held_locally: task.state == TaskState::HeldLocally,
        ready_as: task.is_ready().then(|| task.name.clone()),
        rank: task.rank(),
        wake: task.wake_time(),
        bytes: task.encode().expect(ENCODES),
    }
}

fn written_twice<K: Ord + std::fmt::Debug>(mut keys: impl Iterator<Item = K>) -> Option<String> {
    let mut seen = BTreeSet::new();
    let twice = keys.find_map(|key| seen.replace(key))?;
    Some(format!("it writes the row {twice:?} twice"))
}

fn not_new<K: Ord + std::fmt::Debug, V>(
    keys: impl Iterator<Item = K> + Clone,
    table: &BTreeMap<K, V>,
) -> Option<String> {
    let existing = keys.clone().find(|key| table.contains_key(key));
    existing.map(|key| format!("it adds the row {key:?}, which exists")).or(written_twice(keys))
}
