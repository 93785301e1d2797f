//! Renews this node's lease, evicts the nodes that have lost theirs, and reads the membership.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use crate::{
    cluster::{
        link::Link,
        notifications::notification,
        session::{Renewal, Session},
    },
    contract::cluster::{Topic, Topics},
    error::StoreResult,
    format::Formats,
    membership::Membership,
};

const RENEWAL: Duration = Duration::from_millis(250);
/// A node whose connection has closed is evicted once it is this late, whatever its lease. A living
/// one connects again at its next renewal, which is sooner.
const RECONNECTION: Duration = Duration::from_millis(750);
/// A node that is later than this with its renewal is not asked for tasks.
const PUNCTUALITY: Duration = Duration::from_millis(1500);
/// An older node that has only lost its lease needs time to join again, which new formats would forbid.
const WAIT_FOR_OLDER_NODES: Duration = Duration::from_secs(10);

pub(super) struct Renewer<'a> {
    session: Box<dyn Session>,
    link: &'a Link,
    lease: Duration,
    may_evict_from: Instant,
    may_raise_formats_from: Instant,
}

impl<'a> Renewer<'a> {
    pub fn new(session: Box<dyn Session>, link: &'a Link, lease: Duration) -> Self {
        Self {
            session,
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
                Membership { outage: Some(error.to_string()), ..Membership::clone(&before) }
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

    async fn renew(&mut self) -> StoreResult<Membership> {
        let identity = *self.link.identity.borrow();
        let renewal = Renewal {
            me: identity.current,
            former: identity.former,
            lease: self.lease,
            reconnection: RECONNECTION,
            may_evict: Instant::now() >= self.may_evict_from,
            notification: notification(identity.current.unwrap_or(0), Topics::default(), &[]),
        };
        self.session.renew(renewal).await?;

        let mut membership = self.session.membership(PUNCTUALITY).await?;
        if membership.members.values().any(|member| member.is_older) {
            self.may_raise_formats_from = Instant::now() + WAIT_FOR_OLDER_NODES;
        }
        let is_member = identity.current.is_some_and(|me| membership.members.contains_key(&me));
        if is_member
            && membership.formats != Formats::newest()
            && Instant::now() >= self.may_raise_formats_from
        {
            self.session.raise_formats().await?;
            self.link.to_tell.notify(Topic::Shards);
            membership = self.session.membership(PUNCTUALITY).await?;
        }
        membership.me = identity.current;
        Ok(membership)
    }
}
