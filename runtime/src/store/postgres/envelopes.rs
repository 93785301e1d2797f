//! Finds the envelopes that are due in the held shards.

use advm_protocol::codec::decode;

use super::{
    PostgresStore,
    statement::{Statement, shard},
};
use crate::store::{BACKLOG, Envelope, StoreResult, Time};

/// In a shard that is only looked after, nothing moves but what ends an instance.
const DUE: &str = "
    SELECT number, instance, post FROM (
        SELECT e.* FROM unnest($1) held(shard), LATERAL (
            SELECT number, instance, post, due, seq FROM advm.envelopes
            WHERE shard = held.shard AND due BETWEEN $6 AND $3 AND number <> ALL ($4)
            ORDER BY due, seq LIMIT $5
        ) e
        UNION ALL
        SELECT number, instance, post, due, seq FROM advm.envelopes e
        WHERE cardinality($2) > 0 AND shard = ANY ($2) AND kind <> 'other' AND number <> ALL ($4)
            AND (kind = 'terminate' OR (SELECT ended FROM advm.instances i
                WHERE i.shard = e.shard AND i.id = e.instance))
    ) due ORDER BY due, seq LIMIT $5";

const NEXT: &str = "
    SELECT min(e.due) FROM unnest($1) held(shard), LATERAL (
        SELECT due FROM advm.envelopes
        WHERE shard = held.shard AND due IS NOT NULL AND number <> ALL ($2) ORDER BY due LIMIT 1
    ) e";

impl PostgresStore {
    pub(super) fn take_due(&mut self, now: Time, limit: usize) -> StoreResult<Vec<Envelope>> {
        // Mail sorts first, so in a flood of it the timers get a turn of their own now and then.
        let only_timers = self.full_takes % 4 == 3;
        let statement = Statement::new(DUE)
            .bind(self.lease.shards_to_run())
            .bind(self.lease.shards_to_look_after())
            .bind(now)
            .column(self.taken.keys(), |number| *number)
            .bind(limit as i64)
            .bind(if only_timers { BACKLOG + 1 } else { Time::MIN });
        let rows = self.connection.rows(&statement)?;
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
        let statement = Statement::new(NEXT)
            .bind(self.lease.shards_to_run())
            .column(self.taken.keys(), |number| *number);
        let stored = self.connection.value::<Time>(&statement)?;
        let own = self
            .pending
            .envelopes
            .iter()
            .filter(|(envelope, _)| self.lease.runs(shard(&envelope.to)));
        Ok(own.filter_map(|(_, due)| *due).chain(stored).min().map(|due| due.max(BACKLOG)))
    }
}
