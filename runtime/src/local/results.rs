//! Gives this node's partitions many results at once.
//!
//! Sent one by one, the first would wake its partition and get a commit to itself, and the caller would
//! be woken for each answer.

use std::sync::Arc;

use advm_protocol::Values;
use advm_store::records::task::TaskKey;
use tokio::sync::mpsc;

use crate::{
    actors::host::MailboxItem,
    local::node::LocalNode,
    partition::job::Job,
    request::{BatchWork, FollowUpPoll, Reply, Request},
};

/// One of the results that came in one request.
pub(crate) struct TaskResult {
    /// Its place in that request.
    pub index: usize,
    pub key: TaskKey,
    pub outputs: Values,
}

/// Returns after the commits, with the results that haven't counted. Sending one of those alone finds
/// out why.
pub(crate) async fn complete_together(
    node: &LocalNode,
    results: Vec<TaskResult>,
    poll: Option<&Arc<FollowUpPoll>>,
    work: &BatchWork,
) -> Vec<TaskResult> {
    let shared = &node.shared;
    if shared.health.is_down() || shared.health.check_running().is_err() {
        return results;
    }
    // It never holds more than the request's results.
    let (uncounted, mut given_back) = mpsc::unbounded_channel();
    let mut items_by_partition = Vec::from_iter(shared.partitions.iter().map(|_| Vec::new()));
    for result in results {
        let id = result.key.instance.clone();
        let request =
            Request::Complete(result.key.execution, result.outputs.clone(), poll.cloned());
        let item = MailboxItem::Request(
            request,
            Reply::giving_back(result, uncounted.clone(), work.clone()),
        );
        items_by_partition[shared.partition_index(&id)].push((id, item));
    }
    drop(uncounted);
    for (partition, items) in shared.partitions.iter().zip(items_by_partition) {
        if !items.is_empty() {
            partition.send(Job::Items(items)).await;
        }
    }

    let mut results = Vec::new();
    while let Some(result) = given_back.recv().await {
        results.push(result);
    }
    results.sort_unstable_by_key(|result| result.index);
    results
}
