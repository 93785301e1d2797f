//! An engine that has stopped leaves no work behind on its host's runtime.

use std::{sync::Arc, time::Duration};

use advm_simulator::store::shared::open_shared;
use advm_store::contract::store::StoreOptions;
use tokio::{sync::Notify, time::sleep};

use super::{world::*, *};

#[test]
fn a_result_that_waits_for_the_database_is_given_up_at_shutdown() {
    simulate(async || {
        let wire = stand_in_wire();
        let options = StoreOptions {
            partitions: 1,
            node_name: "node".into(),
            pool: "default".into(),
            lease: Duration::from_secs(3),
            connect_timeout: Duration::ZERO,
        };
        let (store, link_work) = open_shared(wire.clone(), options);
        tokio::spawn(link_work);

        // The engine's settings hold the handler, so this count shows whether anything still uses them.
        let may_finish = Arc::new(Notify::new());
        let in_handler = may_finish.clone();
        let builder = advm_runtime::Engine::builder()
            .threads(std::num::NonZero::<usize>::MIN)
            .simulated_node(World::new(1), store)
            .handler("work", move |_: Json| {
                let may_finish = in_handler.clone();
                async move {
                    may_finish.notified().await;
                    Err::<(), _>(advm_runtime::TaskError::new("this must be reported"))
                }
            });
        let bench = Bench::new(builder, &one_task("")).await;
        bench.start(json!({})).await;
        eventually(async || (Arc::strong_count(&may_finish) == 3).then_some(())).await;
        tokio::spawn(async move { wire.server.fail_over(Duration::from_secs(3600)).await });
        may_finish.notify_one();
        sleep(Duration::from_secs(5)).await;

        bench.engine.shutdown().await;
        drop(bench);
        eventually(async || (Arc::strong_count(&may_finish) == 1).then_some(())).await;
    });
}
