//! A commit that fails on a node with a store of its own costs its neighbours no work.

use std::time::Duration;

use advm_runtime::{Engine, Error, Task};
use advm_simulator::store::{
    private::open_private,
    server::Server,
    wire::{Mishap, StatementKind, Wire},
};
use tokio::time::sleep;

use super::{world::*, *};

#[test]
fn a_running_handler_outlasts_a_failed_commit() {
    simulate(async || {
        let world = advm_simulator::world::state::World::new(1);
        let wire = Wire::new(world.clone(), Server::new(world.clone()), "node".into(), 1);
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

        world.set_faults(true);
        wire.plan_mishap(StatementKind::Commit, Mishap::Fails);
        assert!(matches!(bench.engine.start("Main", ()).await, Err(Error::Store(_))));
        assert_eq!(completed(&neighbour.wait().await.unwrap()), json!({ "y": 1 }));
    });
}
