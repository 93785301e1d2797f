//! On one thread and in virtual time, a seed fixes all that an engine does.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use advm_runtime::{Environment, Event, Instance, Task, TaskError};
use advm_store::memory::MemoryStore;
use futures_util::future::join_all;

use super::{world::*, *};

/// Children on both partitions, each with a task and a timer.
const MODEL: &str = "
activities:
  Main:
    inputs: [xs]
    outputs: [ys]
    nodes: { each: { call: Child, each: x, concurrency: 4 } }
    edges: [xs -> each.x, each.y -> ys]
  Child:
    inputs: [x]
    outputs: [y]
    nodes:
      work: { task: work, retry: { attempts: 3, delay: 100ms } }
      nap: { wait: 1s }
    edges: [x -> work.x, work.y -> nap.y, nap.y -> y]
";

/// Its handler doubles a number, takes a random time, and fails each first attempt.
async fn doubling_engine(seed: u64, store: MemoryStore) -> (Bench, Arc<World>) {
    let world = World::new(seed);
    let random = world.clone();
    let builder = world.engine(store).handler_with_task("work", move |inputs: Json, task: Task| {
        let length = Duration::from_millis(random.random() % 300);
        async move {
            tokio::time::sleep(length).await;
            if task.attempt() == 1 {
                return Err(TaskError::new("not yet"));
            }
            Ok(json!({ "y": inputs["x"].as_i64().unwrap() * 2 }))
        }
    });
    (Bench::new(builder, MODEL).await, world)
}

fn numbers() -> Json {
    json!({ "xs": [1, 2, 3, 4, 5, 6, 7, 8] })
}

async fn assert_doubles(instance: &Instance) {
    let outputs = completed(&instance.wait().await.unwrap());
    assert_eq!(outputs, json!({ "ys": [2, 4, 6, 8, 10, 12, 14, 16] }));
}

/// All events in their order, and the time at which the run ended.
fn run_with_seed(seed: u64) -> (Vec<Event>, SystemTime) {
    simulate(async || {
        let (bench, world) = doubling_engine(seed, durable_store()).await;
        let instances = join_all((0..5).map(|_| bench.start(numbers()))).await;
        for instance in &instances {
            assert_doubles(instance).await;
        }
        bench.engine.idle().await;
        (bench.events(), world.now())
    })
}

#[test]
fn one_seed_gives_the_same_events_in_the_same_order() {
    for seed in 1..=3 {
        let (events, end) = run_with_seed(seed);
        let (events_again, end_again) = run_with_seed(seed);
        for (place, (one, other)) in events.iter().zip(&events_again).enumerate() {
            assert_eq!(one, other, "event {place} of the seed {seed}");
        }
        assert_eq!(events.len(), events_again.len());
        assert_eq!(end, end_again);
    }
    assert!(run_with_seed(1) != run_with_seed(2));
}

#[test]
fn the_next_engine_goes_on_after_a_shutdown_or_a_crash_at_any_time() {
    for milliseconds in (0..3000).step_by(250) {
        for is_clean in [true, false] {
            println!("after {milliseconds} ms, clean: {is_clean}");
            let store = durable_store();
            let lifetime = Duration::from_millis(milliseconds);
            let (id, _survivor) = simulate(async || {
                let (bench, _) = doubling_engine(1, store.clone()).await;
                let id = bench.start(numbers()).await.id().clone();
                tokio::time::sleep(lifetime).await;
                if is_clean {
                    bench.engine.shutdown().await;
                }
                // An engine that is dropped stops cleanly, so this one outlives its thread's work.
                (id, bench)
            });
            simulate(async || {
                let (bench, world) = doubling_engine(2, store).await;
                world.set_clock_forward(lifetime);
                assert_doubles(&bench.engine.instance(&id).await.unwrap()).await;
                let all = bench.engine.instances(Default::default()).await.unwrap();
                assert_eq!(all.instances.len(), 1 + 8, "no child is started twice");
            });
        }
    }
}
