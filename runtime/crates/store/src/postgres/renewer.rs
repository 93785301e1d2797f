//! Renews this node's lease, evicts the nodes that have lost theirs, and reads the membership.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use crate::{
    contract::cluster::{Topic, Topics},
    format::{Formats, RecordKind},
    membership::{Member, Membership},
    postgres::{
        connection::Connection, error::DatabaseError, link::Link, notifications::notification,
        statement::Statement, target::Target,
    },
    shard::SHARDS_PER_POOL,
};

const RENEWAL: Duration = Duration::from_millis(250);
/// A node whose connection has closed is evicted once it is this late, whatever its lease. A living
/// one connects again at its next renewal, which is sooner.
const RECONNECTION: Duration = Duration::from_millis(750);
/// A node that is later than this with its renewal is not asked for tasks.
const PUNCTUALITY: Duration = Duration::from_millis(1500);
/// An older node that has only lost its lease needs time to join again, which new formats would forbid.
const WAIT_FOR_OLDER_NODES: Duration = Duration::from_secs(10);

/// One statement, so that shards, members and formats fit together. A node of the first release
/// doesn't note its renewals, and has a lease of 3 s.
const MEMBERSHIP: &str = "
    SELECT 'node', id, pool, (extract(epoch FROM joined) * 1e6)::bigint, name,
        coalesce(renewed, expires - interval '3 s') > clock_timestamp() - make_interval(secs => $1),
        NOT advm.reads_formats(formats, $2::jsonb) FROM advm.nodes
    UNION ALL SELECT 'shard', shard, pool, holder, NULL, NULL, NULL FROM advm.shards
    UNION ALL SELECT 'format', version, kind, NULL, NULL, NULL, NULL FROM advm.formats";

pub(super) struct Renewer<'a> {
    connection: Connection,
    link: &'a Link,
    lease: Duration,
    may_evict_from: Instant,
    may_raise_formats_from: Instant,
}

/// This release's newest format versions, as the column `nodes.formats` holds them.
pub(super) fn own_formats() -> String {
    let versions = RecordKind::ALL.map(|kind| (kind.name(), kind.newest()));
    serde_json::Value::from_iter(versions).to_string()
}

impl<'a> Renewer<'a> {
    pub fn new(target: Arc<Target>, link: &'a Link, lease: Duration) -> Self {
        Self {
            connection: Connection::new(target, lease, None),
            link,
            lease,
            may_evict_from: Instant::now(),
            may_raise_formats_from: Instant::now(),
        }
    }

    /// Never ends.
    pub async fn run(mut self) {
        let link = self.link;
        loop {
            link.membership_reads.send_modify(|reads| reads.begun += 1);
            let before = link.membership.borrow().clone();
            let membership = self.renew().await.unwrap_or_else(|error| {
                // The others may have been kept from the database too, and get time to come back.
                self.may_evict_from = Instant::now() + self.lease;
                Membership { outage: Some(error.cause), ..Membership::clone(&before) }
            });
            match (&before.outage, &membership.outage) {
                (None, Some(cause)) => tracing::error!("the database is out of reach: {cause}"),
                (Some(_), None) => tracing::info!("the database is back"),
                _ => {}
            }
            if membership != *before {
                link.membership.send_replace(Arc::new(membership));
                link.heard.notify(Topic::Shards);
            }
            link.membership_reads.send_modify(|reads| reads.ended = reads.begun);
            _ = tokio::time::timeout(RENEWAL, link.membership_is_stale.notified()).await;
        }
    }

    async fn renew(&mut self) -> Result<Membership, DatabaseError> {
        let identity = *self.link.identity.borrow();
        let sql = "SELECT advm.renew_2($1, $2, $3, $4, $5), pg_notify('advm', $6)";
        let may_evict = Instant::now() >= self.may_evict_from;
        let renewal = Statement::new(sql)
            .bind(identity.current)
            .bind(identity.former)
            .bind(self.lease.as_secs_f64())
            .bind(RECONNECTION.as_secs_f64())
            .bind(may_evict)
            .bind(notification(identity.current.unwrap_or(0), Topics::default(), &[]));
        self.connection.query(&renewal).await?;

        let mut membership = self.read_membership().await?;
        if membership.members.values().any(|member| member.is_older) {
            self.may_raise_formats_from = Instant::now() + WAIT_FOR_OLDER_NODES;
        }
        let is_member = identity.current.is_some_and(|me| membership.members.contains_key(&me));
        if is_member
            && membership.formats != Formats::newest()
            && Instant::now() >= self.may_raise_formats_from
        {
            let raise = Statement::new("SELECT advm.raise_formats($1::jsonb)").bind(own_formats());
            self.connection.query(&raise).await?;
            self.link.to_tell.notify(Topic::Shards);
            membership = self.read_membership().await?;
        }
        membership.me = identity.current;
        Ok(membership)
    }

    async fn read_membership(&mut self) -> Result<Membership, DatabaseError> {
        let read = Statement::new(MEMBERSHIP).bind(PUNCTUALITY.as_secs_f64()).bind(own_formats());
        let mut membership = Membership::default();
        for row in self.connection.query(&read).await? {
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
}
