//! One partition's commits, and whom they must be told to.

use std::{collections::BTreeSet, sync::Arc};

use advm_protocol::Status;
use tokio::sync::Mutex;

use crate::{
    batch::Batch,
    cluster::{fence::Fence, link::Link, session::Session},
    contract::cluster::{Topic, Topics},
    error::StoreResult,
    format::Formats,
    records::{instance::InstanceRecord, message::Due},
    shard::{HeldShards, first_shard, pool_of},
};

/// It lasts as long as the node keeps its lease.
pub(super) struct FencedSession {
    pub session: Box<dyn Session>,
    pub fence: Fence,
}

/// It lasts for one epoch.
pub struct PartitionWriter {
    pub(super) session: Arc<Mutex<FencedSession>>,
    pub(super) link: Arc<Link>,
    pub(super) formats: Formats,
    /// Those of the whole node.
    pub(super) held: HeldShards,
}

impl PartitionWriter {
    pub async fn commit(&self, batch: Batch) -> StoreResult<()> {
        let FencedSession { session, fence } = &mut *self.session.lock().await;
        if batch.is_empty() {
            return fence.confirm(&mut **session).await;
        }
        let new_pools = self.new_pools(&batch);
        let has_new_pools = !new_pools.is_empty();
        let (for_others, for_this_node) = self.topics(&batch);
        session.commit(fence.next_pass(), new_pools, self.formats, batch).await?;
        fence.note_passed();

        if for_others != Topics::default() && self.link.membership.borrow().members.len() > 1 {
            self.link.to_tell.notify(for_others);
        }
        if for_this_node != Topics::default() {
            self.link.heard.notify(for_this_node);
        }
        if has_new_pools {
            self.link.shards_changed();
        }
        Ok(())
    }

    /// The pools that the batch has the first instances of.
    fn new_pools(&self, batch: &Batch) -> BTreeSet<String> {
        let membership = self.link.membership.borrow();
        let pools = batch.records.iter().map(|write| pool_of(write.record.id.as_str()));
        let new = pools.filter(|pool| !membership.pools.contains_key(&first_shard(pool)));
        new.map(String::from).collect()
    }

    /// What the batch changes for the other nodes, and for this one.
    fn topics(&self, batch: &Batch) -> (Topics, Topics) {
        let mut for_others = 0;
        let mut for_this_node = 0;
        for message in
            batch.new_messages.iter().filter(|it| matches!(it.due, Due::First | Due::Now))
        {
            let topics =
                if self.held.holds(&message.to) { &mut for_this_node } else { &mut for_others };
            *topics |= Topics::from(Topic::Messages).0;
        }
        if batch.checkpoint.tasks.iter().any(|task| task.is_ready()) {
            for_others |= Topics::from(Topic::Tasks).0;
        }
        // Nobody waits for an instance to be running.
        let may_be_awaited = |record: &InstanceRecord| {
            record.status() != Status::Running || record.outcome().is_some()
        };
        if batch.records.iter().any(|write| may_be_awaited(&write.record)) {
            for_others |= Topics::from(Topic::Records).0;
        }
        (Topics(for_others), Topics(for_this_node))
    }
}
