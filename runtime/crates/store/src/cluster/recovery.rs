//! Replays the journals of nodes that are gone. No shard can be taken while there is one.

use crate::{
    batch::{Batch, NewMessage},
    cluster::session::Session,
    contract::store::MessageNumbers,
    error::StoreResult,
    format::Formats,
    journal::replay,
};

pub(super) async fn replay_abandoned_journals(
    session: &mut dyn Session,
    formats: Formats,
    numbers: &MessageNumbers,
) -> StoreResult<()> {
    while let Some((fence, rows)) = session.abandoned_journal().await? {
        let replayed = replay(rows)?;
        let wake = |to| NewMessage::wake_up(numbers.next(), to);
        let batch = Batch {
            checkpoint: replayed.checkpoint,
            new_messages: replayed.harmed.into_iter().map(wake).collect(),
            ..Batch::default()
        };
        let damaged_rows = replayed.damaged_rows.iter().map(|row| row.number).collect();
        session.take_journal(fence, damaged_rows, formats, batch).await?;
    }
    Ok(())
}
