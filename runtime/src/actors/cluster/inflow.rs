//! Keeps new instances at the node that was asked, as far as the other nodes get starts of their own.
//! Sending each other equal numbers would spread the load no better.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use advm_protocol::InstanceId;
use futures_util::future::join_all;
use tokio::{sync::watch, time::sleep};

use super::{Call, Cluster};
use crate::store::{NodeId, shard_of};

const PERIOD: Duration = Duration::from_millis(250);
/// Fewer in a period are not worth the telling.
const LEAST_STARTS: u64 = 8;
/// A node with no shards would look for ever.
const MAX_DRAWS: usize = 64;

#[derive(Default)]
pub(super) struct Inflow {
    starts: AtomicU64,
    rates: watch::Sender<Rates>,
}

/// Starts in the last period.
#[derive(Default)]
struct Rates {
    own: u64,
    others: BTreeMap<NodeId, (u64, Instant)>,
}

impl Rates {
    /// What share of the instances that would fall to `node` may stay here. Counts waver, so two
    /// thirds are as good as all.
    fn share_to_keep(&self, node: NodeId, now: Instant) -> f64 {
        let told = self.others.get(&node).filter(|(_, when)| now - *when < 3 * PERIOD);
        told.map_or(0.0, |(starts, _)| 1.5 * *starts as f64 / self.own.max(1) as f64)
    }
}

impl Cluster {
    /// The id of a new root instance, which decides where it runs.
    pub fn new_id(&self) -> InstanceId {
        self.inflow.starts.fetch_add(1, Relaxed);
        let (roster, id) = (self.roster(), InstanceId::generate());
        let runner = |id: &InstanceId| roster.runner(shard_of(id.as_str())).map(|(node, _)| node);
        let share = |node| self.inflow.rates.borrow().share_to_keep(node, Instant::now());
        if runner(&id).is_none_or(|node| fastrand::f64() >= share(node)) {
            return id;
        }
        let mut others = std::iter::repeat_with(InstanceId::generate).take(MAX_DRAWS);
        others.find(|other| runner(other) == roster.me).unwrap_or(id)
    }

    pub(super) fn hear_of_starts(&self, node: NodeId, starts: u64) {
        let roster = self.roster();
        self.inflow.rates.send_modify(|rates| {
            rates.others.retain(|node, _| roster.members.contains_key(node));
            rates.others.insert(node, (starts, Instant::now()));
        });
    }

    pub(super) async fn tell_of_starts(&self) {
        loop {
            sleep(PERIOD).await;
            let (starts, roster) = (self.inflow.starts.swap(0, Relaxed), self.roster());
            self.inflow.rates.send_modify(|rates| rates.own = starts);
            let others = roster.members.keys().filter(|node| Some(**node) != roster.me);
            let call = Call::Starts(starts);
            let calls = others
                .filter(|_| starts >= LEAST_STARTS)
                .map(|node| self.call::<()>(*node, &call, PERIOD));
            join_all(calls).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_keeps_only_what_another_has_lately_matched() {
        let now = Instant::now();
        let rates = Rates { own: 300, others: [(1, (280, now)), (2, (20, now))].into() };
        assert!(rates.share_to_keep(1, now) >= 1.0);
        assert_eq!([2, 3].map(|node| rates.share_to_keep(node, now)), [0.1, 0.0]);
        assert_eq!(rates.share_to_keep(1, now + 3 * PERIOD), 0.0);
    }
}
