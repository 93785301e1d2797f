//! The contract that every store keeps, on memory and on SQLite. PostgreSQL needs a server, so the
//! package `advm-tests` holds it to the contract through running nodes.

mod instances;
mod journal;
mod messages;
mod tasks;

use std::{sync::Arc, time::Duration};

use advm_protocol::{InstanceId, Values};
use advm_vm::ExecutionId;

use crate::{
    batch::{Batch, Checkpoint, HistoryChunk},
    contract::{
        partition::PartitionStore,
        queries::Queries,
        rows::InstanceRows,
        store::{Epoch, Store, StoreOptions},
    },
    memory::MemoryStore,
    open::open,
    records::task::{TaskKey, TaskRecord, TaskState},
    shard::PartitionPlace,
    time::Time,
};

/// A store, during an epoch.
struct Fixture {
    store: Arc<dyn Store>,
    epoch: Epoch,
}

/// Runs `check` on an empty store of each kind.
async fn on_each_store(partitions: usize, check: impl AsyncFn(&mut Fixture)) {
    let folder = tempfile::tempdir().unwrap();
    let mut stores: Vec<(&str, Arc<dyn Store>)> =
        vec![("memory", Arc::new(MemoryStore::durable(partitions)))];
    if cfg!(feature = "sqlite") {
        let url = format!("sqlite:{}", folder.path().join("store.db").display());
        let options = StoreOptions {
            partitions,
            node_name: String::new(),
            pool: String::new(),
            lease: Duration::ZERO,
            connect_timeout: Duration::ZERO,
        };
        stores.push(("SQLite", open(&url, options).await.unwrap().store));
    }
    for (name, store) in stores {
        // A failed test shows this, and so which store it was.
        println!("on {name}");
        let epoch = store.begin_epoch().await.unwrap();
        let mut fixture = Fixture { store, epoch };
        check(&mut fixture).await;
        fixture.store.close().await;
    }
}

impl Fixture {
    /// The first, which in most tests is the only one.
    fn partition(&self) -> &dyn PartitionStore {
        &*self.epoch.partitions[0]
    }

    fn queries(&self) -> Arc<dyn Queries> {
        self.store.queries()
    }

    async fn commit(&self, batch: Batch) {
        self.partition().commit(batch).await.unwrap();
    }

    async fn checkpoint(&self, checkpoint: Checkpoint) {
        self.commit(Batch { checkpoint, ..Batch::default() }).await;
    }

    async fn load(&self, id: &str) -> InstanceRows {
        self.partition().load(vec![id.into()]).await.unwrap().remove(0)
    }

    /// Each with its bytes as text.
    async fn pages(&self, id: &str) -> Vec<String> {
        let mut pages = self.load(id).await.pages;
        pages.sort();
        let describe = |(number, bytes): (u32, Arc<[u8]>)| {
            format!("{number}: {}", String::from_utf8_lossy(&bytes))
        };
        pages.into_iter().map(describe).collect()
    }

    async fn begin_next_epoch(&mut self) {
        self.epoch = self.store.begin_epoch().await.unwrap();
    }
}

/// An id for each of two partitions.
fn ids_of_two_partitions() -> [String; 2] {
    [0, 1].map(|index| {
        let place = PartitionPlace { index, count: 2 };
        (0..).map(|number| format!("i{number}")).find(|id| place.owns(id)).unwrap()
    })
}

fn page(id: &str, number: u32, bytes: &str) -> (InstanceId, (u32, Arc<[u8]>)) {
    (id.into(), (number, bytes.as_bytes().into()))
}

fn chunk(id: &str, last: u64, lines: &str) -> (InstanceId, HistoryChunk) {
    (id.into(), HistoryChunk { last, lines: lines.into() })
}

fn key(instance: &str, serial: u64) -> TaskKey {
    TaskKey { instance: instance.into(), execution: ExecutionId { node: 2, serial } }
}

/// A ready task named `work`. One with a higher serial was offered later.
fn task(instance: &str, serial: u64) -> TaskRecord {
    TaskRecord {
        key: key(instance, serial),
        name: "work".into(),
        version: "v".into(),
        activity: "A".into(),
        node: 2,
        depth: 0,
        inputs: Values::parse(r#"{"x": 1.5}"#).unwrap(),
        priority: 0,
        offered: serial as Time,
        awaited: true,
        detached: false,
        state: TaskState::Ready,
        withheld: false,
        attempt: 0,
        spent_attempt: 0,
        failures: 0,
        deadline: None,
        lease: 0,
        trace: None,
        paged_inputs: Vec::new(),
    }
}
