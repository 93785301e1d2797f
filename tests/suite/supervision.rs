//! Calls, termination, faults in children, and retries.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use advm_runtime::{Engine, EngineBuilder, Error, EventKind, Instance, Status, TaskError};
use serde_json::json;
use tokio::sync::Semaphore;

use crate::support::*;

/// The task `gate` ends when it gets a permit, and `flaky` fails until it is mended.
struct Switches {
    gate: Arc<Semaphore>,
    mended: Arc<AtomicBool>,
}

fn switches() -> (EngineBuilder, Switches) {
    let switches = Switches { gate: Arc::new(Semaphore::new(0)), mended: Arc::default() };
    let (gate, mended) = (switches.gate.clone(), switches.mended.clone());
    let builder = Engine::builder()
        .handler("gate", move |()| {
            let gate = gate.clone();
            async move { Ok(gate.acquire().await.map(|permit| permit.forget())?) }
        })
        .handler("flaky", move |()| {
            std::future::ready(
                mended.load(SeqCst).then_some(()).ok_or_else(|| TaskError::new("down").permanent()),
            )
        });
    (builder, switches)
}

async fn only_child(bench: &Bench, parent: &Instance) -> Instance {
    let children = parent.state().await.unwrap().children;
    assert_eq!(children.len(), 1);
    bench.engine.instance(&children[0]).await.unwrap()
}

fn calling(options: &str, edges: &str, child: &str) -> String {
    main_activity(
        "",
        &format!("c: {{ call: Child, {options} }}, pause: {{ task: gate }}, done: final"),
        edges,
    ) + &activity("Child", "", &format!("work: {child}, after: noop"), "work -> after")
}

#[tokio::test]
async fn a_final_ends_an_asynchronous_child_but_not_a_detached_one() {
    for (options, survives) in
        [("async: true", false), ("async: true, detach: true", true), ("detach: true", true)]
    {
        let (builder, switches) = switches();
        let second_gate = Arc::new(Semaphore::new(0));
        let gate = second_gate.clone();
        let builder = builder.handler("second", move |()| {
            let gate = gate.clone();
            async move { Ok(gate.acquire().await.map(drop)?) }
        });
        let bench =
            Bench::new(builder, &calling(options, "c -> pause; pause -> done", "{ task: second }"))
                .await;
        let root = bench.start(json!({})).await;
        bench.until_started("work").await;
        switches.gate.add_permits(1);
        completed(&patiently(root.wait()).await.unwrap());
        assert_eq!(bench.count(Status::Terminated), usize::from(!survives), "{options}");
        second_gate.add_permits(1);
        patiently(bench.engine.idle()).await;
        assert_eq!(bench.trace().ends_with("after"), survives, "{options}");
    }
}

#[tokio::test]
async fn a_detached_child_starts_even_if_its_caller_ends_at_once() {
    let bench = Bench::new(switches().0, &calling("detach: true", "c -> done", "noop")).await;
    completed(&bench.run(json!({})).await);
    patiently(bench.engine.idle()).await;
    assert_eq!(bench.trace(), "c pause work after");
}

#[tokio::test]
async fn a_failed_child_blocks_its_caller_until_a_retry_reaches_it() {
    let (builder, switches) = switches();
    let source = main_activity(
        "",
        "c: { call: Middle }, pause: { task: gate }, other: noop",
        "pause -> other",
    ) + &activity("Middle", "", "c: { call: Leaf }", "")
        + &activity(
            "Leaf",
            "",
            "first: noop, work: { task: flaky }, after: noop",
            "first -> work; work -> after",
        );
    let bench = Bench::new(builder, &source).await;
    let root = bench.start(json!({})).await;
    bench
        .until(|event| {
            matches!(event.kind, EventKind::StatusChanged { status: Status::Failed, .. })
        })
        .await;

    switches.gate.add_permits(1);
    let outcome = patiently(root.wait()).await.unwrap();
    assert_eq!(
        (fault_code(&outcome), outcome.error.as_ref().unwrap().activity.as_str()),
        ("task_failed", "Leaf")
    );
    let state = root.state().await.unwrap();
    assert_eq!((state.status, state.blocked_by.len()), (Status::Running, 1));
    assert_eq!(state.blocked_by, state.children);
    assert!(bench.trace().ends_with("work other"), "the other branch goes on");

    root.retry().await.unwrap();
    assert_eq!(fault_code(&patiently(root.wait()).await.unwrap()), "task_failed");
    switches.mended.store(true, SeqCst);
    root.retry().await.unwrap();
    completed(&patiently(root.wait()).await.unwrap());
    assert!(bench.trace().ends_with("first work other work work after"), "{}", bench.trace());
}

#[tokio::test]
async fn results_wait_while_an_instance_has_failed() {
    let (builder, switches) = switches();
    let nodes = "pause: { task: gate }, work: { task: flaky }, next: noop";
    let bench = Bench::new(builder, &main_activity("", nodes, "pause -> next")).await;
    let instance = bench.start(json!({})).await;
    assert_eq!(fault_code(&patiently(instance.wait()).await.unwrap()), "task_failed");
    switches.gate.add_permits(1);
    patiently(bench.engine.idle()).await;
    assert_eq!(bench.trace(), "pause work");

    switches.mended.store(true, SeqCst);
    instance.retry().await.unwrap();
    completed(&patiently(instance.wait()).await.unwrap());
    assert_eq!(bench.trace(), "pause work work next");
}

