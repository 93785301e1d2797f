//! Tells those who wait here for an instance of what other nodes have committed.

use std::time::Duration;

use advm_protocol::InstanceId;
use advm_store::{
    contract::cluster::{ClusterQueries, Revision},
    shard::shard_of,
};
use tokio::time::{Instant, sleep, sleep_until};

use crate::{cluster::rpc::Rpc, query::watch::Watchers};

/// Partitions announce their own records. Those are read only in case their shard has just come.
const OWN_RECORDS_PERIOD: Duration = Duration::from_millis(500);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(25);

/// Runs until the engine stops.
pub(super) async fn follow_records(rpc: &Rpc, queries: &dyn ClusterQueries, watchers: &Watchers) {
    let mut next_full_look = Instant::now();
    loop {
        watchers.should_look.notified().await;
        let began = Instant::now();
        let own_too = began >= next_full_look;
        if own_too {
            next_full_look = began + OWN_RECORDS_PERIOD;
        } else if !rpc.has_peers() {
            sleep_until(next_full_look).await;
            continue;
        }
        let membership = rpc.membership();
        let is_own = |id: &InstanceId| membership.owner(shard_of(id.as_str())) == membership.me;
        let seen = watchers.awaited(|id| own_too || !is_own(id));
        let stamp = watchers.stamp();
        let changed =
            if seen.is_empty() { Ok(Vec::new()) } else { queries.changed_records(seen).await };
        let Ok(changed) = changed else {
            sleep(PAUSE_AFTER_FAILURE).await;
            continue;
        };
        for Revision { id, number, record } in changed {
            match record {
                Some(record) => watchers.update(record, stamp, number),
                None => watchers.forget(&id),
            }
        }
        // However many wait, this takes only a fifth of a connection's time.
        sleep((began.elapsed() * 4).min(Duration::from_secs(1))).await;
    }
}
