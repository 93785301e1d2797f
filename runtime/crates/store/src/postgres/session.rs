//! A member's statements, as SQL. Their functions are in `leases_1.sql` and `leases_2.sql`.

use std::{collections::BTreeSet, time::Duration};

use async_trait::async_trait;
use tokio_postgres::Row;

use crate::{
    batch::{Batch, JournalRow},
    cluster::session::{FenceId, FencePass, Renewal, Session},
    contract::{cluster::Frame, store::StoreOptions},
    error::{StoreError, StoreResult},
    format::{Formats, RecordKind},
    membership::{Member, MemberId, Membership},
    postgres::{
        calls::{Calls, add_pools},
        connection::Connection,
        statement::Statement,
    },
    shard::{SHARDS_PER_POOL, Shard},
};

/// One statement, so that shards, members and formats fit together. A node of the first release
/// doesn't note its renewals, and has a lease of 3 s.
const MEMBERSHIP: &str = "
    SELECT 'node', id, pool, (extract(epoch FROM joined) * 1e6)::bigint, name,
        coalesce(renewed, expires - interval '3 s') > clock_timestamp() - make_interval(secs => $1),
        NOT advm.reads_formats(formats, $2::jsonb) FROM advm.nodes
    UNION ALL SELECT 'shard', shard, pool, holder, NULL, NULL, NULL FROM advm.shards
    UNION ALL SELECT 'format', version, kind, NULL, NULL, NULL, NULL FROM advm.formats";

pub(super) struct PostgresSession(pub Connection);

impl PostgresSession {
    async fn run(&mut self, statement: Statement) -> StoreResult<()> {
        self.0.query(&statement).await?;
        Ok(())
    }

    async fn rows<T>(
        &mut self,
        statement: Statement,
        decode: impl Fn(&Row) -> StoreResult<T>,
    ) -> StoreResult<Vec<T>> {
        self.0.query(&statement).await?.iter().map(decode).collect()
    }

    async fn run_fenced(&mut self, pass: FencePass, calls: Vec<Statement>) -> StoreResult<()> {
        let sql = "SELECT CASE WHEN advm.pass_fence($1, $2)";
        let mut statement = Statement::new(sql).bind(pass.fence).bind(pass.number);
        statement.is_fenced = true;
        statement.append_guarded_calls(calls);
        self.run(statement).await
    }
}

#[async_trait]
impl Session for PostgresSession {
    async fn join(
        &mut self,
        options: &StoreOptions,
        pools: BTreeSet<String>,
    ) -> StoreResult<MemberId> {
        let mut statement = Statement::new("SELECT ");
        statement.append_call(
            Statement::new("join_2")
                .bind(options.node_name.clone())
                .bind(options.pool.clone())
                .bind(options.lease.as_secs_f64())
                .bind(own_formats())
                .bind(options.partitions as i64),
        );
        statement.sql += ", ";
        statement.append_call(add_pools(&pools));
        let node = self.0.value(&statement).await?;
        node.ok_or_else(|| StoreError::Unavailable("the database gave this node no id".into()))
    }

    async fn leave(&mut self, node: MemberId, notification: String) -> StoreResult<()> {
        let sql = "SELECT advm.leave($1), pg_notify('advm', $2)";
        self.run(Statement::new(sql).bind(node).bind(notification)).await
    }

    async fn renew(&mut self, renewal: Renewal) -> StoreResult<()> {
        let sql = "SELECT advm.renew_2($1, $2, $3, $4, $5), pg_notify('advm', $6)";
        let statement = Statement::new(sql)
            .bind(renewal.me)
            .bind(renewal.former)
            .bind(renewal.lease.as_secs_f64())
            .bind(renewal.reconnection.as_secs_f64())
            .bind(renewal.may_evict)
            .bind(renewal.notification);
        self.run(statement).await
    }

    async fn membership(&mut self, punctuality: Duration) -> StoreResult<Membership> {
        let read = Statement::new(MEMBERSHIP).bind(punctuality.as_secs_f64()).bind(own_formats());
        let mut membership = Membership::default();
        for row in self.0.query(&read).await? {
            let number: i64 = row.try_get(1)?;
            match row.try_get(0)? {
                "node" => {
                    let member = Member {
                        pool: row.try_get(2)?,
                        joined: row.try_get(3)?,
                        name: row.try_get(4)?,
                        is_punctual: row.try_get(5)?,
                        is_older: row.try_get(6)?,
                    };
                    membership.members.insert(number, member);
                }
                "shard" => {
                    membership.shards.insert(number, row.try_get(3)?);
                    if number % SHARDS_PER_POOL == 0 {
                        membership.pools.insert(number, row.try_get(2)?);
                    }
                }
                _ => membership.formats.allow(row.try_get(2)?, number as u8),
            }
        }
        Ok(membership)
    }

