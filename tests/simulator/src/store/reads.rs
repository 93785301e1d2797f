//! The reads that partitions and queries share.

use std::sync::Arc;

use advm_protocol::InstanceId;
use advm_store::{
    contract::{
        partition::TaskIndex,
        rows::{InstanceRows, MESSAGES_PER_READ},
    },
    records::{
        message::{Due, OutboxMessage, Payload},
        task::{IndexEntry, TaskRecord},
    },
    shard::Shard,
};

use crate::store::tables::{MessageRow, Tables};

pub fn rows(tables: &Tables, id: &InstanceId) -> InstanceRows {
    let tasks = tables.tasks.iter().filter(|(key, _)| key.instance == *id);
    let is_timer = |row: &MessageRow| matches!(row.due.map(Due::from_column), Some(Due::At(_)));
    let timers = tables.messages_of(id).filter(|(_, row)| is_timer(row));
    let unsettled = tables.instances.iter().filter(|(_, row)| row.settled.is_none());
    let children = unsettled.filter(|(_, row)| tables.is_child(row, id));
    InstanceRows {
        record: tables.record(id).map(Arc::new),
        pages: tables.pages_of(id).map(|(number, bytes)| (number, bytes[..].into())).collect(),
        tasks: tasks
            .map(|(key, row)| (key.execution, TaskRecord::from_row(key, &row.bytes)))
            .collect(),
        history_length: history_length(tables, id),
        timers: timers.map(|(number, row)| message(id, number, row)).collect(),
        messages: due_messages(tables, id),
        unsettled_children: children
            .filter_map(|(id, _)| tables.record(id))
            .map(Arc::new)
            .collect(),
    }
}

pub fn history_length(tables: &Tables, id: &InstanceId) -> u64 {
    let mut chunks = tables.history.range((id.clone(), 0)..=(id.clone(), u64::MAX));
    chunks.next_back().map_or(0, |((_, last), _)| *last)
}

pub fn due_messages(tables: &Tables, id: &InstanceId) -> Vec<OutboxMessage> {
    first_messages(tables, id, |row| matches!(row.due, Some(..=0 | Due::WHEN_READABLE)))
}

/// By their `due`, and then as they were written.
pub fn first_messages(
    tables: &Tables,
    id: &InstanceId,
    is_wanted: impl Fn(&MessageRow) -> bool,
) -> Vec<OutboxMessage> {
    let mut rows = Vec::from_iter(tables.messages_of(id).filter(|(_, row)| is_wanted(row)));
    rows.sort_by_key(|(_, row)| (row.due, row.place));
    rows.truncate(MESSAGES_PER_READ);
    rows.into_iter().map(|(number, row)| message(id, number, row)).collect()
}

pub fn message(to: &InstanceId, number: i64, row: &MessageRow) -> OutboxMessage {
    OutboxMessage {
        number,
        to: to.clone(),
        due: row.due.map_or(Due::HandedOver, Due::from_column),
        sent: row.sent,
        payload: Payload::decode(&row.bytes),
    }
}

pub fn read_index(
    tables: &Tables,
    is_wanted: impl Fn(Shard) -> bool,
    index: &TaskIndex,
    after: &IndexEntry,
    limit: usize,
) -> Vec<IndexEntry> {
    let tasks = tables.tasks.iter().filter(|(_, row)| is_wanted(row.shard));
    let entries = tasks.filter_map(|(key, row)| {
        let position = match index {
            TaskIndex::Ready(name) => (row.ready_as.as_ref() == Some(name)).then_some(row.rank)?,
            TaskIndex::Waking => (row.wake?, 0),
        };
        Some(IndexEntry { position, key: key.clone() })
    });
    let mut entries = Vec::from_iter(entries.filter(|entry| entry > after));
    entries.sort();
    entries.truncate(limit);
    entries
}
