//! One node's connections to PostgreSQL.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use tokio::sync::watch;

use crate::{
    cluster::{
        database::{Database, PartitionShards},
        session::{STATEMENT_TIMEOUT, Session},
        writer::PartitionWriter,
    },
    contract::{cluster::ClusterQueries, partition::PartitionStore, queries::Queries},
    membership::Membership,
    postgres::{
        connection::Connection,
        listener,
        partition::PostgresPartition,
        pool::{Pool, ReadThreads},
        queries::PostgresQueries,
        session::PostgresSession,
        target::Target,
    },
};

const QUERY_CONNECTIONS: usize = 2;
const MAX_LOADING_CONNECTIONS: usize = 4;

pub(super) struct Postgres {
    target: Arc<Target>,
    membership: watch::Receiver<Arc<Membership>>,
    /// Apart from the queries' connections, so that a slow list holds up no instance.
    partition_pool: Pool,
    queries: Arc<PostgresQueries>,
    _threads: ReadThreads,
}

impl Postgres {
    pub fn new(
        target: Arc<Target>,
        membership: watch::Receiver<Arc<Membership>>,
        partitions: usize,
        threads: ReadThreads,
    ) -> Self {
        let pool = |size| threads.pool((0..size).map(|_| connect(&target, &membership)).collect());
        Self {
            partition_pool: pool(partitions.clamp(2, MAX_LOADING_CONNECTIONS)),
            queries: Arc::new(PostgresQueries {
                pool: pool(QUERY_CONNECTIONS),
                membership: membership.clone(),
            }),
            target,
            membership,
            _threads: threads,
        }
    }
}

#[async_trait]
impl Database for Postgres {
    fn session(&self) -> Box<dyn Session> {
        Box::new(PostgresSession(connect(&self.target, &self.membership)))
    }

    fn renewal_session(&self, timeout: Duration) -> Box<dyn Session> {
        Box::new(PostgresSession(Connection::new(self.target.clone(), timeout, None)))
    }

    fn partition(
        &self,
        writer: PartitionWriter,
        PartitionShards { running, vacant }: PartitionShards,
    ) -> Box<dyn PartitionStore> {
        Box::new(PostgresPartition { writer, pool: self.partition_pool.clone(), running, vacant })
    }

    fn queries(&self) -> Arc<dyn Queries> {
        self.queries.clone()
    }

    fn cluster_queries(&self) -> Arc<dyn ClusterQueries> {
        self.queries.clone()
    }

    async fn listen(&self, longest_silence: Duration, hear: &(dyn Fn(String) + Sync)) {
        listener::listen(&self.target, longest_silence, hear).await;
    }
}

fn connect(target: &Arc<Target>, membership: &watch::Receiver<Arc<Membership>>) -> Connection {
    Connection::new(target.clone(), STATEMENT_TIMEOUT, Some(membership.clone()))
}
