//! A commit that fails ends its epoch, and costs its neighbours no work.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use advm_runtime::{Engine, Error, Task};
use advm_simulator::store::{
    private::open_private,
    wire::{Mishap, StatementKind, Wire},
};
use advm_store::{
    contract::{
        queries::Queries,
        store::{Epoch, Review, Store},
    },
    error::StoreResult,
};
use async_trait::async_trait;
use futures_util::future::join_all;
use tokio::time::sleep;

use super::{world::*, *};

#[test]
fn a_running_handler_outlasts_a_failed_commit() {
    simulate(async || {
        let wire = stand_in_wire();
        let builder = Engine::builder()
            .threads(std::num::NonZero::<usize>::MIN)
            .simulated(World::new(1), open_private(wire.clone(), 1).store)
            .handler_with_task("work", async |_: Json, task: Task| {
                sleep(Duration::from_secs(10)).await;
                Ok(json!({ "y": task.attempt() }))
            });
        let bench = Bench::new(builder, &one_task("")).await;
        let neighbour = bench.start(json!({})).await;
        sleep(Duration::from_secs(3)).await;

        wire.world.set_faults(true);
        wire.plan_mishap(StatementKind::Commit, Mishap::Fails);
        assert!(matches!(bench.engine.start("Main", ()).await, Err(Error::Store(_))));
        assert_eq!(completed(&neighbour.wait().await.unwrap()), json!({ "y": 1 }));
    });
}

/// It notes what the supervisor does with it. In its second epoch, one partition is slow to begin, the
/// other's first commit fails, and the shards are to move at once.
struct UnluckyStore {
    inner: Arc<dyn Store>,
    wire: Arc<Wire>,
    calls: Mutex<Vec<&'static str>>,
}

impl UnluckyStore {
    fn is_in_second_epoch(&self) -> bool {
        self.calls.lock().unwrap().iter().filter(|call| **call == "begin").count() == 2
    }
}

#[async_trait]
impl Store for UnluckyStore {
    fn is_durable(&self) -> bool {
        true
    }

    fn queries(&self) -> Arc<dyn Queries> {
        self.inner.queries()
    }

    async fn begin_epoch(&self) -> StoreResult<Epoch> {
        self.calls.lock().unwrap().push("begin");
        let epoch = self.inner.begin_epoch().await;
        if self.is_in_second_epoch() {
            // The supervisor reads once, and then each partition does.
            for seconds in [0, 0, 5] {
                let hang = Mishap::HangsBefore(Duration::from_secs(seconds));
                self.wire.plan_mishap(StatementKind::Read, hang);
            }
            self.wire.plan_mishap(StatementKind::Commit, Mishap::Fails);
        }
        epoch
    }

    fn review(&self) -> Review {
        if self.is_in_second_epoch() { Review::Renew } else { Review::Keep }
    }

    fn give_up(&self) {
        self.calls.lock().unwrap().push("give up");
    }
}

/// In a cluster, only a node that gives up its lease has its journal replayed.
#[test]
fn an_epoch_whose_commit_fails_while_it_begins_does_not_end_cleanly() {
    simulate(async || {
        let wire = stand_in_wire();
        let inner = open_private(wire.clone(), 2).store;
        let store = Arc::new(UnluckyStore { inner, wire: wire.clone(), calls: Mutex::default() });
        let builder = Engine::builder().threads(2.try_into().unwrap()).outside_workers();
        let bench =
            Bench::new(builder.simulated(World::new(1), store.clone()), &one_task("")).await;

        wire.world.set_faults(true);
        wire.plan_mishap(StatementKind::Commit, Mishap::Fails);
        assert!(bench.engine.start("Main", ()).await.is_err());
        sleep(Duration::from_secs(1)).await;
        let starts = join_all((0..8).map(|_| bench.engine.start("Main", ()))).await;
        assert!(starts.iter().any(Result::is_err));
        sleep(Duration::from_secs(10)).await;
        assert_eq!(*store.calls.lock().unwrap(), ["begin", "give up", "begin", "give up", "begin"]);
    });
}
