//! What the writer does at the beginning of an epoch, inside a transaction.

use rusqlite::Connection;

use crate::{
    batch::{JournalRow, NewMessage},
    contract::store::MessageNumbers,
    error::StoreResult,
    journal::replay,
    sqlite::{rows::query_rows, writes::Writes},
};

pub(super) fn recover(connection: &Connection) -> StoreResult<MessageNumbers> {
    let sql = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'envelopes'";
    let numbers = MessageNumbers::after(connection.query_row(sql, [], |row| row.get(0))?);

    let sql = "SELECT number, instances, writes FROM journal ORDER BY number";
    let rows = query_rows(connection, sql, [], |row| {
        Ok(JournalRow { number: row.get(0)?, instances: row.get(1).ok(), writes: row.get(2)? })
    })?;
    let replayed = replay(rows)?;
    let mut writes = Writes::default();
    writes.add_checkpoint(replayed.checkpoint)?;
    for to in replayed.harmed {
        writes.add_message(NewMessage::wake_up(numbers.next(), to))?;
    }
    for row in replayed.damaged_rows {
        let sql = "INSERT INTO damaged_journal VALUES (?, ?, ?)";
        writes.add(sql, [row.number.into(), row.instances.into(), row.writes.into()]);
    }
    writes.add("DELETE FROM journal", []);
    writes.add("UPDATE envelopes SET due = -is_terminate WHERE due IS NULL", []);
    writes.run(connection)?;
    // A transaction that writes nothing would succeed even on a full disk.
    let version: i64 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    connection.pragma_update(None, "user_version", version)?;
    Ok(numbers)
}
