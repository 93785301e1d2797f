//! Small commits are gathered, and wide ones are kept apart, so that neither kind delays the other.

use std::time::Duration;

use advm_runtime::{Status, Values};
use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use super::{watched_store::WatchedStore, world::*, *};

const COMMIT_TIME: Duration = Duration::from_millis(1);
const BRANCHES: usize = 20;
const LEAVES: usize = 300;

const TREE: &str = "
activities:
  Main:
    inputs: [branches]
    nodes: { branch: { call: Branch, each: leaves, concurrency: 1000 } }
    edges: [branches -> branch.leaves]
  Branch:
    inputs: [leaves]
    nodes: { leaf: { call: Leaf, each: x, concurrency: 1000 } }
    edges: [leaves -> leaf.x]
  Leaf:
    inputs: [x]
    nodes: { hold: { accept: never } }
    edges: [x -> hold.x]
";

async fn bench_with_slow_commits(model: &str) -> (Bench, WatchedStore) {
    let mut store = WatchedStore::new();
    store.commit_time = COMMIT_TIME;
    (Bench::new(World::new(1).engine(store.clone()), model).await, store)
}

#[test]
fn a_wide_tree_grows_and_ends_in_small_commits() {
    simulate(async || {
        let (bench, store) = bench_with_slow_commits(TREE).await;
        let root = bench.start(json!({ "branches": vec![vec![0; LEAVES]; BRANCHES] })).await;
        bench.engine.idle().await;
        let largest = store.take_commits().into_iter().max().unwrap();
        assert!((LEAVES..2 * LEAVES).contains(&largest), "{largest}");

        assert_eq!(root.terminate().await.unwrap().status, Status::Terminated);
        let commits = store.take_commits();
        // A terminate goes down to each, and its end comes back up.
        assert!(commits.iter().sum::<usize>() >= 2 * BRANCHES * LEAVES);
        let large = commits.iter().filter(|messages| **messages > 250).count();
        assert!(large <= 4, "only the branches' first terminates come together: {commits:?}");
    });
}

#[test]
fn the_results_of_one_request_share_a_commit_in_each_partition() {
    simulate(async || {
        let (bench, store) = bench_with_slow_commits(&one_task("")).await;
        join_all((0..200).map(|_| bench.start(json!({})))).await;
        let mut poll = advm_runtime::Poll::new(["work"]);
        poll.max = 200;
        let tasks = bench.engine.take_tasks(&poll).await.unwrap();
        store.take_commits();

        let outputs = Values::parse(r#"{"y": 1}"#).unwrap();
        let mut results = Vec::from_iter(tasks.iter().map(|task| (&*task.id, outputs.clone())));
        results.insert(7, ("no such task", outputs.clone()));
        let (outcomes, _) = bench.engine.complete_and_take_tasks(results, None).await;
        let refused = outcomes.iter().enumerate().filter(|(_, outcome)| outcome.is_err());
        assert_eq!(Vec::from_iter(refused.map(|(index, _)| index)), [7]);
        assert_eq!(outcomes.len(), 201);
        assert!(store.take_commits().len() <= 4);
    });
}

#[test]
fn a_lone_start_waits_for_company_only_just_after_a_burst() {
    simulate(async || {
        let (bench, _) = bench_with_slow_commits(&one_task("")).await;
        let time_of_a_start = async || {
            let began = Instant::now();
            bench.start(json!({})).await;
            began.elapsed()
        };
        for _ in 0..10 {
            assert_eq!(time_of_a_start().await, COMMIT_TIME);
        }
        join_all((0..200).map(|_| bench.start(json!({})))).await;
        let after_burst = time_of_a_start().await;
        assert!(after_burst > COMMIT_TIME && after_burst < 8 * COMMIT_TIME, "{after_burst:?}");
        sleep(Duration::from_millis(10)).await;
        assert_eq!(time_of_a_start().await, COMMIT_TIME);
    });
}
