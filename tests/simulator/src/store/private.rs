//! The stand-in as the store of one node. As on SQLite, a commit that fails has stored nothing, and none
//! outlives its process.

use std::{collections::BTreeSet, sync::Arc};

use advm_store::{
    batch::{Batch, NewMessage},
    cluster::{database::PartitionShards, session::FenceId},
    contract::{
        partition::PartitionStore,
        queries::Queries,
        store::{Epoch, MessageNumbers, OpenStore, Store},
    },
    error::StoreResult,
    format::Formats,
    journal::replay,
    shard::{HeldShards, SHARDS_PER_POOL, partition_of},
};
use async_trait::async_trait;

use crate::store::{
    connection::Connection,
    partition::{StandInPartition, Writer},
    queries::StandInQueries,
    server::Data,
    wire::{StatementKind, Wire},
    writes::make_handed_over_due,
};

struct PrivateStore {
    connection: Connection,
    partitions: usize,
    message_numbers: Arc<MessageNumbers>,
}

pub fn open_private(wire: Arc<Wire>, partitions: usize) -> OpenStore {
    let last = wire.server.read(|tables| tables.messages.keys().map(|(_, number)| *number).max());
    let store = PrivateStore {
        connection: Connection { wire, network: None },
        partitions,
        message_numbers: MessageNumbers::after(last.unwrap_or(0)).into(),
    };
    OpenStore { store: Arc::new(store), link: None }
}

#[async_trait]
impl Store for PrivateStore {
    fn is_durable(&self) -> bool {
        true
    }

    fn queries(&self) -> Arc<dyn Queries> {
        Arc::new(StandInQueries(self.connection.clone()))
    }

    async fn begin_epoch(&self) -> StoreResult<Epoch> {
        let numbers = self.message_numbers.clone();
        self.connection.run(StatementKind::Handover, move |data| recover(data, &numbers)).await?;
        let partition = |index| {
            let shards = 0..SHARDS_PER_POOL;
            let running = shards.filter(|it| partition_of(*it, self.partitions) == index).collect();
            Box::new(StandInPartition {
                writer: Writer::Alone(index as FenceId),
                connection: self.connection.clone(),
                shards: PartitionShards { running, vacant: Vec::new() }.into(),
            }) as Box<dyn PartitionStore>
        };
        Ok(Epoch {
            shards: HeldShards::All,
            formats: Formats::newest(),
            is_continuous: true,
            message_numbers: self.message_numbers.clone(),
            partitions: (0..self.partitions).map(partition).collect(),
        })
    }
}

fn recover(data: &mut Data, numbers: &MessageNumbers) -> Result<(), String> {
    for journal in BTreeSet::from_iter(data.tables.journal.keys().map(|(journal, _)| *journal)) {
        let replayed = replay(data.journal(journal)).map_err(|error| error.to_string())?;
        let damaged_rows = Vec::from_iter(replayed.damaged_rows.iter().map(|row| row.number));
        data.take_journal(journal, &damaged_rows);
        let wake_ups =
            replayed.harmed.into_iter().map(|to| NewMessage::wake_up(numbers.next(), to));
        let batch = Batch {
            checkpoint: replayed.checkpoint,
            new_messages: wake_ups.collect(),
            ..Batch::default()
        };
        data.write(journal, &batch)?;
    }
    make_handed_over_due(&mut data.tables, |_| true);
    Ok(())
}
