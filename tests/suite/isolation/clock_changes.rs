//! Leases, back-offs and the like are lengths of time. Setting the clock back makes none of them longer.

use std::time::Duration;

use advm_runtime::{Error, TaskError};
use tokio::time::Instant;

use super::{world::*, *};

const HOUR: Duration = Duration::from_secs(3600);

/// Sets the clock back, and returns how many whole seconds `wait` takes after that.
async fn seconds_after_setting_back(world: &World, wait: impl Future) -> u64 {
    let began = Instant::now();
    world.set_clock_back(HOUR);
    wait.await;
    began.elapsed().as_secs()
}

async fn until_none_is_awake(bench: &Bench) {
    let is_empty = || bench.engine.metrics().contains("\nadvm_instances_awake 0\n");
    eventually(async || is_empty().then_some(())).await;
}

#[test]
fn a_lease_runs_out_on_time() {
    simulate(async || {
        let world = World::new(1);
        let bench = Bench::new(world.engine(durable_store()), &one_task("")).await;
        bench.start(json!({})).await;
        next_task(&bench.engine).await;
        let retry = async { assert_eq!(next_task(&bench.engine).await.attempt, 2) };
        assert_eq!(seconds_after_setting_back(&world, retry).await, 30);
    });
}

#[test]
fn a_lease_runs_out_though_its_instance_has_left_memory() {
    simulate(async || {
        let world = World::new(1);
        let builder = world.engine(durable_store()).idle_after(Duration::ZERO);
        let bench = Bench::new(builder, &one_task("")).await;
        bench.start(json!({})).await;
        next_task(&bench.engine).await;
        // This is virtual time, and enough of it for a checkpoint and an eviction.
        tokio::time::sleep(Duration::from_secs(5)).await;
        let retry = async { assert_eq!(next_task(&bench.engine).await.attempt, 2) };
        // What is left of the lease at least, and a whole one at most.
        let seconds = seconds_after_setting_back(&world, retry).await;
        assert!((25..=30).contains(&seconds), "{seconds}");
    });
}

#[test]
fn a_back_off_ends_on_time() {
    simulate(async || {
        let world = World::new(1);
        let source = one_task("retry: { attempts: 2, delay: 20s }");
        let bench = Bench::new(world.engine(durable_store()), &source).await;
        bench.start(json!({})).await;
        let task = next_task(&bench.engine).await;
        bench.engine.fail_task(&task.id, None, TaskError::new("not yet")).await.unwrap();
        let retry = async { assert_eq!(next_task(&bench.engine).await.attempt, 2) };
        assert_eq!(seconds_after_setting_back(&world, retry).await, 20);
    });
}

#[test]
fn a_task_times_out_on_time() {
    simulate(async || {
        let world = World::new(1);
        let source = one_task("timeout: 15s, retry: { attempts: 1 }");
        let bench = Bench::new(world.engine(durable_store()), &source).await;
        let instance = bench.start(json!({})).await;
        next_task(&bench.engine).await;
        let failure = async { assert_eq!(fault_code(&instance.wait().await.unwrap()), "timeout") };
        assert_eq!(seconds_after_setting_back(&world, failure).await, 15);
    });
}

#[test]
fn an_idle_instance_leaves_memory_on_time() {
    simulate(async || {
        let world = World::new(1);
        let builder = world.engine(durable_store()).idle_after(Duration::from_secs(10));
        let bench = Bench::new(builder, &one_task("")).await;
        bench.start(json!({})).await;
        assert_eq!(seconds_after_setting_back(&world, until_none_is_awake(&bench)).await, 10);
    });
}

#[test]
fn instances_that_end_afterwards_are_still_purged() {
    simulate(async || {
        let world = World::new(1);
        let builder = world.engine(durable_store()).retention(Duration::from_secs(5));
        let bench = Bench::new(builder, &main_activity("", "a: noop", "")).await;
        let run_and_purge = async {
            let id = bench.start(json!({})).await.id().clone();
            eventually(async || {
                let found = bench.engine.instance(&id).await;
                matches!(found, Err(Error::UnknownInstance(_))).then_some(())
            })
            .await;
        };
        // A purge comes round once a second.
        let seconds = seconds_after_setting_back(&world, run_and_purge).await;
        assert!((5..=6).contains(&seconds), "{seconds}");
    });
}
