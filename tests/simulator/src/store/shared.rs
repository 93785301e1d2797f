//! The stand-in as the database of a cluster. Leases, epochs and frames are the product's own code.

use std::{sync::Arc, time::Duration};

use advm_store::{
    cluster::{
        database::{Database, PartitionShards},
        link::Link,
        open::open_member,
        session::{STATEMENT_TIMEOUT, Session},
        writer::PartitionWriter,
    },
    contract::{
        cluster::ClusterQueries,
        partition::PartitionStore,
        queries::Queries,
        store::{OpenStore, StoreOptions},
    },
};
use async_trait::async_trait;

use crate::store::{
    connection::{Connection, Network},
    partition::{StandInPartition, Writer},
    queries::StandInQueries,
    session::StandInSession,
    wire::Wire,
};

struct SharedDatabase(Connection);

/// The future must run for as long as the store is used.
pub fn open_shared(
    wire: Arc<Wire>,
    options: StoreOptions,
) -> (OpenStore, impl Future<Output = ()> + Send) {
    let link = Arc::new(Link::default());
    let network = Network { timeout: STATEMENT_TIMEOUT, membership: Some(link.watch_membership()) };
    let database = SharedDatabase(Connection { wire, network: Some(network) });
    open_member(options, link, Arc::new(database))
}

#[async_trait]
impl Database for SharedDatabase {
    fn session(&self) -> Box<dyn Session> {
        Box::new(StandInSession(self.0.clone()))
    }

    fn renewal_session(&self, timeout: Duration) -> Box<dyn Session> {
        let network = Some(Network { timeout, membership: None });
        Box::new(StandInSession(Connection { wire: self.0.wire.clone(), network }))
    }

    fn partition(
        &self,
        writer: PartitionWriter,
        shards: PartitionShards,
    ) -> Box<dyn PartitionStore> {
        let writer = Writer::Fenced(writer);
        Box::new(StandInPartition { writer, connection: self.0.clone(), shards: shards.into() })
    }

    fn queries(&self) -> Arc<dyn Queries> {
        Arc::new(StandInQueries(self.0.clone()))
    }

    fn cluster_queries(&self) -> Arc<dyn ClusterQueries> {
        Arc::new(StandInQueries(self.0.clone()))
    }

    async fn listen(&self, longest_silence: Duration, hear: &(dyn Fn(String) + Sync)) {
        self.0.wire.listen(longest_silence, hear).await;
    }
}
