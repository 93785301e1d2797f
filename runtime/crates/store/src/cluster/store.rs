//! The epochs of a node in a cluster.

use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::{Mutex, oneshot, watch};

use crate::{
    cluster::{
        database::{Database, PartitionShards},
        fence::lost_lease,
        lease::{Lease, leave, needs_other_shards},
        link::Link,
        recovery::replay_abandoned_journals,
        session::Session,
        writer::PartitionWriter,
    },
    contract::{
        queries::Queries,
        store::{Epoch, Review, Store, StoreOptions},
    },
    error::StoreResult,
    format::Formats,
    shard::{HeldShards, partition_of},
};

pub(super) struct ClusterStore {
    options: StoreOptions,
    database: Arc<dyn Database>,
    link: Arc<Link>,
    lease: Mutex<Option<Lease>>,
    /// Those of the present epoch.
    formats: watch::Sender<Formats>,
    /// The link's work ends when this is dropped.
    _keep_link: oneshot::Sender<()>,
}

impl ClusterStore {
    pub fn new(
        options: StoreOptions,
        database: Arc<dyn Database>,
        link: Arc<Link>,
        keep_link: oneshot::Sender<()>,
    ) -> Self {
        Self {
            options,
            database,
            link,
            lease: Mutex::default(),
            formats: watch::Sender::default(),
            _keep_link: keep_link,
        }
    }

    async fn join(&self, session: &mut dyn Session) -> StoreResult<Lease> {
        let former = self.link.identity.borrow().former;
        if let Some(former) = former {
            leave(session, former).await?;
        }
        let lease = Lease::join(session, &self.options, &*self.database).await?;
        self.link.identity.send_modify(|identity| {
            identity.current = Some(lease.node);
            identity.former = None;
        });
        self.link.shards_changed();
        Ok(lease)
    }

    async fn begin_with(&self, kept: &mut Option<Lease>) -> StoreResult<Epoch> {
        // Epochs begin so seldom that their connection isn't worth keeping.
        let session = &mut *self.database.session();
        let valid = kept.take().filter(|lease| Some(lease.node) == self.link.me());
        let is_continuous = valid.is_some();
        let lease = match valid {
            Some(lease) => kept.insert(lease),
            None => kept.insert(self.join(session).await?),
        };
        let membership = self.link.fresh_membership().await;
        let formats = membership.formats;
        replay_abandoned_journals(session, formats, &lease.message_numbers).await?;
        let held = Arc::new(lease.hold_share(session, &membership, &self.options.pool).await?);
        self.link.shards_changed();
        if self.link.fresh_membership().await.me != Some(lease.node) {
            return Err(lost_lease());
        }
        self.formats.send_replace(formats);

        let mut partitions = Vec::new();
        for (index, session) in lease.sessions.iter().enumerate() {
            let own = held.keys().filter(|it| partition_of(**it, self.options.partitions) == index);
            let (running, vacant) = own.partition(|shard| held[shard]);
            let writer = PartitionWriter {
                session: session.clone(),
                link: self.link.clone(),
                formats,
                held: HeldShards::Some(held.clone()),
            };
            partitions.push(self.database.partition(writer, PartitionShards { running, vacant }));
        }
        Ok(Epoch {
            shards: HeldShards::Some(held),
            formats,
            is_continuous,
            message_numbers: lease.message_numbers.clone(),
            partitions,
        })
    }
}

#[async_trait]
impl Store for ClusterStore {
    fn is_durable(&self) -> bool {
        true
    }

    fn queries(&self) -> Arc<dyn Queries> {
        self.database.queries()
    }

    async fn begin_epoch(&self) -> StoreResult<Epoch> {
        let epoch = self.begin_with(&mut *self.lease.lock().await).await;
        if epoch.is_err() {
            self.give_up();
        }
        epoch
    }

    fn review(&self) -> Review {
        let Some(me) = self.link.me() else { return Review::LeaseIsLost };
        let membership = self.link.membership.borrow();
        if membership.me != Some(me) || membership.outage.is_some() {
            Review::Keep
        } else if !membership.members.contains_key(&me) {
            Review::LeaseIsLost
        } else if membership.formats != *self.formats.borrow()
            || needs_other_shards(&membership, me)
        {
            Review::Renew
        } else {
            Review::Keep
        }
    }

    fn give_up(&self) {
        self.link.give_up();
    }

    async fn close(&self) {
        self.give_up();
        let Some(node) = self.link.identity.borrow().former else { return };
        if let Err(error) = leave(&mut *self.database.session(), node).await {
            tracing::warn!("couldn't hand the shards back, so the lease must run out: {error}");
        }
    }
}
