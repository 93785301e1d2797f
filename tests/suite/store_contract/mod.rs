//! The contract that every store keeps: memory, SQLite, PostgreSQL, and the simulator's stand-ins.

mod instances;
mod journal;
mod members;
mod messages;
mod tasks;

use std::{sync::Arc, time::Duration};

use advm_protocol::{InstanceId, Values};
use advm_simulator::{
    store::{private::open_private, server::Server, shared::open_shared, wire::Wire},
    world::state::World,
};
use advm_vm::ExecutionId;

use advm_store::{
    batch::{Batch, Checkpoint, HistoryChunk},
    contract::{
        partition::PartitionStore,
        queries::Queries,
        rows::InstanceRows,
        store::{Epoch, OpenStore, Store, StoreOptions},
    },
    memory::MemoryStore,
    open::open,
    records::task::{TaskKey, TaskRecord, TaskState},
    shard::PartitionPlace,
    time::Time,
};

use crate::{cluster::Database, support::stand_in_wire};

/// A store, during an epoch.
struct Fixture {
    store: Arc<dyn Store>,
    epoch: Epoch,
}

/// A database that nodes can share.
enum Shared {
    Postgres(Database),
    StandIn(Arc<World>, Arc<Server>),
}

/// Runs `check` on an empty store of each kind.
async fn on_each_store(partitions: usize, check: impl AsyncFn(&mut Fixture)) {
    let run = async |store: Arc<dyn Store>| {
        let mut fixture = Fixture::begin(store).await;
        check(&mut fixture).await;
        fixture.store.close().await;
    };
    // A failed test shows these lines, and so which store it was.
    println!("on memory");
    run(Arc::new(MemoryStore::durable(partitions))).await;

    println!("on SQLite");
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}", folder.path().join("store.db").display());
    run(open(&url, options(partitions, "default")).await.unwrap().store).await;

    println!("on the stand-in for SQLite");
    let wire = stand_in_wire();
    run(open_private(wire, partitions).store).await;

    on_each_shared_store(async |shared| {
        run(shared.open(options(partitions, "default")).await.store).await;
    })
    .await;
}

async fn on_each_shared_store(check: impl AsyncFn(&Shared)) {
    println!("on PostgreSQL");
    check(&Shared::Postgres(Database::start().await)).await;
    println!("on the stand-in for PostgreSQL");
    check(&Shared::stand_in()).await;
}

/// The lease is long, so that a busy machine can't end it.
fn options(partitions: usize, pool: &str) -> StoreOptions {
    StoreOptions {
        partitions,
        node_name: "node".into(),
        pool: pool.into(),
        lease: Duration::from_secs(600),
        connect_timeout: Duration::from_secs(60),
    }
}

impl Shared {
    fn stand_in() -> Self {
        let world = World::new(1);
        Self::StandIn(world.clone(), Server::new(world))
    }

    async fn open(&self, options: StoreOptions) -> OpenStore {
        match self {
            Self::Postgres(database) => open(&database.url(), options).await.unwrap(),
            Self::StandIn(world, server) => {
                let wire = Wire::new(world.clone(), server.clone(), "node".into(), 1);
                let (store, link_work) = open_shared(wire.clone(), options);
                tokio::spawn(async move {
                    link_work.await;
                    wire.close();
                });
                store
            }
        }
    }
}

impl Fixture {
    async fn begin(store: Arc<dyn Store>) -> Self {
        Self { epoch: store.begin_epoch().await.unwrap(), store }
    }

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

    /// As after a failure.
    async fn begin_next_epoch(&mut self) {
        self.store.give_up();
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
