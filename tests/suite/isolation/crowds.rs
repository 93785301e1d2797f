//! When too many instances are in memory, those that cost most to load again stay longest.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::sleep;

use super::{watched_store::WatchedStore, world::*, *};

/// More than a node keeps in its cache.
const CROWD: usize = 7000;
const MODEL: &str = "
activities:
  Main:
    inputs: [xs]
    nodes: { nap: { wait: 1h, each: x, concurrency: 10000 } }
    edges: [xs -> nap.x]
";

#[test]
fn a_crowd_pushes_a_light_instance_out_of_memory_before_a_heavy_one() {
    simulate(async || {
        let store = WatchedStore::new();
        let bench = Bench::new(World::new(1).engine(store.clone()), MODEL).await;
        let heavy = bench.start(json!({ "xs": vec![0; 6400] })).await;
        let light = bench.start(json!({ "xs": [0] })).await;
        // Only an instance that has had its checkpoint can leave. A read counts as a use, and writes nothing.
        sleep(Duration::from_secs(3)).await;
        for instance in [&heavy, &light] {
            instance.history(None, Some(1)).await.unwrap();
            sleep(Duration::from_millis(1)).await;
        }

        join_all((0..CROWD).map(|_| bench.start(json!({ "xs": [0] })))).await;
        sleep(Duration::from_millis(500)).await;
        store.take_loads();
        for instance in [&heavy, &light] {
            instance.pause().await.unwrap();
        }
        assert_eq!(store.take_loads(), [light.id().clone()]);
    });
}