    async fn raise_formats(&mut self) -> StoreResult<()> {
        self.run(Statement::new("SELECT advm.raise_formats($1::jsonb)").bind(own_formats())).await
    }

    async fn hold_shards(
        &mut self,
        pass: FencePass,
        node: MemberId,
        shares: Vec<(String, usize)>,
    ) -> StoreResult<()> {
        let hold = Statement::new("hold_shards_2")
            .bind(node)
            .column(&shares, |(pool, _)| pool.clone())
            .column(&shares, |(_, share)| *share as i64);
        self.run_fenced(pass, vec![hold]).await
    }

    async fn shards_of(&mut self, node: MemberId) -> StoreResult<Vec<Shard>> {
        let read = Statement::new("SELECT shard FROM advm.shards WHERE holder = $1").bind(node);
        self.rows(read, |row| Ok(row.try_get(0)?)).await
    }

    async fn commit(
        &mut self,
        pass: FencePass,
        new_pools: BTreeSet<String>,
        formats: Formats,
        batch: Batch,
    ) -> StoreResult<()> {
        let mut calls = Calls::new(formats);
        if !new_pools.is_empty() {
            calls.list.push(add_pools(&new_pools));
        }
        calls.add_batch(batch, pass.fence)?;
        self.run_fenced(pass, calls.list).await
    }

    async fn fence_count(&mut self, fence: FenceId) -> StoreResult<Option<i64>> {
        let read = Statement::new("SELECT turn FROM advm.fences WHERE node = $1").bind(fence);
        self.0.value(&read).await
    }

    async fn abandoned_journal(&mut self) -> StoreResult<Option<(FenceId, Vec<JournalRow>)>> {
        let first = Statement::new("SELECT min(fence) FROM advm.abandoned_journal");
        let Some(fence) = self.0.value::<FenceId>(&first).await? else { return Ok(None) };
        let sql = "SELECT number, instances, writes FROM advm.journal WHERE fence = $1 ORDER BY 1";
        let journal_row = |row: &Row| {
            Ok(JournalRow {
                number: row.try_get(0)?,
                instances: row.try_get(1)?,
                writes: row.try_get(2)?,
            })
        };
        Ok(Some((fence, self.rows(Statement::new(sql).bind(fence), journal_row).await?)))
    }

    async fn take_journal(
        &mut self,
        fence: FenceId,
        damaged_rows: Vec<i64>,
        formats: Formats,
        batch: Batch,
    ) -> StoreResult<()> {
        let mut calls = Calls::new(formats);
        calls.add_batch(batch, fence)?;
        let sql = "SELECT CASE WHEN advm.take_journal($1, $2)";
        let mut statement = Statement::new(sql).bind(fence).bind(damaged_rows);
        statement.append_guarded_calls(calls.list);
        self.run(statement).await
    }

    async fn exchange(
        &mut self,
        me: MemberId,
        frames: Vec<Frame>,
        notification: Option<String>,
        most: usize,
    ) -> StoreResult<Vec<Frame>> {
        let mut statement = Statement::new("SELECT sender, number, is_answer, body FROM ");
        statement.append_call(
            Statement::new("exchange")
                .bind(me)
                .column(&frames, |frame| frame.peer)
                .column(&frames, |frame| frame.number)
                .column(&frames, |frame| frame.is_answer)
                .column(frames, |frame| frame.body)
                .bind(notification)
                .bind(most as i64),
        );
        let frame = |row: &Row| {
            Ok(Frame {
                peer: row.try_get(0)?,
                number: row.try_get(1)?,
                is_answer: row.try_get(2)?,
                body: row.try_get(3)?,
            })
        };
        self.rows(statement, frame).await
    }
}

/// This release's newest format versions, as the column `nodes.formats` holds them.
fn own_formats() -> String {
    let versions = RecordKind::ALL.map(|kind| (kind.name(), kind.newest()));
    serde_json::Value::from_iter(versions).to_string()
}
