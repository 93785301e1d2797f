//! One node's way to the database that its cluster shares.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;

use crate::{
    cluster::{session::Session, writer::PartitionWriter},
    contract::{cluster::ClusterQueries, partition::PartitionStore, queries::Queries},
    shard::Shard,
};

#[async_trait]
pub trait Database: Send + Sync {
    /// Its statements fail after `STATEMENT_TIMEOUT`, and at once while the membership shows an outage.
    fn session(&self) -> Box<dyn Session>;

    /// For the renewer, which is who finds out when an outage is over.
    fn renewal_session(&self, timeout: Duration) -> Box<dyn Session>;

    /// It commits through `writer`, and searches `shards`.
    fn partition(
        &self,
        writer: PartitionWriter,
        shards: PartitionShards,
    ) -> Box<dyn PartitionStore>;

    fn queries(&self) -> Arc<dyn Queries>;

    fn cluster_queries(&self) -> Arc<dyn ClusterQueries>;

    /// Passes on every node's notifications. It returns when its connection breaks, or has been silent
    /// for `longest_silence`. Where no notification can arrive, it may wait without a connection.
    async fn listen(&self, longest_silence: Duration, hear: &(dyn Fn(String) + Sync));
}

#[derive(Clone, Default)]
pub struct PartitionShards {
    /// Those whose instances may run on this node.
    pub running: Vec<Shard>,
    /// The others. Their pool has no node, so their instances can only be terminated.
    pub vacant: Vec<Shard>,
}
