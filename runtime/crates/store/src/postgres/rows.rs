//! The reads that partitions and queries share.

use std::sync::Arc;

use advm_protocol::InstanceId;
use tokio_postgres::Row;

use crate::{
    contract::{
        partition::TaskIndex,
        rows::{InstanceRows, MESSAGES_PER_READ},
    },
    error::StoreResult,
    postgres::{pool::Pool, statement::Statement},
    records::{
        instance::InstanceRecord,
        message::{Due, OutboxMessage, Payload},
        task::{IndexEntry, TaskKey, TaskRecord, execution_of},
    },
    shard::{Shard, index_key},
};

pub(super) async fn load(pool: &Pool, ids: Vec<InstanceId>) -> StoreResult<Vec<InstanceRows>> {
    let call =
        Statement::new("load_instances").instances(ids.iter()).bind(MESSAGES_PER_READ as i64);
    let decode = move |rows: Vec<Row>| {
        let mut instances: Vec<InstanceRows> =
            ids.iter().map(|_| InstanceRows::default()).collect();
        for row in &rows {
            let index = row.try_get::<_, i64>("place")? as usize - 1;
            add_row(&mut instances[index], &ids[index], row)?;
        }
        Ok(instances)
    };
    pool.read(call.select_from(), decode).await
}

/// The row is an `advm.instance_part`.
fn add_row(rows: &mut InstanceRows, id: &InstanceId, row: &Row) -> StoreResult<()> {
    let major = || row.try_get::<_, i64>("major");
    let bytes = || row.try_get::<_, &[u8]>("bytes");
    match row.try_get("kind")? {
        "record" => rows.record = Some(record_of(row)?),
        "child" => rows.unsettled_children.push(record_of(row)?),
        "page" => rows.pages.push((major()? as u32, bytes()?.into())),
        "task" => {
            let execution = execution_of(major()?, row.try_get("minor")?);
            let key = TaskKey { instance: id.clone(), execution };
            rows.tasks.push((execution, TaskRecord::from_row(&key, bytes()?)));
        }
        "history" => rows.history_length = major()?.cast_unsigned(),
        "timer" => rows.timers.push(message_of(id, row)?),
        _ => rows.messages.push(message_of(id, row)?),
    }
    Ok(())
}

/// From the columns `id`, `activity`, `parent` and `bytes`.
pub(super) fn record_of(row: &Row) -> StoreResult<Arc<InstanceRecord>> {
    Ok(Arc::new(InstanceRecord::from_row(
        row.try_get("id")?,
        row.try_get("activity")?,
        row.try_get("parent")?,
        row.try_get("bytes")?,
    )))
}

/// From the columns `major`, which is its number, `minor`, which is its `due`, `sent` and `bytes`.
pub(super) fn message_of(to: &InstanceId, row: &Row) -> StoreResult<OutboxMessage> {
    Ok(OutboxMessage {
        number: row.try_get("major")?,
        to: to.clone(),
        due: Due::from_column(row.try_get("minor")?),
        sent: row.try_get("sent")?,
        payload: Payload::decode(row.try_get("bytes")?),
    })
}

pub(super) async fn read_index(
    pool: &Pool,
    shards: Vec<Shard>,
    index: &TaskIndex,
    after: &IndexEntry,
    limit: usize,
) -> StoreResult<Vec<IndexEntry>> {
    let (major, minor) = after.position;
    // The functions can add small records, which are of no use here.
    let record_bytes = 0_i64;
    let call = |function| {
        Statement::new(function).bind(shards).bind(limit as i64).bind(record_bytes).bind(major)
    };
    let after_key = |call: Statement| {
        call.bind(index_key(after.key.instance.as_str()).into_owned())
            .execution(after.key.execution)
    };
    let call = match index {
        TaskIndex::Ready(name) => {
            after_key(call("head_of_ready").bind(minor)).bind(index_key(name).into_owned())
        }
        TaskIndex::Waking => after_key(call("head_of_waking")),
    };
    let entry = |row: &Row| {
        let position = (row.try_get("major")?, row.try_get("minor")?);
        Ok(IndexEntry { position, key: key_of(row)? })
    };
    pool.rows(call.select_from(), entry).await
}

pub(super) fn key_of(row: &Row) -> StoreResult<TaskKey> {
    let instance = row.try_get::<_, &str>("instance")?.into();
    Ok(TaskKey { instance, execution: execution_of(row.try_get("node")?, row.try_get("serial")?) })
}
