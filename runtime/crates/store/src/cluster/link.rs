//! What the store, the lease renewer and the transport tell each other.

use std::sync::Arc;

use tokio::{
    sync::{Notify, watch},
    time::Instant,
};

use crate::{
    contract::cluster::{Notifier, Topic},
    membership::{MemberId, Membership},
};

#[derive(Default)]
pub struct Link {
    pub(super) identity: watch::Sender<Identity>,
    pub(super) membership: watch::Sender<Arc<Membership>>,
    /// Asks the renewer to read the membership now.
    pub(super) membership_is_stale: Notify,
    pub(super) membership_reads: watch::Sender<Reads>,
    /// What this node hears of.
    pub(super) heard: Arc<Notifier>,
    /// What the other nodes are to be told of.
    pub(super) to_tell: Notifier,
    pub(super) frames_wait: Notify,
    pub(super) last_notification: watch::Sender<Option<Instant>>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Identity {
    pub current: Option<MemberId>,
    /// What this node was before it gave up, until that row is known to be gone.
    pub former: Option<MemberId>,
}

/// How many reads of the membership have begun and ended.
#[derive(Clone, Copy, Default)]
pub(super) struct Reads {
    pub begun: u64,
    pub ended: u64,
}

impl Link {
    pub fn watch_membership(&self) -> watch::Receiver<Arc<Membership>> {
        self.membership.subscribe()
    }

    pub(super) fn me(&self) -> Option<MemberId> {
        self.identity.borrow().current
    }

    /// After a failure nobody knows what was written, so the node starts afresh under a new id.
    pub(super) fn give_up(&self) {
        self.identity.send_modify(|identity| {
            identity.former = identity.current.take().or(identity.former);
        });
        self.membership_is_stale.notify_one();
    }

    pub(super) fn shards_changed(&self) {
        self.membership_is_stale.notify_one();
        self.to_tell.notify(Topic::Shards);
    }

    /// One that was read after this call began.
    pub(super) async fn fresh_membership(&self) -> Arc<Membership> {
        let mut reads = self.membership_reads.subscribe();
        let begun = reads.borrow().begun;
        self.membership_is_stale.notify_one();
        _ = reads.wait_for(|reads| reads.ended > begun).await;
        self.membership.borrow().clone()
    }
}
