//! Replays the journals of nodes that are gone. No shard can be taken while there is one.

use crate::{
    batch::{JournalRow, NewMessage},
    contract::store::MessageNumbers,
    error::StoreResult,
    format::Formats,
    journal::replay,
    postgres::{calls::Calls, connection::Connection, statement::Statement},
};

pub(super) async fn replay_abandoned_journals(
    connection: &mut Connection,
    formats: Formats,
    numbers: &MessageNumbers,
) -> StoreResult<()> {
    let first = Statement::new("SELECT min(fence) FROM advm.abandoned_journal");
    while let Some(fence) = connection.value::<i64>(&first).await? {
        let sql = "SELECT number, instances, writes FROM advm.journal WHERE fence = $1 ORDER BY 1";
        let mut rows = Vec::new();
        for row in connection.query(&Statement::new(sql).bind(fence)).await? {
            rows.push(JournalRow {
                number: row.try_get(0)?,
                instances: row.try_get(1)?,
                writes: row.try_get(2)?,
            });
        }
        let replayed = replay(rows)?;
        let wake = |to| NewMessage::wake_up(numbers.next(), to);
        let mut calls = Calls::new(formats);
        calls.add_checkpoint(replayed.checkpoint)?;
        calls.add_messages(&Vec::from_iter(replayed.harmed.into_iter().map(wake)))?;

        // Several nodes may try at once. Only the one that removes the rows writes what they held.
        let sql = "SELECT CASE WHEN advm.take_journal($1, $2)";
        let mut statement =
            Statement::new(sql).bind(fence).column(&replayed.damaged_rows, |row| row.number);
        statement.append_guarded_calls(calls.list);
        connection.query(&statement).await?;
    }
    Ok(())
}
