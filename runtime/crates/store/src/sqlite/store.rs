//! Opens the file, and begins epochs on it.

use std::{path::Path, sync::Arc};

use async_trait::async_trait;

use crate::{
    contract::{
        partition::PartitionStore,
        queries::Queries,
        store::{Epoch, Store},
    },
    error::StoreResult,
    format::Formats,
    shard::{HeldShards, PartitionPlace},
    sqlite::{
        files,
        lock::StoreLock,
        partition::SqlitePartition,
        queries::SqliteQueries,
        readers::Readers,
        recovery::recover,
        schema,
        writer::{FencedConnection, Writer},
    },
};

const QUERY_THREADS: usize = 2;
const MAX_LOADING_THREADS: usize = 8;

pub(crate) struct SqliteStore {
    partitions: usize,
    writer: Writer,
    /// Apart from the queries' threads, so that a slow list holds up no instance.
    partition_readers: Readers,
    query_readers: Readers,
}

impl SqliteStore {
    pub fn open(path: &Path, partitions: usize) -> Result<Self, String> {
        Self::start(path, partitions)
            .map_err(|cause| format!("can't open the store `{}`: {cause}", path.display()))
    }

    fn start(path: &Path, partitions: usize) -> Result<Self, String> {
        // Together with the lack of a flag for URIs, this makes a path only ever a path.
        let path = std::path::absolute(path).map_err(|error| error.to_string())?;
        files::create_if_missing(&path).map_err(|error| error.to_string())?;
        files::check_writable(&path)?;
        let lock = Arc::new(StoreLock::take(&path)?);
        let store =
            Self::start_locked(&path, partitions, &lock).inspect_err(|_| lock.remove_new_file())?;
        files::warn_if_public(&path);
        Ok(store)
    }

    fn start_locked(path: &Path, partitions: usize, lock: &Arc<StoreLock>) -> Result<Self, String> {
        let connection = schema::open(path)?;
        let mut connection = FencedConnection::new(connection).map_err(|it| it.to_string())?;
        // So that a journal that can't be replayed is a refusal that names the file.
        connection.transact(recover).map_err(|error| error.to_string())?;
        let loading_threads = partitions.clamp(2, MAX_LOADING_THREADS);
        Ok(Self {
            partitions,
            partition_readers: Readers::start(path, loading_threads, lock)?,
            query_readers: Readers::start(path, QUERY_THREADS, lock)?,
            writer: Writer::start(connection, lock.clone()).map_err(|error| error.to_string())?,
        })
    }
}

#[async_trait]
impl Store for SqliteStore {
    fn is_durable(&self) -> bool {
        true
    }

    fn queries(&self) -> Arc<dyn Queries> {
        Arc::new(SqliteQueries(self.query_readers.clone()))
    }

    async fn begin_epoch(&self) -> StoreResult<Epoch> {
        let message_numbers = Arc::new(self.writer.recover().await?);
        let partition = |place| {
            let writer = self.writer.clone();
            let readers = self.partition_readers.clone();
            Box::new(SqlitePartition { place, writer, readers }) as Box<dyn PartitionStore>
        };
        Ok(Epoch {
            shards: HeldShards::All,
            formats: Formats::newest(),
            is_continuous: true,
            message_numbers,
            partitions: PartitionPlace::all(self.partitions).map(partition).collect(),
        })
    }

    /// The writer goes last, because the last connection empties the write-ahead log into the file.
    async fn close(&self) {
        self.partition_readers.close().await;
        self.query_readers.close().await;
        self.writer.close().await;
    }
}