#[tokio::test]
async fn a_retry_meets_the_same_guard_fault_and_loses_no_token() {
    for (nodes, edges) in
        [("a: noop", "x -> a [token.n > 0]"), ("j: { join: x.n > 0 }, a: noop", "x -> j.x; j -> a")]
    {
        let bench =
            Bench::new(Engine::builder(), &main_activity("inputs: [x]", nodes, edges)).await;
        let instance = bench.start(json!({ "x": 1 })).await;
        let first = patiently(instance.wait()).await.unwrap();
        instance.retry().await.unwrap();
        assert_eq!(patiently(instance.wait()).await.unwrap(), first);
        assert_eq!((fault_code(&first), bench.count(Status::Failed)), ("guard_error", 2));
    }
}

#[tokio::test]
async fn a_stuck_child_is_reported_with_its_callers_tokens_and_can_be_terminated() {
    let source = main_activity("", "c: { call: Child }, a: noop, b: noop", "a -> b; c -> b")
        + &activity("Child", "", "start: initial, never: noop", "start -> never [false]");
    let bench = Bench::new(Engine::builder(), &source).await;
    let root = bench.start(json!({})).await;
    assert_eq!(stuck_nodes(&patiently(root.wait()).await.unwrap()), ["Child.start", "Main.b"]);
    assert_eq!(root.state().await.unwrap().status, Status::Running);
    assert_eq!(patiently(root.terminate()).await.unwrap().status, Status::Terminated);
    assert_eq!(bench.count(Status::Terminated), 2);
    assert!(matches!(bench.engine.instance(root.id()).await, Err(Error::UnknownInstance(_))));
}

#[tokio::test]
async fn terminating_a_child_by_hand_is_a_fault_only_if_its_caller_waits() {
    for options in ["async: false", "async: true"] {
        let source = main_activity("", &format!("c: {{ call: Child, {options} }}"), "")
            + &activity("Child", "", "sleep: { wait: 1h }", "");
        let bench = Bench::new(Engine::builder(), &source).await;
        let root = bench.start(json!({})).await;
        bench.until_started("sleep").await;
        let child = only_child(&bench, &root).await;
        assert_eq!(child.state().await.unwrap().parent.as_ref(), Some(root.id()));
        patiently(child.terminate()).await.unwrap();
        let outcome = patiently(root.wait()).await.unwrap();
        if options == "async: true" {
            completed(&outcome);
        } else {
            assert_eq!(fault_code(&outcome), "terminated");
        }
    }
}

#[tokio::test]
async fn when_completion_races_terminate_one_wins_and_nothing_is_left() {
    let source =
        main_activity("", "c: { call: Child }", "") + &activity("Child", "", "a: noop", "");
    let bench = Bench::new(Engine::builder(), &source).await;
    for round in 0..500 {
        let root = bench.start(json!({})).await;
        (0..round % 50 * 200).for_each(|_| std::hint::spin_loop());
        let outcome = patiently(root.terminate()).await.unwrap();
        assert!(matches!(outcome.status, Status::Completed | Status::Terminated));
        assert_eq!(root.wait().await.unwrap(), outcome);
        let events = bench.take_events();
        let started =
            events.iter().filter(|event| matches!(event.kind, EventKind::Started { .. })).count();
        let ended = events
            .iter()
            .filter(|event| matches!(event.kind, EventKind::StatusChanged { .. }))
            .count();
        assert_eq!(started, ended);
    }
}

#[tokio::test]
async fn a_running_instance_keeps_the_model_that_it_started_with() {
    let (builder, switches) = switches();
    let version = |n: u8| {
        main_activity(
            "outputs: [n]",
            "pause: { task: gate }, c: { call: Child }",
            "pause -> c; c.n -> n",
        ) + &activity("Child", "outputs: [n]", &format!("a: {{ eval: {{ n: {n} }} }}"), "a.n -> n")
    };
    let bench = Bench::new(builder, &version(1)).await;
    let old = bench.start(json!({})).await;
    bench.engine.deploy(&model(&version(2))).await.unwrap();
    switches.gate.add_permits(2);
    assert_eq!(completed(&bench.run(json!({})).await), json!({ "n": 2 }));
    assert_eq!(completed(&patiently(old.wait()).await.unwrap()), json!({ "n": 1 }));
}

#[tokio::test]
async fn a_panic_in_the_observer_fails_that_instance_alone() {
    let builder = Engine::builder().threads(1.try_into().unwrap()).on_event(|event| {
        assert!(!matches!(&event.kind, EventKind::ActionStarted { inputs, .. } if inputs.to_string().contains("13")), "unlucky");
    });
    let engine = builder.build().await.unwrap();
    engine
        .deploy(&model(&main_activity("inputs: [x]", "a: { wait: 0s }", "x -> a.x")))
        .await
        .unwrap();
    let unlucky = engine.start("Main", json!({ "x": 13 })).await.unwrap();
    let lucky = engine.start("Main", json!({ "x": 7 })).await.unwrap();
    assert_eq!(fault_code(&patiently(unlucky.wait()).await.unwrap()), "panic");
    completed(&patiently(lucky.wait()).await.unwrap());
}
