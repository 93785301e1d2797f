//! The reads that partitions and queries share.

use std::{ops::ControlFlow, sync::Arc};

use advm_protocol::InstanceId;
use rusqlite::{Connection, OptionalExtension, Params, Row, params, types::FromSql};

use crate::{
    contract::{
        partition::TaskIndex,
        rows::{InstanceRows, MESSAGES_PER_READ},
    },
    error::{StoreError, StoreResult},
    records::{
        instance::InstanceRecord,
        message::{Due, OutboxMessage, Payload},
        task::{IndexEntry, TaskKey, TaskRecord, execution_of},
    },
    shard::PartitionPlace,
};

pub(super) fn query_rows<T>(
    connection: &Connection,
    sql: &str,
    parameters: impl Params,
    read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
) -> StoreResult<Vec<T>> {
    Ok(connection.prepare_cached(sql)?.query_map(parameters, read)?.collect::<Result<_, _>>()?)
}

/// `None` for null, or for no row.
pub(super) fn query_value<T: FromSql>(
    connection: &Connection,
    sql: &str,
    parameters: impl Params,
) -> StoreResult<Option<T>> {
    let mut statement = connection.prepare_cached(sql)?;
    Ok(statement.query_row(parameters, |row| row.get(0)).optional()?.flatten())
}

