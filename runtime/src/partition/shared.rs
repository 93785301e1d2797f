//! What the partitions of one node share. None of it is held while a partition waits for anything.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use advm_protocol::InstanceId;
use advm_store::{
    membership::Membership,
    shard::{partition_of, shard_of},
};
use tokio::{
    runtime::Handle,
    sync::{mpsc, watch},
};

use crate::{
    actors::costly::CostlyThreads,
    error::Error,
    health::Health,
    partition::{cascades::Cascades, handle::PartitionHandle, matcher::Matcher},
    query::{models::ModelCache, watch::Watchers},
    settings::Settings,
    task::AttemptResult,
};

/// The memory store has nowhere to put what doesn't fit. An activity that calls itself is stopped
/// sooner, so that one that runs away leaves room for the others.
const MAX_INSTANCES_IN_MEMORY: usize = 1_000_000;
const MAX_INSTANCES_FOR_RECURSION: usize = 200_000;

/// On a nearly full disk small commits still succeed, so one success proves nothing.
const PROOF_OF_HEALTH: std::time::Duration = std::time::Duration::from_secs(3);

pub(crate) struct Shared {
    pub settings: Settings,
    pub partitions: Vec<PartitionHandle>,
    pub health: Health,
    pub models: ModelCache,
    pub watchers: Arc<Watchers>,
    pub matcher: Matcher,
    pub cascades: Cascades,
    /// `None` in a dry run.
    pub costly_threads: Option<Arc<CostlyThreads>>,
    /// The runtime that built the engine. Handlers run there, so that none can hold up a partition.
    pub handler_runtime: Handle,
    /// Handlers' failures, and the results that their own partition has not taken at the first try.
    pub results_to_route: mpsc::UnboundedSender<AttemptResult>,
    /// Tells the node's supervisor that a partition has failed in that epoch.
    pub failures: mpsc::UnboundedSender<u64>,
    /// Only in a cluster.
    pub membership: Option<watch::Receiver<Arc<Membership>>>,
    /// Keeps two partitions from calling the observer at once.
    pub observer_lock: Mutex<()>,
    /// Those that have not ended. They are counted only for the memory store.
    pub live_instances: AtomicUsize,
}

impl Shared {
    pub fn partition_index(&self, id: &InstanceId) -> usize {
        match self.partitions.len() {
            1 => 0,
            count => partition_of(shard_of(id.as_str()), count),
        }
    }

    pub fn partition(&self, id: &InstanceId) -> &PartitionHandle {
        &self.partitions[self.partition_index(id)]
    }

    /// Makes the node unready, and has its supervisor end that epoch.
    pub fn note_failure(&self, epoch: u64, error: &Error) {
        if self.health.note_failure(error, PROOF_OF_HEALTH) {
            tracing::error!("a commit failed, and nothing in it was acknowledged: {error}");
        }
        _ = self.failures.send(epoch);
    }

    /// Why the store has no room for another instance, if it hasn't.
    pub fn lack_of_room(&self, is_recursion: &dyn Fn() -> bool) -> Option<String> {
        let limit = match self.live_instances.load(Relaxed) {
            MAX_INSTANCES_IN_MEMORY.. => MAX_INSTANCES_IN_MEMORY,
            MAX_INSTANCES_FOR_RECURSION.. if is_recursion() => MAX_INSTANCES_FOR_RECURSION,
            _ => return None,
        };
        Some(format!("the memory store has {limit} live instances, which is its limit"))
    }
}
