//! The epochs of a node in a cluster.

use std::sync::Arc;

use async_trait::async_trait;
use tokio::sync::{Mutex, oneshot, watch};

use crate::{
    contract::{
        partition::PartitionStore,
        queries::Queries,
        store::{Epoch, Review, Store, StoreOptions},
    },
    error::StoreResult,
    format::Formats,
    postgres::{
        connection::{Connection, STATEMENT_TIMEOUT},
        fence::lost_lease,
        lease::{Lease, leave, needs_other_shards},
        link::Link,
        partition::PostgresPartition,
        pool::{Pool, ReadThreads},
        queries::PostgresQueries,
        recovery::replay_abandoned_journals,
        target::Target,
    },
    shard::{HeldShards, partition_of},
};

const QUERY_CONNECTIONS: usize = 2;
const MAX_LOADING_CONNECTIONS: usize = 4;

pub(super) struct PostgresStore {
    options: StoreOptions,
    target: Arc<Target>,
    link: Arc<Link>,
    /// Apart from the queries' connections, so that a slow list holds up no instance.
    partition_pool: Pool,
    pub queries: Arc<PostgresQueries>,
    lease: Mutex<Option<Lease>>,
    /// Those of the present epoch.
    formats: watch::Sender<Formats>,
    _threads: ReadThreads,
    /// The link's thread ends when this is dropped.
    _keep_link: oneshot::Sender<()>,
}

impl PostgresStore {
    pub fn new(
        options: StoreOptions,
        target: Arc<Target>,
        link: Arc<Link>,
        threads: ReadThreads,
        keep_link: oneshot::Sender<()>,
    ) -> Self {
        let pool = |size| threads.pool((0..size).map(|_| connect(&target, &link)).collect());
        Self {
            partition_pool: pool(options.partitions.clamp(2, MAX_LOADING_CONNECTIONS)),
            queries: Arc::new(PostgresQueries {
                pool: pool(QUERY_CONNECTIONS),
                link: link.clone(),
            }),
            lease: Mutex::default(),
            formats: watch::Sender::default(),
            options,
            target,
            link,
            _threads: threads,
            _keep_link: keep_link,
        }
    }

    async fn join(&self, connection: &mut Connection) -> StoreResult<Lease> {
        let former = self.link.identity.borrow().former;
        if let Some(former) = former {
            leave(connection, former).await?;
        }
        let new_connection = || connect(&self.target, &self.link);
        let lease = Lease::join(connection, &self.options, new_connection).await?;
        self.link.identity.send_modify(|identity| {
            identity.current = Some(lease.node);
            identity.former = None;
        });
        self.link.shards_changed();
        Ok(lease)
    }

    async fn begin_with(&self, kept: &mut Option<Lease>) -> StoreResult<Epoch> {
        // Epochs begin so seldom that their connection isn't worth keeping.
        let mut connection = connect(&self.target, &self.link);
        let valid = kept.take().filter(|lease| Some(lease.node) == self.link.me());
        let is_continuous = valid.is_some();
        let lease = match valid {
            Some(lease) => kept.insert(lease),
            None => kept.insert(self.join(&mut connection).await?),
        };
        let membership = self.link.fresh_membership().await;
        let formats = membership.formats;
        replay_abandoned_journals(&mut connection, formats, &lease.message_numbers).await?;
        let held =
            Arc::new(lease.hold_share(&mut connection, &membership, &self.options.pool).await?);
        self.link.shards_changed();
        if self.link.fresh_membership().await.me != Some(lease.node) {
            return Err(lost_lease());
        }
        self.formats.send_replace(formats);

        let mut partitions = Vec::<Box<dyn PartitionStore>>::new();
        for (index, writer) in lease.writers.iter().enumerate() {
            let own = held.keys().filter(|it| partition_of(**it, self.options.partitions) == index);
            let (running, vacant) = own.partition(|shard| held[shard]);
            partitions.push(Box::new(PostgresPartition {
                writer: writer.clone(),
                pool: self.partition_pool.clone(),
                link: self.link.clone(),
                formats,
                held: HeldShards::Some(held.clone()),
                running,
                vacant,
            }));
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
impl Store for PostgresStore {
    fn is_durable(&self) -> bool {
        true
    }

    fn queries(&self) -> Arc<dyn Queries> {
        self.queries.clone()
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
        if let Err(error) = leave(&mut connect(&self.target, &self.link), node).await {
            tracing::warn!("couldn't hand the shards back, so the lease must run out: {error}");
        }
    }
}

pub(super) fn connect(target: &Arc<Target>, link: &Link) -> Connection {
    Connection::new(target.clone(), STATEMENT_TIMEOUT, Some(link.membership.subscribe()))
}
