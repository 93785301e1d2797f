//! Renews this node's lease, evicts the nodes that have let theirs run out, and reads the roster.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{
    connection::{Connection, Failure},
    lease::LEASE,
    link::Signals,
    statement::Statement,
    target::Target,
};
use crate::store::{Member, Roster, SHARDS_PER_POOL, Topic, Topics};

const RENEWAL: Duration = Duration::from_millis(400);
/// A node that is later than this with its renewal is not asked for tasks.
const PUNCTUALITY: Duration = Duration::from_millis(1500);

/// One statement, so that shards and members fit together.
const ROSTER: &str = "
    SELECT id, pool, (extract(epoch FROM joined) * 1e6)::bigint, name,
        expires > clock_timestamp() + make_interval(secs => $1) FROM advm.nodes
    UNION ALL SELECT shard, pool, holder, NULL, NULL FROM advm.shards";

pub(super) async fn keep_lease(target: Arc<Target>, signals: &Signals) {
    let mut connection = Connection::new(target, LEASE, None);
    let mut evict_from = Instant::now();
    loop {
        let may_evict = Instant::now() >= evict_from;
        let before = signals.roster.borrow().clone();
        let roster = renew(&mut connection, signals, may_evict).await.unwrap_or_else(|failure| {
            // The others may have been kept from the database too, and get time to come back.
            evict_from = Instant::now() + LEASE;
            Roster { outage: Some(failure.cause), ..Roster::clone(&before) }
        });
        match (&before.outage, &roster.outage) {
            (None, Some(cause)) => tracing::error!("the database is out of reach: {cause}"),
            (Some(_), None) => tracing::info!("the database is back"),
            _ => {}
        }
        if roster != *before {
            signals.roster.send_replace(Arc::new(roster));
            signals.heard.ring(Topic::Shards);
        }
        _ = tokio::time::timeout(RENEWAL, signals.roster_is_stale.notified()).await;
    }
}

async fn renew(
    connection: &mut Connection,
    signals: &Signals,
    may_evict: bool,
) -> Result<Roster, Failure> {
    let me = *signals.node.borrow();
    let renewal = Statement::new("SELECT advm.renew($1, $2, $3), pg_notify('advm', $4)")
        .bind(me)
        .bind(LEASE.as_secs_f64())
        .bind(may_evict)
        .bind(Signals::news(me.unwrap_or(0), Topics::default(), &[]));
    connection.query(&renewal).await?;
    let mut roster = Roster { me, ..Roster::default() };
    for row in
        connection.query(&Statement::new(ROSTER).bind((LEASE - PUNCTUALITY).as_secs_f64())).await?
    {
        let (number, pool): (i64, String) = (row.try_get(0)?, row.try_get(1)?);
        match row.try_get(3)? {
            Some(name) => {
                let (joined, is_punctual) = (row.try_get(2)?, row.try_get(4)?);
                roster.members.insert(number, Member { name, pool, joined, is_punctual });
            }
            None => {
                roster.shards.insert(number, row.try_get(2)?);
                roster.pools.extend((number % SHARDS_PER_POOL == 0).then_some((number, pool)));
            }
        }
    }
    Ok(roster)
}