/// Gives `visit` each row and its first column, an instance's id, until it has had enough. The tables
/// have no column for the shard, so a partition finds its own rows this way.
pub(super) fn visit_rows(
    connection: &Connection,
    sql: &str,
    parameters: impl Params,
    mut visit: impl FnMut(&str, &Row<'_>) -> rusqlite::Result<ControlFlow<()>>,
) -> StoreResult<()> {
    let mut statement = connection.prepare_cached(sql)?;
    let mut rows = statement.query(parameters)?;
    while let Some(row) = rows.next()? {
        // No instance can be named by an id that is not text, so none needs such a row.
        let Ok(id) = row.get_ref(0)?.as_str() else { continue };
        if visit(id, row)?.is_break() {
            break;
        }
    }
    Ok(())
}

pub(super) fn until_full<T>(found: &[T], limit: usize) -> rusqlite::Result<ControlFlow<()>> {
    Ok(if found.len() < limit { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
}

pub(super) fn read_record(
    connection: &Connection,
    id: &InstanceId,
) -> StoreResult<Option<Arc<InstanceRecord>>> {
    let sql = "SELECT id, activity, parent, record FROM instances WHERE id = ?";
    Ok(query_rows(connection, sql, [id.as_str()], record_of)?.pop())
}

/// The caller's transaction makes these reads show one moment.
pub(super) fn read_instance(connection: &Connection, id: &InstanceId) -> StoreResult<InstanceRows> {
    let record = read_record(connection, id)?;
    let sql = "SELECT page, bytes FROM snapshots WHERE instance = ? ORDER BY page";
    let pages = query_rows(connection, sql, [id.as_str()], |row| {
        Ok((row.get::<_, i64>(0)? as u32, bytes_of(row, 1)?.into()))
    })?;
    let sql = "SELECT node, serial, record FROM tasks WHERE instance = ?";
    let tasks = query_rows(connection, sql, [id.as_str()], |row| {
        let execution = execution_of(row.get(0)?, row.get(1)?);
        let key = TaskKey { instance: id.clone(), execution };
        Ok((execution, TaskRecord::from_row(&key, bytes_of(row, 2)?)))
    })?;
    let sql = "SELECT number, due, post, sent FROM envelopes
               WHERE instance = ? AND due IS NOT NULL AND +due > 0 AND +due NOT IN (?, ?)";
    let parameters = params![id.as_str(), Due::WHEN_READABLE, Due::WHEN_THERE_IS_ROOM];
    let timers = query_rows(connection, sql, parameters, |row| message_of(id, row, 0))?;
    let mut unsettled_children = Vec::new();
    if record.as_ref().is_some_and(|record| record.has_called) {
        let sql = "SELECT id, activity, parent, record FROM instances
                   WHERE parent = ? AND settled IS NULL";
        unsettled_children = query_rows(connection, sql, [id.as_str()], record_of)?;
    }
    Ok(InstanceRows {
        record,
        pages,
        tasks,
        history_length: read_history_length(connection, id)?,
        timers,
        messages: read_due_messages(connection, id)?,
        unsettled_children,
    })
}

pub(super) fn read_history_length(connection: &Connection, id: &InstanceId) -> StoreResult<u64> {
    let sql = "SELECT max(last) FROM history WHERE instance = ?";
    Ok(query_value(connection, sql, [id.as_str()])?.map_or(0, i64::unsigned_abs))
}

pub(super) fn read_due_messages(
    connection: &Connection,
    id: &InstanceId,
) -> StoreResult<Vec<OutboxMessage>> {
    // The plus signs keep SQLite from choosing the index by time.
    let sql = "SELECT number, due, post, sent FROM envelopes
               WHERE instance = ? AND due IS NOT NULL AND (+due <= 0 OR +due = ?)
               ORDER BY +due, number LIMIT ?";
    let parameters = params![id.as_str(), Due::WHEN_READABLE, MESSAGES_PER_READ as i64];
    query_rows(connection, sql, parameters, |row| message_of(id, row, 0))
}

pub(super) fn read_index(
    connection: &Connection,
    place: PartitionPlace,
    index: &TaskIndex,
    after: &IndexEntry,
    limit: usize,
) -> StoreResult<Vec<IndexEntry>> {
    let (sql, name) = match index {
        TaskIndex::Ready(name) => (
            "SELECT instance, node, serial, rank, offered FROM tasks
             WHERE ready_as = ?1 AND (rank, offered, instance, node, serial) > (?2, ?3, ?4, ?5, ?6)
             ORDER BY 4, 5, 1, 2, 3",
            Some(&**name),
        ),
        TaskIndex::Waking => (
            "SELECT instance, node, serial, wake, 0 FROM tasks
             WHERE wake IS NOT NULL AND (wake, instance, node, serial) > (?2, ?4, ?5, ?6)
             ORDER BY 4, 1, 2, 3",
            None,
        ),
    };
    let TaskKey { instance, execution } = &after.key;
    let parameters = params![
        name,
        after.position.0,
        after.position.1,
        instance.as_str(),
        execution.node as i64,
        execution.serial.cast_signed()
    ];
    let mut entries = Vec::new();
    visit_rows(connection, sql, parameters, |id, row| {
        if place.owns(id) {
            let position = (row.get(3)?, row.get(4)?);
            entries.push(IndexEntry { position, key: key_of(id, row)? });
        }
        until_full(&entries, limit)
    })?;
    Ok(entries)
}

/// From the columns `node` and `serial`, which follow the id.
pub(super) fn key_of(id: &str, row: &Row<'_>) -> rusqlite::Result<TaskKey> {
    Ok(TaskKey { instance: id.into(), execution: execution_of(row.get(1)?, row.get(2)?) })
}

/// From the columns `number`, `due`, `post` and `sent`, which begin at `first`.
pub(super) fn message_of(
    to: &InstanceId,
    row: &Row<'_>,
    first: usize,
) -> rusqlite::Result<OutboxMessage> {
    Ok(OutboxMessage {
        number: row.get(first)?,
        to: to.clone(),
        due: Due::from_column(row.get(first + 1)?),
        sent: row.get(first + 3)?,
        payload: Payload::decode(bytes_of(row, first + 2)?),
    })
}

/// Whatever else a damaged column holds counts as no bytes, which no record can be read from.
pub(super) fn bytes_of<'a>(row: &'a Row<'_>, column: usize) -> rusqlite::Result<&'a [u8]> {
    Ok(row.get_ref(column)?.as_bytes().unwrap_or_default())
}

fn record_of(row: &Row<'_>) -> rusqlite::Result<Arc<InstanceRecord>> {
    let id = row.get_ref(0)?.as_str().unwrap_or_default();
    let activity = row.get_ref(1)?.as_str().unwrap_or_default();
    let parent = row.get_ref(2)?.as_str().ok();
    Ok(Arc::new(InstanceRecord::from_row(id, activity, parent, bytes_of(row, 3)?)))
}

pub(super) fn closed() -> StoreError {
    StoreError::Unavailable("the store is closed".into())
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self::Unavailable(error.to_string())
    }
}
