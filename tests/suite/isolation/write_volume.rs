//! What is written follows what has changed.

use std::time::Duration;

use advm_runtime::Poll;
use fastrand::Rng;

use super::{watched_store::WatchedStore, world::*, *};

const MEGABYTE: usize = 1_000_000;

/// Random, so that compression can't hide a copy of it.
fn noise(rng: &mut Rng, length: usize) -> String {
    (0..length).map(|_| rng.alphanumeric()).collect()
}

/// `x` passes through 100 such nodes in a row, and comes out as `y`.
fn hundred_steps(node: &str) -> String {
    let nodes: String = (0..100).map(|step| format!("n{step}: {node},")).collect();
    let edges: String = (1..100).map(|step| format!("n{}.x -> n{step}.x;", step - 1)).collect();
    main_activity("inputs: [x], outputs: [y]", &nodes, &format!("x -> n0.x; {edges} n99.x -> y"))
}

/// Each result comes in a commit of its own.
fn bytes_for_results_during_a_pause(count: usize) -> usize {
    let source = main_activity(
        "inputs: [xs], outputs: [ys]",
        "t: { task: work, each: x, concurrency: 1000 }",
        "xs -> t.x; t.y -> ys",
    );
    simulate(async || {
        let store = WatchedStore::new();
        let bench = Bench::new(World::new(1).engine(store.clone()), &source).await;
        // A list below 4 kB is written again with each commit, so both lists must be above that.
        let places = Vec::from_iter((0..count).map(|place| format!("{place:050}")));
        let instance = bench.start(json!({ "xs": places })).await;
        let mut poll = Poll::new(["work"]);
        poll.max = count;
        poll.lease = Duration::from_secs(3600);
        let mut tasks = Vec::new();
        while tasks.len() < count {
            tasks.extend(bench.engine.wait_for_tasks(&poll, std::future::pending()).await.unwrap());
        }
        instance.pause().await.unwrap();

        let mut rng = Rng::with_seed(1);
        let results = Vec::from_iter((0..count).map(|_| noise(&mut rng, 200)));
        let before = store.bytes_written();
        for task in tasks {
            let place: usize = text(&json!(task.inputs)["x"]).parse().unwrap();
            bench.engine.complete_task(&task.id, json!({ "y": results[place] })).await.unwrap();
        }
        let written = store.bytes_written() - before;
        instance.resume().await.unwrap();
        assert_eq!(completed(&instance.wait().await.unwrap()), json!({ "ys": results }));
        written
    })
}

#[test]
fn ten_times_the_results_for_a_paused_instance_take_about_ten_times_the_bytes() {
    let few = bytes_for_results_during_a_pause(100);
    let many = bytes_for_results_during_a_pause(1000);
    // Rewriting all that wait for each new one would take a hundred times the bytes.
    assert!(many < 15 * few, "{few} and {many} bytes");
}

#[test]
fn a_large_value_that_workers_pass_on_is_not_written_for_each_step() {
    simulate(async || {
        let store = WatchedStore::new();
        let builder = World::new(1).engine(store.clone());
        let bench = Bench::new(builder, &hundred_steps("{ task: work }")).await;
        // Each step compares and hashes it, which is slow in a debug build.
        let value = noise(&mut Rng::with_seed(1), MEGABYTE / 5);
        let instance = bench.start(json!({ "x": value })).await;
        for _ in 0..100 {
            let task = next_task(&bench.engine).await;
            // Slow work, in virtual time, so that checkpoints come between the steps.
            tokio::time::sleep(Duration::from_millis(500)).await;
            bench.engine.complete_task(&task.id, &task.inputs).await.unwrap();
        }
        assert!(completed(&instance.wait().await.unwrap()) == json!({ "y": value }));
        bench.engine.shutdown().await;
        // The record has it as the input, and later as input and output. The snapshot and the history
        // have it once each, first in the journal and then in their tables.
        let written = store.bytes_written();
        assert!(written < 10 * value.len(), "{written} bytes");
    });
}

#[tokio::test]
async fn a_large_value_that_passes_through_a_hundred_steps_leaves_a_small_store() {
    let mut node = Node::with_model(&hundred_steps("{ wait: 1ms }")).await;
    let value = noise(&mut Rng::with_seed(1), MEGABYTE);
    let id = node.api.start(json!({ "x": value })).await;
    assert!(node.api.wait(&id).await["outputs"] == json!({ "y": value }));
    node.stop();
    // The file keeps the room that the snapshot and the journal have taken.
    let size = node.store().metadata().unwrap().len() as usize;
    assert!(size < 8 * MEGABYTE, "{size} bytes");
}
