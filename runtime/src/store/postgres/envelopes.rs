//! Finds the envelopes that are due in the held shards.

use advm_protocol::codec::decode;

use super::{
    PostgresStore,
    statement::{Statement, shard},
};
use crate::store::{BACKLOG, Envelope, StoreResult, Time};

impl PostgresStore {
    pub(super) fn take_due(&mut self, now: Time, limit: usize) -> StoreResult<Vec<Envelope>> {
        // Mail sorts first, so in a flood of it the timers get a turn of their own now and then.
        let only_timers = self.full_takes % 4 == 3;
        let head = Statement::new("head_of_envelopes")
            .bind(self.lease.shards_to_run())
            .bind(self.lease.shards_to_look_after())
            .column(self.taken.keys(), |number| *number)
            .bind(if only_timers { BACKLOG + 1 } else { Time::MIN })
            .bind(now)
            .bind(limit as i64);
        let rows = self.connection.rows(&head.select_from())?;
        self.full_takes = if rows.len() == limit { self.full_takes + 1 } else { 0 };
        let mut envelopes = Vec::new();
        for row in &rows {
            let (number, to) = (row.try_get(0)?, row.try_get::<_, &str>(1)?.into());
            self.taken.insert(number, shard(&to));
            match decode(row.try_get(2)?) {
                Ok(post) => envelopes.push(Envelope { number, to, post }),
                // It stays in the table, and must not hold up the timers behind it.
                Err(error) => {
                    tracing::error!(instance = %to, "a stored message can't be read: {error}")
                }
            }
        }
        // With nothing older left, this transaction's own backlog can go too. It would otherwise
        // never end on a busy node.
        let is_backlog = |(envelope, due): &&mut (Envelope, Option<Time>)| {
            *due == Some(BACKLOG) && self.lease.runs(shard(&envelope.to))
        };
        for (envelope, due) in self
            .pending
            .envelopes
            .iter_mut()
            .filter(is_backlog)
            .take(if only_timers { 0 } else { limit - rows.len() })
        {
            *due = None;
            envelopes.push(envelope.clone());
        }
        Ok(envelopes)
    }

    pub(super) fn next_due(&mut self) -> StoreResult<Option<Time>> {
        let statement = Statement::new("head_of_times")
            .bind(self.lease.shards_to_run())
            .column(self.taken.keys(), |number| *number);
        let stored = self.connection.value::<Time>(&statement.select_from())?;
        let own = self
            .pending
            .envelopes
            .iter()
            .filter(|(envelope, _)| self.lease.runs(shard(&envelope.to)));
        Ok(own.filter_map(|(_, due)| *due).chain(stored).min().map(|due| due.max(BACKLOG)))
    }
}
