//! Keeps new instances at the node that was asked, as far as the other nodes get starts of their own.
//! Sending each other equal numbers would spread the load no better.

use std::{
    collections::BTreeMap,
    iter::repeat_with,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use advm_protocol::InstanceId;
use advm_store::{membership::MemberId, shard::shard_of};
use futures_util::future::join_all;
use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use crate::{
    cluster::rpc::{Call, Rpc},
    environment::Environment,
};

const PERIOD: Duration = Duration::from_millis(250);
/// Fewer in a period are not worth reporting.
const LEAST_STARTS: u64 = 8;
/// A node with no shards would look for ever.
const MAX_DRAWS: usize = 64;

pub(super) struct Affinity {
    rpc: Arc<Rpc>,
    starts: AtomicU64,
    rates: watch::Sender<Rates>,
}

/// Starts in a period, averaged over the last few.
#[derive(Default)]
struct Rates {
    own: u64,
    others: BTreeMap<MemberId, (u64, Instant)>,
}

impl Rates {
    /// What share of the instances that would fall to `node` may stay here. Counts waver, so two
    /// thirds are as good as all.
    fn share_to_keep(&self, node: MemberId, now: Instant) -> f64 {
        let reported = self.others.get(&node).filter(|(_, when)| now - *when < 3 * PERIOD);
        reported.map_or(0.0, |(starts, _)| 1.5 * *starts as f64 / self.own.max(1) as f64)
    }
}

impl Affinity {
    pub fn new(rpc: Arc<Rpc>) -> Self {
        Self { rpc, starts: AtomicU64::new(0), rates: watch::Sender::default() }
    }

    /// The id of a new root instance, which decides where it runs.
    pub fn new_id(&self, environment: &dyn Environment) -> InstanceId {
        self.starts.fetch_add(1, Relaxed);
        let membership = self.rpc.membership();
        let id = environment.new_id();
        let runner =
            |id: &InstanceId| membership.runner(shard_of(id.as_str())).map(|(node, _)| node);
        let share = |node| self.rates.borrow().share_to_keep(node, Instant::now());
        let draw = environment.random() as f64 / u64::MAX as f64;
        if runner(&id).is_none_or(|node| draw >= share(node)) {
            return id;
        }
        let mut others = repeat_with(|| environment.new_id()).take(MAX_DRAWS);
        others.find(|other| runner(other) == membership.me).unwrap_or(id)
    }

    pub fn note_starts(&self, node: MemberId, starts: u64) {
        let membership = self.rpc.membership();
        self.rates.send_modify(|rates| {
            rates.others.retain(|node, _| membership.members.contains_key(node));
            rates.others.insert(node, (starts, Instant::now()));
        });
    }

    pub async fn report_starts(&self) {
        loop {
            sleep(PERIOD).await;
            // Starts come in bursts, so one period alone says little.
            let starts = self.starts.swap(0, Relaxed) / 2 + self.rates.borrow().own / 2;
            self.rates.send_modify(|rates| rates.own = starts);
            if starts < LEAST_STARTS {
                continue;
            }
            let membership = self.rpc.membership();
            let others = membership.members.keys().filter(|node| Some(**node) != membership.me);
            let call = Call::Starts(starts);
            join_all(others.map(|node| self.rpc.call::<()>(*node, &call, PERIOD))).await;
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
